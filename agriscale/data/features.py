"""Which features a job asks of which weather source, and whether the source can give them."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from agriscale.data.notes import Notes
from agriscale.data.settings import FeatureSpec, Weather
from agriscale.data.units import CELSIUS, MILLIMETRES, Variable
from agriscale.errors import InputError, did_you_mean, some
from agriscale.weather.seasons import Period, TimeAxis
from agriscale.weather.statistics import STATISTICS, Feature
from agriscale.weather.windows import Window

_RESERVED = ("region", "year", "yield", "area", "price", "lat", "lon")


class WeatherRecord(Protocol):
    """An opened source of weather, whose values may not have been read yet."""

    @property
    def name(self) -> str: ...

    @property
    def axis(self) -> TimeAxis: ...

    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def by_region(self, windows: Sequence[Window]) -> tuple[list[str], np.ndarray]:
        """The regions, and each window's value in each: a (window, region) array."""


def choose_variables(
    source: Weather, file: str, offered: Sequence[str], asked: Collection[str]
) -> list[str]:
    """Those that the source names; else those that features ask for; else all that it offers."""
    for key, names in (("variables", source.variables or ()), ("units", source.units)):
        for name in names:
            if name not in offered:
                raise InputError(
                    f"{file} has no variable {name!r}, which weather.{key} names."
                    f"{did_you_mean(name, offered)} It offers: {some(offered, 20)}."
                )
    chosen = source.variables or [name for name in offered if name in asked] or list(offered)
    if not chosen:
        raise InputError(f"{file} has no weather variable. Check weather.path.")
    return list(dict.fromkeys(chosen))


def plan_features(
    records: Sequence[WeatherRecord], specs: Sequence[FeatureSpec], season: Period, notes: Notes
) -> list[list[Feature]]:
    """The features of each record: those of the job, or else each variable by month."""
    owner: dict[str, int] = {}
    for number, record in enumerate(records):
        for name in record.variables:
            if owner.setdefault(name, number) != number:
                raise InputError(
                    f"{records[owner[name]].name} and {record.name} both give {name!r}. Name each "
                    "variable under one [[weather]] only; a glob joins files of one kind."
                )
    plans: list[list[Feature]] = [[] for _ in records]
    for spec in specs:
        if spec.variable not in owner:
            raise InputError(
                f"Feature {spec.name!r} needs the variable {spec.variable!r}, which no [[weather]] "
                f"gives.{did_you_mean(spec.variable, owner)} There are: {some(owner, 20)}."
            )
        plans[owner[spec.variable]].append(_from_spec(spec, season))
    for record, plan in zip(records, plans, strict=True):
        if not specs:
            plan += [f for v in record.variables.values() for f in _by_month(v, season)]
        elif not plan:
            notes.warn(f"No feature uses {record.name}, so it plays no part in the index.")
        for feature in plan:
            _check_feature(feature, record, season, notes)
    _check_names([feature.name for plan in plans for feature in plan])
    return plans


def label_feature(array: xr.DataArray, feature: Feature, record: WeatherRecord) -> None:
    """Record what a feature is, so that the panel explains itself."""
    unit = record.variables[feature.variables[0]].unit or "unknown"
    array.attrs = {
        "units": STATISTICS[feature.statistic].unit.format(unit),
        "variable": ", ".join(feature.variables),
        "statistic": feature.statistic,
    }
    if record.axis.step != "year":
        array.attrs["period"] = feature.period.describe()
    if not np.isnan(feature.threshold):
        array.attrs["threshold"] = feature.threshold


def _from_spec(spec: FeatureSpec, season: Period) -> Feature:
    default = STATISTICS[spec.statistic].default_threshold
    threshold = next((t for t in (spec.threshold, default) if t is not None), np.nan)
    return Feature(spec.name, (spec.variable,), spec.statistic, spec.period_or(season), threshold)


def _by_month(variable: Variable, season: Period) -> list[Feature]:
    statistic, name = "sum" if variable.adds_up else "mean", re.sub(r"[/\\]", "_", variable.name)
    if variable.step == "year":
        return [Feature(name, (variable.name,), statistic, season)]
    return [
        Feature(f"{name}_{month.start[0]:02d}", (variable.name,), statistic, month)
        for month in season.months()
    ]


def _check_feature(feature: Feature, record: WeatherRecord, season: Period, notes: Notes) -> None:
    statistic, step = STATISTICS[feature.statistic], record.axis.step
    by_steps = step == "day" or (feature.period.whole_months and step == "month")
    if (statistic.needs_days and step != "day") or not (
        by_steps or (step == "year" and feature.period == season)
    ):
        raise InputError(
            f"Feature {feature.name!r} ({feature.statistic}, {feature.period.describe()}) needs "
            f"finer weather than {record.name}, which has one value a {step}. Use daily weather, "
            "or take a sum or mean over whole steps."
        )
    for variable in (record.variables[name] for name in feature.variables):
        cure = f'`units = {{ "{variable.name}" = "..." }}` in its [[weather]]'
        odd_unit = variable.quantity != "other" and variable.unit not in (CELSIUS, MILLIMETRES)
        if statistic.needs_threshold and (variable.unit is None or odd_unit):
            raise InputError(
                f"Feature {feature.name!r} has a threshold, but the unit of {variable.name} in "
                f"{record.name} is not known. Give it with {cure}: mm, in, degC, degF or K."
            )
        if odd_unit:
            notes.warn(
                f"The unit of {variable.name} in {record.name} is not known, so its values are "
                f"used as they are. Give it with {cure}."
            )


def _check_names(names: Sequence[str]) -> None:
    seen = set(_RESERVED)
    for name in names:
        if not re.fullmatch(r"[^/\\.\0][^/\\\0]{0,199}", name):
            raise InputError(f"{name!r} cannot name a feature. Use letters, digits and _.")
        if name.casefold() in seen:
            raise InputError(f"The panel already has a variable {name!r}. Rename that feature.")
        seen.add(name.casefold())
