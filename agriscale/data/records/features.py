"""Which features a job asks of which weather source, and whether the source can give them."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

from agriscale.data.notes import Notes
from agriscale.data.settings import FeatureSpec, Weather
from agriscale.data.units import CELSIUS, MILLIMETRES, Variable
from agriscale.errors import InputError, did_you_mean, some
from agriscale.weather.index_system import INDEX_SYSTEM, index_system
from agriscale.weather.seasons import Period, TimeAxis
from agriscale.weather.statistics import STATISTICS, Feature, describe

_RESERVED = ("region", "year", "yield", "area", "price", "lat", "lon")


class WeatherRecord(Protocol):
    """An opened source of weather, whose values may not have been read yet."""

    @property
    def name(self) -> str: ...

    @property
    def axis(self) -> TimeAxis: ...

    @property
    def variables(self) -> Mapping[str, Variable]: ...


def choose_variables(
    source: Weather,
    file: str,
    offered: Sequence[str],
    asked: Collection[str],
    usual: Sequence[str] = (),
) -> list[str]:
    """Those that the source names; else those that features ask for; else the `usual`, or all."""
    for key, names in (
        ("variables", source.variables or ()),
        ("units", source.units),
        ("valid", source.valid),
    ):
        for name in names:
            if name not in offered:
                raise InputError(
                    f"{file} has no variable {name!r}, which weather.{key} names."
                    f"{did_you_mean(name, offered)} It offers: {some(offered, 20)}."
                )
    chosen = (
        source.variables or [name for name in offered if name in asked] or list(usual or offered)
    )
    if not chosen:
        raise InputError(f"{file} has no weather variable. Check weather.path.")
    return list(dict.fromkeys(chosen))


def check_renamed(source: Weather, file: str, own_names: Collection[str]) -> None:
    for name in source.rename:
        if name not in own_names:
            raise InputError(
                f"{file} has no variable {name!r}, which weather.rename names."
                f"{did_you_mean(name, own_names)} It has: {some(own_names, 20)}."
            )
    names = [source.rename.get(name, name) for name in own_names]
    if twice := [name for name in source.rename.values() if names.count(name) > 1]:
        raise InputError(
            f"weather.rename gives {file} two variables called {twice[0]!r}. Change it."
        )


def features_of(specs: Sequence[FeatureSpec], season: Period) -> list[Feature]:
    features = []
    for spec in specs:
        period = spec.period_or(season)
        if spec.statistic == INDEX_SYSTEM:
            low, high, rain = spec.variables
            features += index_system(spec.name, low, high, rain, period)
            continue
        default = STATISTICS[spec.statistic].default_threshold
        threshold = default if spec.threshold is None else spec.threshold
        baseline = (spec.baseline[0], spec.baseline[1]) if spec.baseline else None
        features.append(
            Feature(
                spec.name,
                spec.variables,
                spec.statistic,
                period,
                threshold,
                spec.cap,
                spec.days or 1,
                baseline,
            )
        )
    return features


def owners(records: Sequence[WeatherRecord], features: Sequence[Feature]) -> dict[str, int]:
    """The number of the record that gives each variable."""
    owner: dict[str, int] = {}
    for number, record in enumerate(records):
        for name in record.variables:
            if owner.setdefault(name, number) != number:
                raise InputError(
                    f"{records[owner[name]].name} and {record.name} both give {name!r}. Take it "
                    "from one [[weather]] only, or tell the two apart with `rename`. A glob joins "
                    "files of one kind."
                )
    for feature in features:
        for name in feature.variables:
            if name not in owner:
                raise InputError(
                    f"Feature {feature.name!r} needs the variable {name!r}, which no [[weather]] "
                    f"gives.{did_you_mean(name, owner)} There are: {some(owner, 20)}."
                )
    return owner


def plan_features(
    records: Sequence[WeatherRecord], features: Sequence[Feature], season: Period, notes: Notes
) -> list[list[Feature]]:
    """The features of each record: those of the job, or else each variable by month."""
    owner = owners(records, features)
    plans = [[f for f in features if owner[f.variables[0]] == n] for n in range(len(records))]
    for record, plan in zip(records, plans, strict=True):
        if not features:
            plan += [f for v in record.variables.values() for f in _by_month(v, season)]
        elif not plan:
            notes.warn(f"No feature uses {record.name}, so it plays no part in the index.")
        for feature in plan:
            _check_feature(feature, record, season, notes)
    _check_names([feature.name for plan in plans for feature in plan])
    return plans


def feature_attributes(feature: Feature, record: WeatherRecord) -> dict[str, Any]:
    """What a feature is, so that the panel explains itself."""
    unit, yearly = record.variables[feature.variables[0]].unit, record.axis.step == "year"
    period = feature.period.describe()
    attributes = {
        "long_name": f"{feature.variables[0]}, one value a year"
        if yearly and feature.statistic != "spi"
        else f"{describe(feature, unit)}, {period}",
        "units": STATISTICS[feature.statistic].unit.format(unit or "unknown"),
        "variable": ", ".join(feature.variables),
        "statistic": feature.statistic,
        "step": record.axis.step,
        "period": None if yearly else period,
        "threshold": feature.threshold,
        "cap": feature.cap,
        "days": feature.days if "days" in STATISTICS[feature.statistic].keys else None,
    }
    return {key: value for key, value in attributes.items() if value is not None}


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
    first, last = feature.period.dates(2001, feature.period)
    if feature.days > (length := record.axis.steps_between(first, last)):
        raise InputError(
            f"Feature {feature.name!r} has days = {feature.days}, and {feature.period.describe()} "
            f"has only {length}. Lower it, or lengthen the period."
        )
    variables = [record.variables[name] for name in feature.variables]
    if len({variable.unit for variable in variables} - {None}) > 1:
        raise InputError(
            f"Feature {feature.name!r} averages {' and '.join(v.describe() for v in variables)}, "
            "which differ in unit. Name a day's low and its high."
        )
    for variable in variables:
        if variable.overruled_unit:
            notes.warn(
                f"{record.name} says that {variable.name} is in {variable.overruled_unit}, and is "
                f"overruled by `units`, which says {variable.stated_unit}. Remove it if the file "
                "is right."
            )
        wrong = {"rain": (CELSIUS,), "temperature": (MILLIMETRES,)}.get(
            statistic.quantity or "", ()
        )
        if variable.unit in wrong:
            raise InputError(
                f"Feature {feature.name!r} ({feature.statistic}) is of {statistic.quantity}, and "
                f"{variable.name} is in {variable.unit}. Change its variable."
            )
        cure = f'`units = {{ "{variable.name}" = "..." }}` in its [[weather]]'
        odd_unit = variable.quantity != "other" and variable.unit not in (CELSIUS, MILLIMETRES)
        needs_unit = "threshold" in statistic.keys or statistic.quantity == "temperature"
        if needs_unit and (variable.unit is None or odd_unit):
            raise InputError(
                f"Feature {feature.name!r} depends on a threshold, but the unit of {variable.name} "
                "in "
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
        if name.casefold() in seen or name.casefold().startswith(("fit_", "about_")):
            raise InputError(
                f"The panel has another use for the name {name!r}. Rename that feature."
            )
        seen.add(name.casefold())
