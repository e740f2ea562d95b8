"""What a run's contracts pay on one season's weather."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, Mask
from agriscale.contracts.terms import payout
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel
from agriscale.data.region_ids import id_key
from agriscale.data.scenarios import read_scenarios
from agriscale.data.stored_run import StoredRun
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some, which
from agriscale.index.formula import Formula, Scaling
from agriscale.pipelines.job_file import apply_override, validate
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.report.text import SYNTHETIC, amount, bullets, percent
from agriscale.weather.geography import neighbour_weights, spatial_lag, unit_vectors

_TERMS = ["status", "slope", "intercept", "max_payout", "exposure"]
_NOT_READ = ("yields", "prices", "reference_weather", "study", "reinsurance")
_COLUMN_KEYS = ("region", "year", "month", "day", "date", "date_format", "sheet", "layout")


@dataclass(frozen=True)
class Settlement:
    table: pd.DataFrame
    text: str


def settle(
    run: StoredRun, weather: Sequence[str], year: int, overrides: Sequence[str], engine: Engine
) -> Settlement:
    """The stored formula and terms on `weather`, which takes the place of the job's own files."""
    run.require_kind("reprice")
    terms, features = run.by_region("contracts.csv", _TERMS), run.summary["index"]["features"]
    own = [name for name in features if name in run.panel]
    job, season, notes = _read_season(run, weather, year, overrides, engine)
    values = _on_regions(season, own, terms.index, year)
    has_contract = terms["slope"].notna().to_numpy()
    _compare_with_record(run.panel, own, values, has_contract, year, notes)

    lacking = np.isnan(values)
    if len(own) < len(features):
        values, lacking = _with_neighbours(run, own, values, year)
    index = values[:, 0]
    if "formula_constant" in run.dataset:
        index = _formula(run)(values[:, None], np.array([year]))[:, 0]
    index = np.where(has_contract & ~lacking.any(axis=1), index, np.nan)
    slope, intercept = (terms[name].to_numpy() for name in ("slope", "intercept"))
    paid = payout(index[:, None], slope, intercept, float(terms["max_payout"].max()))[:, 0]
    run.confirm_unchanged()

    status = (
        terms["status"]
        .where(has_contract, "no-contract: " + terms["status"])
        .to_numpy(object, copy=True)
    )
    for row in np.flatnonzero(has_contract & lacking.any(axis=1)):
        absent = "any weather" if lacking[row].all() else some(np.array(features)[lacking[row]])
        status[row] = f"incomplete-season: lacks {'the index' if job.scenarios else absent}"
    columns = {"index": index, "payout": paid, "amount": paid * terms["exposure"], "status": status}
    table = pd.DataFrame(columns, terms.index).reset_index()
    if (unsettled := has_contract & np.isnan(paid)).any():
        notes.warn(
            f"{which(list(terms.index[unsettled]))} are not settled: their {year} season is "
            "incomplete, and `status` says what it lacks. Settle again when the weather is whole."
        )
    label = [SYNTHETIC] if run.summary["synthetic"] else []
    lines_of_text = [
        _totals(table, terms["exposure"].to_numpy(), year),
        *bullets("Warnings", notes.warnings),
    ]
    return Settlement(table, "\n".join([*label, *lines_of_text]))


def _read_season(
    run: StoredRun, paths: Sequence[str], year: int, overrides: Sequence[str], engine: Engine
) -> tuple[RepriceJob, xr.Dataset, Notes]:
    """With the job's column names; and if the file has others, with those that it shows."""

    def read(keys_to_drop: Sequence[str]) -> tuple[RepriceJob, xr.Dataset, Notes]:
        settings, notes = _with_weather(run.settings, paths, keys_to_drop), Notes()
        for override in overrides:
            apply_override(settings, override)
        job = validate(RepriceJob, settings, Path.cwd(), str(run.place / "job.toml"))
        if job.scenarios:
            return job, read_scenarios(job.scenarios, notes, index_only=True), notes
        return (
            job,
            build_panel(job, engine, notes, years=(year, year), fitted_like=run.panel),
            notes,
        )

    try:
        return engine.surviving(lambda: read(()))
    except InputError as error:
        if _with_weather(run.settings, paths, _COLUMN_KEYS) == _with_weather(
            run.settings, paths, ()
        ):
            raise
        try:
            return engine.surviving(lambda: read(_COLUMN_KEYS))
        except InputError:
            raise InputError(f"{error} Here, change the job's keys with --set.") from None


def _with_weather(
    stored: dict[str, Any], paths: Sequence[str], keys_to_drop: Sequence[str]
) -> dict[str, Any]:
    settings = deepcopy({key: value for key, value in stored.items() if key not in _NOT_READ})
    sources = [settings["scenarios"]] if "scenarios" in settings else settings["weather"]
    if len(paths) == 1 < len(sources):  # one file with the variables of them all
        variables = [source.get("variables") for source in sources]
        sources[0]["units"] = {
            k: v for source in sources for k, v in source.get("units", {}).items()
        }
        sources[0]["variables"] = (
            [name for each in variables for name in each] if all(variables) else None
        )
        del sources[1:]
    if len(paths) != len(sources):
        raise InputError(
            f"The job reads {counted(len(sources), 'source')} of weather. Give --weather once for "
            "each, in the job's order, or once with a file that has all their variables."
        )
    for source, path in zip(sources, paths, strict=True):
        source["path"] = path
        for key in keys_to_drop:
            source.pop(key, None)
    return settings


def _on_regions(season: xr.Dataset, features: list[str], regions: pd.Index, year: int) -> Floats:
    """(region, feature), and NaN where the file has no value."""
    table = (
        season[features].reindex(year=[year]).to_dataarray().transpose("region", "variable", "year")
    )
    keys = pd.Index(season["region"].values).map(id_key)
    if not keys.isin(regions.map(id_key)).any():
        raise InputError(
            f"The weather has no region of the run: it has {some(season['region'].values, 3)}, and "
            f"the run {some(regions, 3)}. Name the column of ids with --set."
        )
    return pd.DataFrame(table.values[..., 0], keys).reindex(regions.map(id_key)).to_numpy()


def _with_neighbours(
    run: StoredRun, own: list[str], values: Floats, year: int
) -> tuple[Floats, Mask]:
    """A season is incomplete while a neighbour lacks what it had in the run's record."""
    places = unit_vectors(run.panel["lat"].values, run.panel["lon"].values)
    weights = neighbour_weights(places, run.settings["mars"]["bandwidth_km"])
    record = run.panel[own].sel(year=[year]) if year in run.panel["year"] else run.panel[own]
    expected = record.notnull().any("year").to_dataarray().transpose("region", "variable").values
    lagged, awaited = spatial_lag(weights, values), weights @ (expected & np.isnan(values)) > 0
    return np.hstack([values, lagged]), np.hstack([np.isnan(values), np.isnan(lagged) | awaited])


def _formula(run: StoredRun) -> Formula:
    about, names = (
        run.summary["index"],
        ("normal", "drift", "spread", "constant", "linear", "products"),
    )
    normal, drift, spread, *coefficients = (run.dataset[f"formula_{name}"].values for name in names)
    return Formula(
        Scaling(normal, drift, spread, about["base_year"], about["limit"] or np.inf), *coefficients
    )


def _compare_with_record(
    panel: xr.Dataset, features: list[str], values: Floats, regions: Mask, year: int, notes: Notes
) -> None:
    """A file in another unit reads as a drought or a flood that the record never held."""
    revised, unheard_of = np.zeros(len(values), bool), []
    for name, value in zip(features, values.T, strict=True):
        record = panel[name].values
        outside = (value < np.fmin.reduce(record, axis=1)) | (
            value > np.fmax.reduce(record, axis=1)
        )
        if 2 * outside[regions].sum() > np.isfinite(value[regions]).sum():
            unheard_of.append(name)
        if year in panel["year"]:
            was = panel[name].sel(year=year).values
            revised |= regions & (abs(value - was) > 1e-6 * (1 + abs(was)))
    if unheard_of:
        notes.warn(
            f"In most regions, {some(unheard_of)} lie outside all the years of the run's record. "
            "Check the file's units before you pay."
        )
    if revised.any():
        notes.warn(
            f"The weather of {year} differs from the run's own record in "
            f"{which(panel['region'].values[revised])}, so their payouts may differ from the run's."
        )


def _totals(table: pd.DataFrame, exposure: Floats, year: int) -> str:
    settled = table["payout"].notna().to_numpy()
    if not settled.any():
        return f"Season {year}: no region is settled."
    total, insured = table["amount"].sum(), exposure[settled].sum()
    return (
        f"Season {year}: {settled.sum():,} of {counted(len(table), 'region')} settled, of which "
        f"{(table['payout'] > 0).sum():,} are paid {amount(total)} in all, "
        f"{percent(total / insured if insured else None)} of the settled exposure."
    )
