"""A reprice job from its panel to its results."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches
from agriscale.pipelines.reprice import bootstrap, checks, diagnostics, insurer, joint, outputs
from agriscale.pipelines.reprice.design import Design, submit_design
from agriscale.pipelines.reprice.evaluation import Evaluation, evaluate
from agriscale.pipelines.reprice.inputs import checked_study
from agriscale.pipelines.reprice.mars import submit_mars_design
from agriscale.pipelines.reprice.offers import Offers, cover_tables, make_offers
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.reprice.study import Fold, Study
from agriscale.pipelines.result import Result
from agriscale.pipelines.summary import summarise
from agriscale.portfolio.scores import score_held_out
from agriscale.report import reprice as report

_EVALUATIONS = ("performance", "basis_risk", "frontier")
_INDEX_TABLES = (
    "formula",
    "formula_products",
    "neighbours",
    "penalty_curve",
    "scree",
    "dependence",
)
FILES = tuple(
    f"{name}.csv" for name in ("contracts", *_EVALUATIONS, *_INDEX_TABLES, *insurer.TABLES)
)


def run(job: RepriceJob, panel: xr.Dataset, engine: Engine, notes: Notes) -> Result:
    study, whole, folds = checked_study(job, panel, notes)
    shared, submit = engine.share(study), engine.submit
    plan_design = submit_mars_design if job.uses_mars else submit_design

    def plan_offers(designing: Any, fold: Fold) -> Any:
        return submit(make_offers, shared, designing, fold.held_out)

    designing = plan_design(engine, study, shared, whole)
    if job.portfolio.design == "joint":  # first, so that its rounds wait behind no other task
        designing = joint.redesign(engine, designing)
    testing = [
        plan_offers(submit(Design.jointly, plan_design(engine, study, shared, fold)), fold)
        for fold in folds
    ]
    samples = {"held-out": testing, "in-sample": [plan_offers(designing, whole)]}
    evaluating = [submit(evaluate, shared, designing, o, name) for name, o in samples.items() if o]
    resampling = [
        submit(bootstrap.resample, batch, designing, job.seed)
        for batch in batches(job.bootstrap.replicates, len(study.regions))
    ]

    (design,) = engine.collect("contracts", [designing])
    dataset, tables = (
        outputs.results_dataset(study, design),
        diagnostics.index_tables(study, design),
    )
    if design.fit.formula is not None:
        dataset = diagnostics.with_formula(dataset, study, design.fit.formula)
    contracts = outputs.contracts_table(study, design, dataset)
    checks.check_design(study, design, contracts, notes)
    held_out = list(engine.collect("validation", testing))
    validation = _validate(study, design, held_out, dataset, notes)
    evaluations = list(engine.collect("scores", evaluating))
    tables |= _evaluation_tables(evaluations)
    resampled: dict[str, Any] = job.bootstrap.model_dump()
    if resampling:
        replicates = bootstrap.join(
            engine.collect("bootstrap", resampling), job.bootstrap.replicates
        )
        resampled["unsolved"] = checks.check_replicates(replicates, design.fit.status == "", notes)
        resampled["solves_again"] = (
            "caps, capital and premiums" if job.uses_mars else "contracts, capital and premiums"
        )
        if job.portfolio.design == "joint":
            resampled["not_converged"] = int((~replicates.converged).sum())
        dataset = outputs.with_replicates(dataset, replicates)
        contracts = outputs.with_intervals(contracts, replicates, job.bootstrap.level)

    simulation = insurer.simulate(engine, study, design, designing)
    tables |= insurer.insurer_tables(study, design, contracts, simulation)
    portfolio = (
        outputs.portfolio_figures(study, contracts, design, dataset)
        | insurer.insurer_figures(design, simulation, notes)
        | joint.joint_figures(study, design, held_out, notes)
    )
    figures = {
        "regions": dict(Counter(contracts["status"]).most_common()),
        "portfolio": portfolio,
        "uncertainty_load": design.rules.terms.loading / job.contract.loading - 1,
        "pooling": design.rules.pooling,
        "index": diagnostics.index_figures(study, design),
        "validation": validation | (evaluations[0].headlines if folds else {}),
        "bootstrap": resampled,
    }
    summary, dataset = (
        summarise(job, figures, notes),
        stores.stamped(dataset, synthetic=job.synthetic),
    )
    return Result(
        job, summary, {"contracts": contracts} | tables, dataset, panel, report.text(summary)
    )


def _validate(
    study: Study, design: Design, offers: list[Offers], dataset: xr.Dataset, notes: Notes
) -> dict[str, Any]:
    """Score the held-out years, and add their payouts and premiums to `dataset`."""
    terms, settings, book = study.job.contract, study.job.validation, design.fit.book
    if not offers:
        return {"scheme": "none", "cvar_reduction": None, "loss_ratio": None}
    covers = cover_tables(offers, "contract", terms.max_payout)
    paid, premium = np.where((design.fit.status == "")[:, None], covers, np.nan)
    dataset["heldout_payout"] = (("region", "year"), paid)
    dataset["heldout_premium"] = (("region", "year"), premium)

    score = score_held_out(book.loss, paid, premium, book.exposure, terms.tail, terms.loading)
    held_out = np.any([each.years for each in offers], axis=0) & np.isfinite(book.index)
    withheld = sum(each.withheld for each in offers)
    checks.check_validation(score, np.where(held_out, book.loss, np.nan), paid, notes)
    if withheld and not design.withheld:
        notes.warn(
            f"In {withheld} of {len(offers)} folds the index showed no skill and no cover was "
            "offered. The evidence for this index is thin."
        )
    about = {"scheme": settings.scheme, "folds": len(offers), "test_years": settings.test_years}
    return about | asdict(score)


def _evaluation_tables(evaluations: list[Evaluation]) -> dict[str, pd.DataFrame]:
    rows = {
        name: [row for each in evaluations for row in getattr(each, name)] for name in _EVALUATIONS
    }
    return {name: pd.DataFrame(table) for name, table in rows.items() if table}
