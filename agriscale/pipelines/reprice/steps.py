"""A reprice job from its inputs to its results."""

from collections import Counter
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from agriscale.arrays import Floats, last_known
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel, feature_names
from agriscale.data.scenarios import read_scenarios
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches
from agriscale.errors import InputError
from agriscale.pipelines.reprice import checks, outputs, tasks
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.reprice.study import Study, fit_losses
from agriscale.pipelines.result import Result, summarise
from agriscale.portfolio.scores import score_held_out
from agriscale.report import reprice as report

FILES = ("contracts.csv",)


def read_inputs(job: RepriceJob, engine: Engine, notes: Notes) -> xr.Dataset:
    if job.scenarios:
        return read_scenarios(job.scenarios, notes)
    return build_panel(job, engine, notes)


def describe_inputs(job: RepriceJob, panel: xr.Dataset, notes: Notes) -> None:
    if lacking := _lacking(job):
        notes.warn(f"The job can be ingested, but a run needs {lacking} too.")
    else:
        _checked_study(job, panel, notes)


def run(job: RepriceJob, panel: xr.Dataset, engine: Engine, notes: Notes) -> Result:
    if lacking := _lacking(job):
        raise InputError(f"A run needs {lacking} too. Add it to the job file, or use [scenarios].")
    study, folds = _checked_study(job, panel, notes)

    shared = engine.share(study)
    designing = engine.submit(tasks.design, shared)
    holding_out = [engine.submit(tasks.hold_out, fold, shared) for fold in folds]
    resampling = [
        engine.submit(tasks.bootstrap, batch, designing, job.seed)
        for batch in batches(job.bootstrap.replicates, len(study.regions))
    ]

    (design,) = engine.collect("contracts", [designing])
    checks.check_prices(study, outputs.statuses(design), design.priced, notes)
    dataset = outputs.results_dataset(study, design)
    validation = _validate(study, design, folds, holding_out, dataset, engine, notes)
    bootstrap: dict[str, Any] = job.bootstrap.model_dump()
    if resampling:
        replicates = _join(list(engine.collect("bootstrap", resampling)))
        bootstrap["unsolved"] = checks.check_replicates(replicates, design.fit.status == "", notes)
        dataset = outputs.with_replicates(dataset, replicates)

    contracts = outputs.contracts_table(study, design, dataset)
    figures = {
        "regions": dict(Counter(contracts["status"]).most_common()),
        "portfolio": outputs.portfolio_figures(study, contracts, design, dataset),
        "validation": validation,
        "bootstrap": bootstrap,
    }
    summary = summarise(job, figures, notes)
    dataset = stores.stamped(dataset, synthetic=job.synthetic)
    return Result(job, summary, {"contracts": contracts}, dataset, panel, report.text(summary))


def render(result: Result) -> str:
    return report.page(result.summary, result.tables, result.job.to_toml())


def _lacking(job: RepriceJob) -> str | None:
    if job.scenarios or (job.yields and job.weather):
        return None
    return "[[weather]]" if job.yields else "[yields]"


def _as_study(job: RepriceJob, panel: xr.Dataset) -> Study:
    size: Floats | None
    if job.scenarios:
        outcome, features, size = panel["loss"].values, ["index"], panel["exposure"].values
    else:
        outcome, features = panel["yield"].values, feature_names(panel)
        size = last_known(panel["area"].values) if "area" in panel else None
    weather = np.stack([panel[name].values for name in features], axis=-1)
    return Study(job, panel.region.values, panel.year.values, outcome, weather, features, size)


def _checked_study(
    job: RepriceJob, panel: xr.Dataset, notes: Notes
) -> tuple[Study, list[tasks.Fold]]:
    study = _as_study(job, panel)
    fit = fit_losses(study, np.ones(len(study.years), dtype=bool), job.min_years)
    checks.check_study(study, fit, notes)
    scorable = np.isfinite(fit.book.loss + fit.book.index).any(axis=0)
    return study, tasks.plan_folds(job.validation, study.years, scorable)


def _validate(
    study: Study,
    design: tasks.Design,
    folds: list[tasks.Fold],
    futures: list[Any],
    dataset: xr.Dataset,
    engine: Engine,
    notes: Notes,
) -> dict[str, Any]:
    """Score the held-out years, and add their payouts and premiums to `dataset`."""
    job, book = study.job, design.fit.book
    settings = job.validation.model_dump(
        exclude={"folds"} if job.validation.test_years else None, exclude_none=True
    )
    if not folds:
        return {"scheme": "none", "cvar_reduction": None, "loss_ratio": None}
    paid, premium = np.full((2, *book.loss.shape), np.nan)
    for result, fold in zip(engine.collect("validation", futures), folds, strict=True):
        paid[:, fold.held_out], premium[:, fold.held_out] = result
    paid[design.fit.status != ""] = premium[design.fit.status != ""] = np.nan
    dataset["heldout_payout"] = (("region", "year"), paid)
    dataset["heldout_premium"] = (("region", "year"), premium)

    terms = job.contract
    score = score_held_out(book.loss, paid, premium, book.exposure, terms.tail, terms.loading)
    held_out = np.any([fold.held_out for fold in folds], axis=0) & np.isfinite(book.index)
    checks.check_validation(score, np.where(held_out, book.loss, np.nan), paid, notes)
    return settings | asdict(score)


def _join(parts: list[tasks.Replicates]) -> tasks.Replicates:
    names = [field.name for field in fields(tasks.Replicates)]
    return tasks.Replicates(*(np.concatenate([getattr(p, name) for p in parts]) for name in names))
