"""From training years to priced contracts, as a small graph of Dask tasks.

The run itself and each fold of its validation are the same graph on different years. Whatever is
chosen from data is chosen on inner folds of those years, from separate designs.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Mask, row_blocks
from agriscale.contracts.terms import payout
from agriscale.engine.cluster import Engine
from agriscale.index.skill import LEAST_SKILL
from agriscale.pipelines.reprice.study import Fit, Fold, Study, fit_book
from agriscale.portfolio.book import PricedBook, PricingRules
from agriscale.portfolio.joint.design import redesign_jointly
from agriscale.portfolio.pricing import Pricer
from agriscale.portfolio.scores import score_held_out


@dataclass(frozen=True)
class Tuning:
    pooling: float
    load: float | None = None  # None leaves the job's own


@dataclass(frozen=True)
class Design:
    fit: Fit
    pricer: Pricer
    rules: PricingRules
    priced: PricedBook
    separate: PricedBook  # the same as `priced`, unless the design is joint
    withheld: bool  # no cover is offered, because the index shows no skill

    def jointly(self) -> "Design":
        """With the joint design as its prices, if the rules ask for that. It runs in one task."""
        return replace(self, priced=redesign_jointly(self.pricer, self.rules, self.separate))


def fetch_design(engine: Engine, study: Study, shared: Any, designing: Any) -> Design:
    """The design on the client. A user's own loss and index are there already, and are not sent."""
    (design,) = engine.collect(
        "contracts", [engine.submit(_without_given_tables, shared, designing)]
    )
    return (
        design
        if design.fit.book.loss.size
        else _on_tables(design, study.outcome, study.weather[..., 0])
    )


def _without_given_tables(study: Study, design: Design) -> Design:
    fit, given = design.fit, (study.outcome, study.outcome, study.weather[..., 0])
    pairs = zip((fit.book.loss, fit.signed_loss, fit.book.index), given, strict=True)
    if all(
        np.array_equal(a[rows], b[rows], equal_nan=True) for a, b in pairs for rows in row_blocks(a)
    ):
        return _on_tables(design, np.empty(0), np.empty(0))
    return design


def _on_tables(design: Design, loss: Floats, index: Floats) -> Design:
    fit = replace(
        design.fit, book=replace(design.fit.book, loss=loss, index=index), signed_loss=loss
    )
    return replace(design, fit=fit, pricer=Pricer(fit.book, design.rules.terms.sign))


def submit_fitting(engine: Engine, study: Study, shared: Any, fold: Fold) -> tuple[Any, Any]:
    """A fold's `Fit` and `Tuning`, or their futures. `shared` is the study on the workers.

    The fit is None where `finish_design` had better make it itself.
    """
    job = study.job
    if not job.estimates_load and len(job.poolings) == 1:
        return None, Tuning(job.poolings[0])
    sample = shared if study.stride == 1 else engine.submit(Study.sample, shared)
    fit = engine.submit(fit_book, sample, fold)
    trials = [engine.submit(_try_inner_fold, sample, inner) for inner in fold.inner_folds()]
    return fit if study.stride == 1 else None, engine.submit(tune, sample, fold, fit, trials)


def finish_design(study: Study, fold: Fold, fit: Fit | None, tuning: Tuning) -> Design:
    fit = fit or fit_book(study, fold)
    pricer, rules = _pricer(study, fit, fold.training), _rules(study, fit, tuning)
    withheld = fit.skill is not None and fit.skill < LEAST_SKILL and study.job.index.require_skill
    rules = rules.with_terms(max_premium=0.0) if withheld else rules
    priced = pricer.price(rules)
    return Design(fit, pricer, rules, priced, priced, withheld)


def trial_cover(study: Study, fold: Fold, fit: Fit, poolings: tuple[float, ...]) -> Floats:
    """Payouts and premiums in the held-out years, with no load: (pooling, 2, region, year)."""
    pricer, index = _pricer(study, fit, fold.training), fit.book.index[:, fold.held_out]
    covers = []
    for pooling in poolings:
        priced = pricer.price(_rules(study, fit, Tuning(pooling, 0.0)))
        paid = payout(index, priced.slope, priced.intercept, study.job.contract.max_payout)
        covers.append([paid, priced.premium[:, None] + 0 * paid])
    return np.array(covers)


def tune(study: Study, fold: Fold, fit: Fit, trials: list[Floats]) -> Tuning:
    """The pooling that protects best on the inner folds, and how much more it pays there."""
    job, book = study.job, fit.book
    covers = np.full((len(job.poolings), 2, *book.loss.shape), np.nan)
    for inner, trial in zip(fold.inner_folds(), trials, strict=True):
        covers[..., inner.held_out] = trial
    terms = (job.contract.tail, job.contract.loading)
    scores = [
        score_held_out(book.loss, paid, premium, book.exposure, *terms) for paid, premium in covers
    ]
    best = int(np.nan_to_num([score.cvar_reduction for score in scores], nan=-np.inf).argmax())
    pooling = job.poolings[best]
    if not job.estimates_load:
        return Tuning(pooling)
    in_sample = trial_cover(study, replace(fold, held_out=study.all_years), fit, (pooling,))[0, 0]
    pair = np.array([covers[best, 0], in_sample]) * book.exposure[:, None]
    held_out, fitted = pair[:, np.isfinite(pair).all(axis=0)].sum(axis=1)
    return Tuning(pooling, max(held_out / fitted - 1, 0.0) if fitted > 0 else 0.0)


def _try_inner_fold(study: Study, fold: Fold) -> Floats:
    return trial_cover(study, fold, fit_book(study, fold), study.job.poolings)


def _pricer(study: Study, fit: Fit, training: Mask) -> Pricer:
    return Pricer(fit.restricted_to(training), study.job.rules().terms.sign)


def _rules(study: Study, fit: Fit, tuning: Tuning) -> PricingRules:
    rules = study.job.rules(tuning.load, tuning.pooling)
    return rules if fit.intercept is None else replace(rules, shape=(1.0, fit.intercept))
