"""A forecast job from its panel to its results."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.pivot import by_region_and_year
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, some
from agriscale.pipelines.forecast import models, outputs
from agriscale.pipelines.forecast.inputs import checked_history
from agriscale.pipelines.forecast.models import Fold, History
from agriscale.pipelines.forecast.outputs import ByMethod, Forecasts
from agriscale.pipelines.forecast.settings import ForecastJob
from agriscale.pipelines.result import Result
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
from agriscale.report.forecast.glossary import TABLES
from agriscale.report.forecast.overview import overview
from agriscale.report.headlines import as_text

FILES = tuple(f"{name}.csv" for name in TABLES)
_REGIONS_PER_TASK, _MOST_TASKS = 8, 2000


def run(job: ForecastJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    history, status, folds = checked_history(job, panel, notes)
    job.limits.check_result(
        f"The forecasts of {len(history.regions):,} regions",
        7 * history.yields.size * len(job.methods),
        "Shorten forecast.methods",
    )
    found, credibility = _forecasts(history, folds, engine, work, notes)
    scores, indices = outputs.scores_table(found), outputs.indices_table(found)
    methods = outputs.methods_table(found, scores)
    tables = {
        "methods": methods,
        "regions": outputs.regions_table(
            found, scores, indices, pd.Series(status, panel.region.values)
        ),
        "forecasts": outputs.forecasts_table(found),
        "scores": scores,
        "outlook": outputs.outlook_table(found),
        "indices": indices,
        "dominance": outputs.dominance_table(found, indices),
    }
    figures: dict[str, Any] = {
        "regions": dict(Counter(tables["regions"]["status"]).most_common()),
        "year": history.years[history.outlook],
        "features": len(history.features),
        "dominant_index": next(iter(tables["regions"]["dominant_index"].mode()), None),
        "validation": {"scheme": job.validation.scheme, "folds": len(folds)}
        | _verdict(methods, bool(folds), notes),
        "credibility": credibility,
    }
    if job.layer:
        method = job.layer.method or figures["validation"]["best_method"]
        tables |= outputs.layer_tables(found, job.layer, method, notes)
        means = tables["premiums"].groupby("method")["premium"].mean()
        figures["layer"] = job.layer.model_dump() | {
            "method": method,
            "mean_premium": means[method],
            "mean_premium_on_trend": means["trend"],
        }
    if job.farms:
        tables |= outputs.restatement_tables(panel)
    summary, dataset = (
        summarise(job, figures, notes),
        stores.stamped(_dataset(found), synthetic=job.synthetic),
    )
    return Result(job, summary, tables, dataset, panel, as_text(overview(summary), summary))


def _forecasts(
    history: History, folds: list[Fold], engine: Engine, work: Work, notes: Notes
) -> tuple[Forecasts, dict[str, Any]]:
    size = max(_REGIONS_PER_TASK, len(history.regions) // _MOST_TASKS)
    blocks = [history.part(slice(at, at + size)) for at in range(0, len(history.regions), size)]
    parts = map_kept(engine, work, "regions", models.by_region, blocks, folds)
    own = {
        key: {name: np.concatenate([part[key][name] for part in parts]) for name in names}
        for key, names in parts[0].items()
    }
    if np.isnan(own["fitted"]["trend"]).all():
        raise InputError(
            "No region's trend fits its yields. Check the yields, or take a stiffer trend."
        )
    *tested, whole = map_kept(
        engine, work, "pooled", models.across_regions, [*folds, history.whole], history
    )
    held_out, fitted = own["held_out"], own["fitted"] | whole["fitted"]
    for name in whole["fitted"]:
        held_out[name] = np.full(history.yields.shape, np.nan)
        for fold, each in zip(folds, tested, strict=True):
            held_out[name][:, fold.shown] = each["fitted"].get(name, np.nan)
    methods = [name for name in history.job.methods if name in fitted]
    if absent := [name for name in history.job.methods if name not in fitted]:
        if history.job.layer and history.job.layer.method in absent:
            raise InputError("That layer.method needs two regions or more. Take another.")
        notes.warn(f"Left out, since they need two regions or more: {some(absent)}.")

    def listed(arrays: ByMethod) -> ByMethod:
        return {name: arrays[name] for name in methods}

    found = Forecasts(
        history,
        listed(held_out),
        listed(fitted),
        own["gradient"] | whole["gradient"],
        own["terms"],
        own["threshold"],
        own["kept"]["sr"] > 0,
        own["indices"]["correlation"],
    )
    return found, whole["credibility"]


def _verdict(methods: pd.DataFrame, is_tested: bool, notes: Notes) -> dict[str, Any]:
    if not is_tested:
        return {"best_method": None, "error_reduction": None}
    if methods["held_out_error"].isna().all():
        raise InputError(
            "No region has both enough years to learn from and a held-out yield. Change "
            "[validation], or lower min_years."
        )
    best = methods.loc[methods["held_out_error"].idxmin()]
    if best["method"] == "trend" and len(methods) > 1:
        notes.warn("No method forecasts held-out years better than the trend alone.")
    return {
        "best_method": best["method"],
        "error_reduction": best["held_out_reduction"],
        "by_method": dict(zip(methods["method"], methods["held_out_reduction"], strict=True)),
    }


def _dataset(found: Forecasts) -> xr.Dataset:
    # Not "method", which xarray's `sel` would take for its own argument.
    history, axes = found.history, ("model", "region", "year")
    dataset = by_region_and_year({"yield": history.yields}, list(history.regions), history.years)
    return dataset.assign_coords(model=np.array(list(found.fitted), dtype=object)).assign(
        heldout_forecast=(axes, np.array(list(found.held_out.values()))),
        fitted=(axes, np.array(list(found.fitted.values()))),
    )
