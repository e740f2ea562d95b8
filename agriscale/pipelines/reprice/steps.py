"""A reprice job from its panel to its results."""

from collections import Counter
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.engine.memory import release_freed
from agriscale.pipelines.reprice import checks, diagnostics, insurer, joint, outputs, validation
from agriscale.pipelines.reprice.bootstrap import Bootstrap, Replicates
from agriscale.pipelines.reprice.design import Design, fetch_design, finish_design, submit_fitting
from agriscale.pipelines.reprice.evaluation import Evaluation, evaluate
from agriscale.pipelines.reprice.inputs import checked_study
from agriscale.pipelines.reprice.mars import submit_mars_fitting
from agriscale.pipelines.reprice.reinsurance import reinsure
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.result import Result
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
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


def run(job: RepriceJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    study, whole, folds = checked_study(job, panel, notes)
    shared = engine.share(study)
    fitting = partial(
        submit_mars_fitting if job.uses_mars else submit_fitting, engine, study, shared
    )

    # The folds end before the run's own design begins, so that no worker holds two books.
    fit_and_tuning = fitting(whole)
    held_out = validation.offers_of_folds(engine, shared, folds, fitting, work)
    designing = engine.submit(finish_design, shared, whole, *fit_and_tuning)
    if job.portfolio.design == "joint":
        designing = joint.redesign(engine, designing)
    release_freed(panel.nbytes)
    design = fetch_design(engine, study, shared, designing)
    contracts = outputs.contracts_table(study, design)
    checks.check_design(study, design, contracts, notes)

    samples = [engine.share(tuple(fold.compared for fold in held_out))] if folds else []
    evaluating = [engine.submit(evaluate, shared, designing, offers) for offers in (*samples, None)]
    bootstrap = (
        Bootstrap(engine, job, len(study.regions), designing, work)
        if job.bootstrap.replicates
        else None
    )

    scores, cover = validation.NOT_TESTED, None
    if folds:
        cover = validation.held_out_cover(study, design.fit, held_out)
        scores = validation.score(study, design, held_out, cover, notes)
    joint_figures = joint.joint_figures(study, design, held_out, notes)
    held_out.clear()  # it holds an index as large as the panel's
    release_freed(panel.nbytes)
    dataset, tables = (
        outputs.results_dataset(study, design, cover),
        diagnostics.index_tables(study, design),
    )
    if design.fit.formula is not None:
        dataset = diagnostics.with_formula(dataset, study, design.fit.formula)
    evaluations = list(engine.collect("scores", evaluating))
    tables |= _evaluation_tables(evaluations)

    resampled: dict[str, Any] = job.bootstrap.model_dump(exclude={"replicates_per_task"})
    if bootstrap:
        replicates = bootstrap.collect()
        resampled |= _about_replicates(job, design, replicates, notes)
        dataset = outputs.with_replicates(dataset, replicates, bootstrap.arrays.memory)
        contracts = outputs.with_intervals(contracts, bootstrap.premium_intervals())

    simulation = insurer.simulate(engine, study, design, designing)
    tables |= insurer.insurer_tables(study, design, contracts, simulation)
    portfolio = (
        outputs.portfolio_figures(study, contracts, design, dataset)
        | insurer.insurer_figures(design, simulation, notes)
        | joint_figures
    )
    if job.reinsurance and portfolio["exposure"]:
        payouts = {"historical": design.priced.capital.portfolio_payout}
        payouts |= {"simulated": simulation.payouts} if simulation else {}
        tables["reinsurance"], portfolio["reinsurance"] = reinsure(
            job.reinsurance, payouts, portfolio["exposure"], design.rules, notes
        )
    figures = {
        "regions": dict(Counter(contracts["status"]).most_common()),
        "portfolio": portfolio,
        "uncertainty_load": design.rules.terms.loading / job.contract.loading - 1,
        "pooling": design.rules.pooling,
        "index": diagnostics.index_figures(study, design),
        "validation": scores | (evaluations[0].headlines if folds else {}),
        "bootstrap": resampled,
    }
    summary, dataset = (
        summarise(job, figures, notes),
        stores.stamped(dataset, synthetic=job.synthetic),
    )
    return Result(
        job, summary, {"contracts": contracts} | tables, dataset, panel, report.text(summary)
    )


def _about_replicates(
    job: RepriceJob, design: Design, replicates: Replicates, notes: Notes
) -> dict[str, Any]:
    figures = {
        "unsolved": checks.check_replicates(
            replicates, int((design.fit.status == "").sum()), notes
        ),
        "solves_again": f"{'caps' if job.uses_mars else 'contracts'}, capital and premiums",
    }
    if job.portfolio.design == "joint":
        figures["not_converged"] = int((~replicates.converged).sum())
    return figures


def _evaluation_tables(evaluations: list[Evaluation]) -> dict[str, pd.DataFrame]:
    rows = {
        name: [row for each in evaluations for row in getattr(each, name)] for name in _EVALUATIONS
    }
    return {name: pd.DataFrame(table) for name, table in rows.items() if table}
