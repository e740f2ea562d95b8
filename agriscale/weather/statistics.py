"""The statistics that a feature can take: a value for each step, then a reduction over time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats
from agriscale.weather.reducers import Extreme, LongestRun, Mean, Reducer, Total
from agriscale.weather.seasons import Period

# A reading within this of a threshold is on it. Single precision and changes of unit leave
# errors of this size, and 86 degrees Fahrenheit must not count as above 30 Celsius.
_ON_THRESHOLD = 1e-4
DAY_COUNT = "number of days"  # plain "days" would be read back from a store as a duration
SPI = "spi"


@dataclass(frozen=True)
class Feature:
    """One number for each place and season. Two variables are a day's low and its high."""

    name: str
    variables: tuple[str, ...]
    statistic: str
    period: Period
    threshold: float | None = None
    cap: float | None = None
    days: int = 1
    baseline: tuple[int, int] | None = None


@dataclass(frozen=True)
class Statistic:
    """`per_step` takes the feature and a block of each variable.

    In `unit`, `{}` is the variables' unit. `words` describes the feature, and `keys` are the
    settings that it takes. `quantity` is what its variables must measure.
    """

    per_step: Callable[..., Floats]
    reducer: Callable[[Feature], Reducer]
    words: str
    unit: str = "{}"
    keys: tuple[str, ...] = ()
    default_threshold: float | None = None
    needs_days: bool = True
    variables: tuple[int, ...] = (1, 2)
    quantity: str | None = None
    never_negative: bool = False


def _as_is(_: Feature, values: Floats, *other: Floats) -> Floats:
    return (values + other[0]) / 2 if other else values


def _over(feature: Feature, *values: Floats) -> Floats:
    assert feature.threshold is not None
    return _as_is(feature, *values) - feature.threshold


def _excess(feature: Feature, *values: Floats) -> Floats:
    return np.maximum(_over(feature, *values), 0)


def _deficit(feature: Feature, *values: Floats) -> Floats:
    return np.minimum(_over(feature, *values), 0)


def _shortfall(feature: Feature, *values: Floats) -> Floats:
    return np.maximum(-_over(feature, *values), 0)


def _is_above(feature: Feature, *values: Floats) -> Floats:
    return np.heaviside(_over(feature, *values) - _ON_THRESHOLD, 0)


def _is_below(feature: Feature, *values: Floats) -> Floats:
    return np.heaviside(-_over(feature, *values) - _ON_THRESHOLD, 0)


def _growth(feature: Feature, *values: Floats) -> Floats:
    """With a cap, the low and the high are each held between base and cap, as for US corn."""
    if feature.cap is not None:
        values = tuple(np.clip(each, feature.threshold, feature.cap) for each in values)
    return _excess(feature, *values)


def _crop_heat(_: Feature, one: Floats, other: Floats) -> Floats:
    """Ontario's crop heat units (Brown, 1969): the mean of a night's and a day's response."""
    night = 1.8 * np.maximum(np.minimum(one, other) - 4.44, 0)
    warmth = np.maximum(np.maximum(one, other) - 10, 0)
    return (night + np.maximum(3.33 * warmth - 0.084 * warmth**2, 0)) / 2


_REDUCERS: dict[str, Callable[[Feature], Reducer]] = {
    "sum": lambda _: Total(),
    "mean": lambda _: Mean(),
    "max": lambda feature: Extreme(np.maximum, feature.days),
    "min": lambda feature: Extreme(np.minimum, feature.days),
    "run": lambda _: LongestRun(),
}
_WORDS = {"sum": "total", "mean": "mean", "max": "highest", "min": "lowest"}


def _past(per_step: Callable[..., Floats], how: str, words: str, unit: str) -> Statistic:
    return Statistic(per_step, _REDUCERS[how], words, unit, ("threshold",), never_negative=True)


def _degree_days(per_step: Callable[..., Floats], words: str, base: float) -> Statistic:
    days = _past(per_step, "sum", words + " degree days of {variable}, base {threshold}", "{} day")
    return replace(days, default_threshold=base, quantity="temperature")


def _rolling(how: str) -> Statistic:
    words = _WORDS[how] + " {days}-day total of {variable}"
    return Statistic(_as_is, _REDUCERS[how], words, keys=("days",))


_PLAIN = {
    how: Statistic(_as_is, _REDUCERS[how], words + " {variable}", needs_days=False)
    for how, words in _WORDS.items()
}
_SPELL = "longest run of days with {variable} "

# What a job can ask for.
CHOICES = _PLAIN | {
    "degree-days-above": _past(
        _excess, "sum", "degree days of {variable} above {threshold}", "{} day"
    ),
    "degree-days-below": _past(
        _shortfall, "sum", "degree days of {variable} below {threshold}", "{} day"
    ),
    "days-above": _past(_is_above, "sum", "days with {variable} above {threshold}", DAY_COUNT),
    "days-below": _past(_is_below, "sum", "days with {variable} below {threshold}", DAY_COUNT),
    "dry-spell": replace(
        _past(_is_below, "run", _SPELL + "below {threshold}", DAY_COUNT), default_threshold=1.0
    ),
    "spell-above": _past(_is_above, "run", _SPELL + "above {threshold}", DAY_COUNT),
    "gdd": replace(_degree_days(_growth, "growing", 10.0), keys=("threshold", "cap")),
    "hdd": _degree_days(_shortfall, "heating", 18.0),
    "cdd": _degree_days(_excess, "cooling", 18.0),
    "cat": Statistic(
        _as_is,
        _REDUCERS["sum"],
        "cumulative average temperature from {variable}",
        "{} day",
        quantity="temperature",
    ),
    "crop-heat-units": Statistic(
        _crop_heat,
        _REDUCERS["sum"],
        "crop heat units from {variables}",
        "heat units",
        variables=(2,),
        quantity="temperature",
        never_negative=True,
    ),
    "rolling-max": _rolling("max"),
    "rolling-min": _rolling("min"),
    # The reduction gives totals, which are standardised once every year's is known.
    SPI: replace(
        _PLAIN["sum"],
        words="standardised precipitation index of {variable}",
        unit="1",
        keys=("baseline",),
        variables=(1,),
        quantity="rain",
    ),
}

# With those that only the index system uses. A deficit is never positive.
STATISTICS = CHOICES | {
    f"{name}-{how}": replace(
        _past(
            per_step, how, f"{_WORDS[how]} daily {name} of {{variable}} against {{threshold}}", "{}"
        ),
        never_negative=name == "excess",
    )
    for name, per_step in (("excess", _excess), ("deficit", _deficit))
    for how in ("max", "min", "mean")
}


def describe(feature: Feature, unit: str | None) -> str:
    """A feature in plain words, without its period. `unit` is that of its variables."""
    names, shown = " and ".join(feature.variables), f" {unit or ''}".replace("degC", "°C").rstrip()
    words = STATISTICS[feature.statistic].words.format(
        variable=f"the average of {names}" if len(feature.variables) > 1 else names,
        variables=names,
        threshold=f"{feature.threshold or 0:g}{shown}",
        days=feature.days,
    )
    if feature.cap is not None:
        words += f", capped at {feature.cap:g}{shown}"
    if feature.baseline:
        words += f", against {feature.baseline[0]} to {feature.baseline[1]}"
    return words[0].upper() + words[1:]
