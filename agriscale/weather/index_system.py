"""The weather index system of Zhu (2015), section 3.2.3: 72 indices for each period."""

from calendar import month_abbr
from collections.abc import Iterator

from agriscale.weather.seasons import Period
from agriscale.weather.statistics import Feature

INDEX_SYSTEM = "index-system"
_AGGREGATES = {"max": "max", "min": "min", "avg": "mean"}


def index_system(name: str, low: str, high: str, rain: str, period: Period) -> list[Feature]:
    """Features of the whole period and each of its months, named like `name`_NGDL1cot_May."""
    months = period.months()
    periods = {"": period} | {f"_{month_abbr[m.start[0]]}": m for m in months if len(months) > 1}
    return [
        Feature(f"{name}_{index}{suffix}", variables, statistic, part, threshold)
        for suffix, part in periods.items()
        for index, variables, statistic, threshold in _indices(low, high, rain)
    ]


def _indices(
    low: str, high: str, rain: str
) -> Iterator[tuple[str, tuple[str, ...], str, float | None]]:
    for index, variables in (("T", (low, high)), ("P", (rain,))):
        for label, statistic in _AGGREGATES.items():
            yield index + label, variables, statistic, None
    families = [
        (f"{family}{step + 1}", variable, side, float(first + step))
        for family, variable, side, first in (
            ("NGDL", low, "deficit", 0),
            ("DGDL", high, "deficit", 6),
            ("DGDH", high, "excess", 26),
        )
        for step in range(5)
    ]
    families += [("PREH", rain, "excess", 0.1), ("PREL", rain, "deficit", 2.0)]
    for index, variable, side, threshold in families:
        for label, statistic in _AGGREGATES.items():
            if not (index.startswith("PRE") and label == "min"):
                yield index + label, (variable,), f"{side}-{statistic}", threshold
        count = "days-above" if side == "excess" else "days-below"
        yield f"{index}cot", (variable,), count, threshold
