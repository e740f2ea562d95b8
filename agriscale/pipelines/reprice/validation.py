"""Designing each fold on its training years, and scoring the years that it held out."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import draw_years
from agriscale.pipelines.reprice import checks
from agriscale.pipelines.reprice.design import Design, Tuning, finish_design
from agriscale.pipelines.reprice.offers import Offers, cover_tables, make_offers
from agriscale.pipelines.reprice.study import Fit, Fold, Study
from agriscale.pipelines.work import Work
from agriscale.portfolio.intervals import interval
from agriscale.portfolio.scores import resampled_scores, score_held_out

NOT_TESTED = {"scheme": "none", "cvar_reduction": None, "loss_ratio": None}


def offers_of_folds(
    engine: Engine, shared: Any, folds: list[Fold], submit_fitting: Any, work: Work
) -> list[Offers]:
    """`submit_fitting` takes a fold, and returns the futures of its fit and tuning."""

    def plan(fold: Fold) -> Any:
        return engine.submit(_test, shared, fold, *submit_fitting(fold))

    plans = {f"fold-{number}": partial(plan, fold) for number, fold in enumerate(folds)}
    return work.collect(engine, "validation", Offers.restored, plans)


def held_out_cover(study: Study, fit: Fit, offers: list[Offers]) -> Floats:
    """Payouts and premiums by (region, year), for the regions of the run's book."""
    tables = cover_tables(offers, "contract", study.job.contract.max_payout)
    tables[:, fit.status != ""] = np.nan
    return tables


def score(
    study: Study, design: Design, offers: list[Offers], cover: Floats, notes: Notes
) -> dict[str, Any]:
    job, book, (paid, premium) = study.job, design.fit.book, cover
    tables = (book.loss, paid, premium, book.exposure, job.contract.tail, job.contract.loading)
    scores = score_held_out(*tables)
    held_out: Mask = np.any([each.years for each in offers], axis=0)
    due = held_out & np.isfinite(book.index) & np.isfinite(book.loss)
    checks.check_validation(scores, int((due & np.isnan(paid)).sum()), notes)
    if (withheld := sum(each.withheld for each in offers)) and not design.withheld:
        notes.warn(
            f"In {withheld} of {len(offers)} folds the index showed no skill and no cover was "
            "offered. The evidence for this index is thin."
        )

    years, settings = (due & np.isfinite(paid)).any(axis=0), job.validation
    resamples = range(settings.resamples if years.any() else 0)
    draws = np.array([draw_years(job.seed, number, years) for number in resamples])
    ends = interval(resampled_scores(*tables, draws), job.bootstrap.level)
    intervals = {
        f"{name}_{end}": ends[row, column]
        for column, name in enumerate(("cvar_reduction", "loss_ratio"))
        for row, end in enumerate(("low", "high"))
    }
    about = {"scheme": settings.scheme, "folds": len(offers), "test_years": settings.test_years}
    return about | asdict(scores) | intervals


def _test(study: Study, fold: Fold, fit: Fit | None, tuning: Tuning) -> Offers:
    """In one task, so that no fold's tables wait in a worker's memory."""
    return make_offers(study, finish_design(study, fold, fit, tuning).jointly(), fold.held_out)
