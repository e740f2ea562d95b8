"""A forecast job's inputs: read them, and lay them out as a history with its folds."""

import numpy as np
import xarray as xr

from agriscale.arrays import Ints, Mask
from agriscale.data.farm_records import read_farms
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel, feature_names
from agriscale.data.region_ids import id_key
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, some, which
from agriscale.pipelines.forecast.models import Fold, History, fewest_years
from agriscale.pipelines.forecast.settings import ForecastJob
from agriscale.pipelines.reprice.inputs import feature_layout


def read_inputs(
    job: ForecastJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None = None
) -> xr.Dataset:
    if job.farms is None:
        return build_panel(job, engine, notes, reuse=reuse)
    farms = read_farms(job.farms, notes)
    if not job.weather:
        return farms
    weather = build_panel(job, engine, notes, reuse=reuse)
    place = {id_key(region): region for region in weather.region.values}
    own = [place.get(id_key(region), region) for region in farms.region.values]
    if any("one_place" in array.attrs for array in weather.values()) or list(place) == ["all"]:
        own = [weather.region.values[0]] * len(own)
        notes.warn("The weather is that of one place, which stands for all the regions.")
    weather = weather.reindex(region=np.array(own, dtype=object)).assign_coords(region=farms.region)
    first, last = job.farms.years or (0, 9999)
    return weather.merge(farms, join="outer", compat="override").sel(year=slice(first, last))


def describe_inputs(job: ForecastJob, panel: xr.Dataset, notes: Notes) -> None:
    if job.weather:
        checked_history(job, panel, notes)
    else:
        notes.warn("The job can be ingested, but a run needs [[weather]] too.")


def checked_history(
    job: ForecastJob, panel: xr.Dataset, notes: Notes
) -> tuple[History, np.ndarray, list[Fold]]:
    """The history of the regions that can be forecast, every region's status, and the folds."""
    if not job.weather:
        raise InputError("A forecast needs [[weather]] too. Add it to the job file.")
    names, years, least = feature_names(panel), panel.year.values, job.record.min_years
    weather = np.stack([panel[name].values for name in names], axis=-1)
    has_weather = np.isfinite(weather).all(axis=-1)
    usable = has_weather & panel["yield"].notnull().values
    reasons = [~has_weather.any(axis=1), usable.sum(axis=1) < least]
    status = np.select(reasons, ["no-weather", "too-few-years"], "ok").astype(object)
    if not (kept := status == "ok").any():
        raise InputError(
            f"No region has {least} years with a yield and all the weather; the most is "
            f"{usable.sum(axis=1).max()}. Check that the regions' ids match (the yields have "
            f"{some(panel.region.values, 3)}), or lower min_years."
        )
    for reason in sorted(set(status) - {"ok"}):
        notes.warn(f"Left out as {reason}: {which(panel.region.values[status == reason])}.")
    offered = years[has_weather[kept].any(axis=0)]
    year = offered[-1] if job.forecast.year is None else job.forecast.year
    if year not in offered:
        raise InputError(
            f"forecast.year = {year} has no complete weather. Take a year from {offered[0]} to "
            f"{offered[-1]}, or add that season's weather."
        )
    history = History(
        job,
        panel.region.values[kept],
        years,
        panel["yield"].values[kept],
        weather[kept],
        names,
        feature_layout(panel, names),
        int(np.searchsorted(years, year)),
    )
    return history, status, _folds(job, years, usable[kept].any(axis=0))


def _folds(job: ForecastJob, years: Ints, scorable: Mask) -> list[Fold]:
    settings = job.validation
    if settings.scheme == "none":
        return []
    if settings.test_years:
        first, last = settings.test_years
        folds = [Fold(years < first, (first <= years) & (years <= last))]
    else:
        turn = years % settings.folds if settings.scheme == "kfold" else years
        folds = [Fold(turn != each, turn == each) for each in np.unique(turn[scorable])]
    for training, shown in folds:
        if not scorable[shown].any() or scorable[training].sum() < fewest_years(job):
            raise InputError(
                f"Of the years with yields and weather, {years[scorable][0]} to "
                f"{years[scorable][-1]}, a fold has none to forecast or under {fewest_years(job)} "
                "to learn from. Change validation.test_years or validation.folds."
            )
    return folds
