"""The statistics that a feature can take: a value for each step, then a reduction over time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats
from agriscale.weather.reducers import Extreme, LongestRun, Mean, Reducer, Total
from agriscale.weather.seasons import Period

# A reading within this of a threshold is on it. Single precision and changes of unit leave
# errors of this size, and 86 degrees Fahrenheit must not count as above 30 Celsius.
_ON_THRESHOLD = 1e-4
DAY_COUNT = "number of days"  # plain "days" would be read back from a store as a duration


@dataclass(frozen=True)
class Feature:
    """One number for each place and season."""

    name: str
    variables: tuple[str, ...]
    statistic: str
    period: Period
    threshold: float = np.nan


@dataclass(frozen=True)
class Statistic:
    """`per_step` takes the feature and a block of each variable. `{}` in `unit` is their unit."""

    per_step: Callable[..., Floats]
    reducer: Callable[[Feature], Reducer]
    unit: str = "{}"
    needs_days: bool = False
    needs_threshold: bool = False
    default_threshold: float | None = None


def _as_is(_: Feature, values: Floats) -> Floats:
    return values


def _excess(feature: Feature, values: Floats) -> Floats:
    return np.maximum(values - feature.threshold, 0)


def _shortfall(feature: Feature, values: Floats) -> Floats:
    return np.maximum(feature.threshold - values, 0)


def _is_above(feature: Feature, values: Floats) -> Floats:
    return np.heaviside(values - feature.threshold - _ON_THRESHOLD, 0)


def _is_below(feature: Feature, values: Floats) -> Floats:
    return np.heaviside(feature.threshold - values - _ON_THRESHOLD, 0)


def _past_threshold(
    per_step: Callable[..., Floats],
    unit: str,
    reducer: Callable[[], Reducer] = Total,
    default: float | None = None,
) -> Statistic:
    return Statistic(per_step, lambda _: reducer(), unit, True, True, default)


STATISTICS = {
    "sum": Statistic(_as_is, lambda _: Total()),
    "mean": Statistic(_as_is, lambda _: Mean()),
    "max": Statistic(_as_is, lambda _: Extreme(np.maximum)),
    "min": Statistic(_as_is, lambda _: Extreme(np.minimum)),
    "degree-days-above": _past_threshold(_excess, "{} day"),
    "degree-days-below": _past_threshold(_shortfall, "{} day"),
    "days-above": _past_threshold(_is_above, DAY_COUNT),
    "days-below": _past_threshold(_is_below, DAY_COUNT),
    "dry-spell": _past_threshold(_is_below, DAY_COUNT, LongestRun, default=1.0),
}
