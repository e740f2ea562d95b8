"""The work of a reprice job, as functions that Dask runs on its workers."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints, Mask
from agriscale.contracts.terms import payout
from agriscale.engine.draws import draw_years
from agriscale.errors import InputError
from agriscale.pipelines.reprice.settings import Validation
from agriscale.pipelines.reprice.study import Fit, Study, fit_book
from agriscale.portfolio.pricing import PricedBook, Pricer


@dataclass(frozen=True)
class Design:
    fit: Fit
    pricer: Pricer
    priced: PricedBook


@dataclass(frozen=True)
class Fold:
    training: Mask
    held_out: Mask


@dataclass(frozen=True)
class Replicates:
    """Arrays with a row for each replicate."""

    draws: Ints
    slope: Floats
    intercept: Floats
    premium: Floats
    capital: Floats


def design(study: Study) -> Design:
    fit = fit_book(study, np.ones(len(study.years), dtype=bool), study.job.min_years)
    pricer = Pricer(fit.book, study.job.rules)
    return Design(fit, pricer, pricer.price())


def plan_folds(settings: Validation, years: Ints, scorable: Mask) -> list[Fold]:
    """`scorable` marks the years in which some region has both a loss and an index."""
    if settings.scheme == "none":
        return []
    if settings.test_years is None:
        fold_of = years % settings.folds
        folds = [Fold(fold_of != k, fold_of == k) for k in np.unique(fold_of)]
    else:
        first, last = settings.test_years
        folds = [Fold(years < first, (years >= first) & (years <= last))]
    if not any((f.held_out & scorable).any() and (f.training & scorable).any() for f in folds):
        raise InputError(
            f"The years with a loss and an index, {years[scorable][0]} to {years[scorable][-1]}, "
            "leave none to hold out or none to train on. Change validation.test_years or "
            "validation.folds."
        )
    return folds


def hold_out(fold: Fold, study: Study) -> tuple[Floats, Floats]:
    """Payouts in the held-out years, and premiums, from a design that never saw those years."""
    fit = fit_book(study, fold.training, (study.job.min_years + 1) // 2)
    priced = Pricer(fit.restricted_to(fold.training), study.job.rules).price()
    index = fit.book.index[:, fold.held_out]
    paid = payout(index, priced.slope, priced.intercept, study.job.contract.max_payout)
    premium = np.where(np.isnan(paid), np.nan, priced.premium[:, None])
    return np.where(np.isnan(premium), np.nan, paid), premium


def bootstrap(replicates: range, design: Design, seed: int) -> Replicates:
    """Solve and price the whole book again on resampled years."""
    available = np.isfinite(design.fit.book.index).any(axis=0)
    draws = np.array([draw_years(seed, replicate, available) for replicate in replicates])
    books = [design.pricer.price(counts, guess=design.priced.slope) for counts in draws]
    return Replicates(
        draws=draws,
        slope=np.array([book.slope for book in books]),
        intercept=np.array([book.intercept for book in books]),
        premium=np.array([book.premium for book in books]),
        capital=np.array([book.capital.total for book in books]),
    )
