"""Features of each season, taken from a record that arrives in blocks of time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from agriscale.arrays import Floats
from agriscale.weather.reducers import Reducer
from agriscale.weather.seasons import Period, TimeAxis
from agriscale.weather.statistics import STATISTICS, Feature


class Window(NamedTuple):
    """The steps `start:stop` of a record, which give one feature of one year."""

    feature: Feature
    year: int
    start: int
    stop: int


class Block(NamedTuple):
    """The steps `start:stop` of each variable, as (step, place) arrays."""

    start: int
    stop: int
    values: Mapping[str, Floats]


def find_windows(
    features: Iterable[Feature], axis: TimeAxis, season: Period, years: Sequence[int] | None = None
) -> list[Window]:
    """The windows that the record holds in full, in order of their start."""
    first, last = years or (0, 9999)
    windows = [
        Window(feature, year, *span)
        for feature in features
        for year in axis.season_years()
        if first <= year <= last and (span := axis.span(feature.period, year, season))
    ]
    return sorted(windows, key=lambda window: window.start)


def reduce_windows(
    windows: Sequence[Window], blocks: Iterable[Block]
) -> Iterator[tuple[int, Floats]]:
    """Yield each window's number with its value at every place, as soon as it is complete.

    Windows and blocks are both in order of their start, and the blocks cover every window.
    """
    open_windows: dict[int, Reducer] = {}
    upcoming = 0
    for block in blocks:
        while upcoming < len(windows) and windows[upcoming].start < block.stop:
            feature = windows[upcoming].feature
            open_windows[upcoming] = STATISTICS[feature.statistic].reducer(feature)
            upcoming += 1
        for number in list(open_windows):
            feature, _, start, stop = windows[number]
            steps = slice(max(start - block.start, 0), stop - block.start)
            inputs = [block.values[variable][steps] for variable in feature.variables]
            open_windows[number].add(STATISTICS[feature.statistic].per_step(feature, *inputs))
            if stop <= block.stop:
                yield number, open_windows.pop(number).result()
