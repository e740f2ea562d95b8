"""A design's contracts beside those that it is compared with, in the years that it is tested on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Ints, Mask, known_mean, row_blocks
from agriscale.contracts.batch import COST, INTERCEPT, SLOPE
from agriscale.contracts.terms import payout
from agriscale.errors import InputError
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.reprice.study import Fold, Study, sample_of_book
from agriscale.portfolio.book import PricedBook
from agriscale.portfolio.joint.design import price_book
from agriscale.portfolio.performance import regression_line
from agriscale.portfolio.pricing import Pricer

Cover = str | float  # a name, or the premium cap of a point on the frontier


@dataclass(frozen=True)
class Offers:
    years: Mask
    index: Floats  # (region, one of those years)
    lines: dict[Cover, Floats]  # slope, intercept and premium by region
    withheld: bool = False
    converged: bool = True
    reference_index: Floats | None = None
    compared: "Offers | None" = None  # with the other covers too, for the study's sample

    @classmethod
    def restored(cls, compared: dict[str, Any], **fields: Any) -> "Offers":
        return cls(**fields, compared=cls(**compared))


def plan_folds(job: RepriceJob, years: Ints, scorable: Mask) -> list[Fold]:
    """`scorable` marks the years in which some region has both a loss and an index."""
    settings, min_years = job.validation, (job.min_years + 1) // 2
    if settings.scheme == "none":
        return []
    if settings.test_years is None:
        fold_of = years % settings.folds if settings.scheme == "kfold" else years
        folds = [Fold(fold_of != k, fold_of == k, min_years) for k in np.unique(fold_of[scorable])]
    else:
        first, last = settings.test_years
        folds = [Fold(years < first, (years >= first) & (years <= last), min_years)]
    if not all(
        (f.held_out & scorable).any() and (f.training & scorable).sum() >= min_years for f in folds
    ):
        raise InputError(
            f"The years with a loss and an index, {years[scorable][0]} to {years[scorable][-1]}, "
            f"leave none to hold out or under {min_years} to train on. Change "
            "validation.test_years or validation.folds."
        )
    return folds


def make_offers(study: Study, design: Design, years: Mask) -> Offers:
    lines: dict[Cover, Floats] = {"contract": _line(design.priced)}
    if design.priced.joint is not None:
        lines["separate"] = _line(design.separate)
    converged = design.priced.joint is None or design.priced.joint.converged
    index, compared = design.fit.book.index[:, years], compared_offers(study, design, years)
    return Offers(years, index, lines, design.withheld, converged, None, compared)


def compared_offers(study: Study, design: Design, years: Mask) -> Offers:
    job, fit, pricer, stride = study.job, design.fit, design.pricer, study.stride
    if stride > 1:
        pricer = Pricer(sample_of_book(pricer.book, stride), design.rules.terms.sign)
    lines: dict[Cover, Floats] = {"contract": _line(design.priced)[:, ::stride].copy()}

    slope, intercept = regression_line(pricer.book.loss, pricer.book.index, job.validation.strike)
    expected = known_mean(payout(pricer.book.index, slope, intercept, job.contract.max_payout))
    lines["regression"] = np.array([slope, intercept, job.contract.loading * expected])

    own = replace(design.rules, pooling=0.0, shape=None)
    for name, rules in {"local": own, "global": replace(design.rules, pooling=1.0)}.items():
        lines[name] = pricer.design(rules.with_terms(max_cvar=math.nan))[[SLOPE, INTERCEPT, COST]]
    for cap in job.contract.frontier:
        rules = design.rules.with_terms(
            max_premium=0.0 if design.withheld else cap, max_cvar=math.nan
        )
        lines[cap] = _line(price_book(pricer, rules))

    reference = None
    if study.reference is not None and fit.formula is not None:
        reference = fit.formula(study.reference[:, years], study.years[years])[::stride]
    return Offers(years, fit.book.index[::stride, years], lines, reference_index=reference)


def cover_tables(
    offers: Sequence[Offers], cover: Cover, max_payout: float, *, on_reference: bool = False
) -> Floats:
    """Payout and premium by (region, year), each year from the design that held it out."""
    tables = np.full((2, len(offers[0].index), len(offers[0].years)), np.nan)
    for each in offers:
        slope, intercept, premium = each.lines[cover]
        index = each.reference_index if on_reference else each.index
        assert index is not None
        for rows in row_blocks(index):
            price = premium[rows, None]
            paid = payout(index[rows], slope[rows], intercept[rows], max_payout) + 0 * price
            tables[:, rows, each.years] = paid, price + 0 * paid
    return tables


def _line(priced: PricedBook) -> Floats:
    return np.array([priced.slope, priced.intercept, priced.premium])
