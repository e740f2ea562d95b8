"""Records to (region, time) arrays. Two records for one place and time must agree."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, Ints
from agriscale.data.tables import Table, cells
from agriscale.errors import InputError, did_you_mean, some

ABOUT = "about_"  # before a column's name, for the coordinate that holds it by region
_RECORDS_AT_ONCE = 1_000_000


class Pivot:
    """Where each record of a table goes. Regions and times come out sorted.

    Without a region column the whole table is one place.
    """

    def __init__(
        self,
        table: Table,
        region_column: str | None,
        times: Ints,
        label: Callable[[int], str] = str,
    ) -> None:
        self.table, self._label = table, label
        ids, codes = (
            table.ids(region_column) if region_column else (["all"], np.zeros(len(table), int))
        )
        order = np.argsort(np.array(ids, dtype=object))
        self.regions = [ids[position] for position in order]
        self.times = np.sort(pd.unique(times))
        table.source.location.limits.check_table(
            f"{table.name}, laid out as {len(ids):,} regions by {len(self.times):,} times,",
            8 * len(ids) * len(self.times),
        )
        narrowest = np.int32 if len(ids) * len(self.times) < 2**31 else np.int64
        slots: Any = (np.argsort(order) * len(self.times)).astype(narrowest)[codes]
        self._slots: Ints = slots
        for first in range(0, len(times), _RECORDS_AT_ONCE):
            block = slice(first, first + _RECORDS_AT_ONCE)
            self._slots[block] += np.searchsorted(self.times, times[block])
        taken = np.zeros(len(ids) * len(self.times), dtype=bool)
        taken[self._slots] = True
        self._has_repeats = np.count_nonzero(taken) < len(times)

    def spread(self, column: str, values: Floats | None = None) -> Floats:
        """One column as a (region, time) array, with NaN where there is no record."""
        values = self.table.numbers(column) if values is None else values
        array = np.full(len(self.regions) * len(self.times), np.nan)
        if self._has_repeats:
            known = np.flatnonzero(np.isfinite(values))
            array[self._slots[known]] = values[known]
            self._check_repeats(column, values, known, array)
        else:
            array[self._slots] = values
        return array.reshape(len(self.regions), -1)

    def spread_any(self, values: Floats) -> Floats:
        """As `spread`, for values that repeated records need not agree on."""
        array, known = np.full(len(self.regions) * len(self.times), np.nan), np.isfinite(values)
        array[self._slots[known]] = values[known]
        return array.reshape(len(self.regions), -1)

    def dataset(self, variables: dict[str, Floats]) -> xr.Dataset:
        return by_region_and_year(variables, self.regions, self.times)

    def about(self, columns: Iterable[str]) -> dict[str, tuple[str, np.ndarray]]:
        """Coordinates from columns that say one thing of each region, such as its state."""
        return {ABOUT + named: ("region", self._text_by_region(named)) for named in columns}

    def _text_by_region(self, named: str) -> np.ndarray:
        table, region = self.table, self._slots // len(self.times)
        if (column := table.find(named, None, [named])) is None:
            raise InputError(
                f"{table.name} has no column {named!r}, which the job names."
                f"{did_you_mean(named, table.headers)} {table.on_offer()}"
            )
        texts, codes = table.labels(column)
        filled = np.flatnonzero((texts != "")[codes])
        first = np.full(len(self.regions), -1)
        first[region[filled[::-1]]] = filled[::-1]
        if (differ := filled[codes[filled] != codes[first[region[filled]]]]).size:
            one, other = first[region[differ[0]]], differ[0]
            raise InputError(
                f"{table.place(one, other)}: region "
                f"{self.regions[region[one]]} has both {texts[codes[one]]!r} and "
                f"{texts[codes[other]]!r} in column {column!r}. Give each region one value."
            )
        return np.where(first >= 0, texts[codes[first]], "")

    def _check_repeats(self, column: str, values: Floats, known: Ints, array: Floats) -> None:
        table, slots = self.table, self._slots[known]
        if (clash := array[slots] != values[known]).any():
            same = known[slots == slots[clash.argmax()]]
            one, other = same[0], same[np.argmax(values[same] != values[same[0]])]
            region, time = divmod(self._slots[one], len(self.times))
            raise InputError(
                f"{table.place(one, other)}: duplicate records for region {self.regions[region]} "
                f"in {self._label(self.times[time])} disagree on {column} ({values[one]:g} and "
                f"{values[other]:g}). {self._how_to_part(one, other)}"
            )
        if repeats := len(known) - np.count_nonzero(np.isfinite(array)):
            table.notes.say(f"{table.name}: {repeats:,} repeated records of {column} count once.")

    def _how_to_part(self, one: int, other: int) -> str:
        table = self.table
        differing = [
            header
            for header in table.headers[:60]
            if table.column(header)[one] != table.column(header)[other]
            and not table.holds_numbers(header)
        ]
        return (f"They also differ in {some(differing)}. " if differing else "") + (
            f"Remove one, pick one series with {table.section}.where, or name a column that tells "
            f"the regions apart with {table.section}.region."
        )


def about_numbers(panel: xr.Dataset, column: str) -> Floats:
    """A region column of a panel as numbers; NaN for a region without one."""
    texts = pd.Series(panel[ABOUT + column].values, dtype="string[pyarrow]")
    missing = cells.is_missing(texts, ())
    try:
        return cells.parse_numbers(texts, cells.evident_decimal(texts) or ".", missing)
    except cells.BadCell as bad:
        raise InputError(
            f"Region {panel.region.values[bad.position]} has {texts[bad.position]!r} in column "
            f"{column!r}, which is not a number. Correct it."
        ) from None


def by_region_and_year(variables: dict[str, Floats], regions: list[str], years: Ints) -> xr.Dataset:
    coordinates = {"region": np.array(regions, dtype=object), "year": np.asarray(years, np.int64)}
    return xr.Dataset({k: (("region", "year"), v) for k, v in variables.items()}, coordinates)


def within_years(dataset: xr.Dataset, years: list[int] | None, name: str, key: str) -> xr.Dataset:
    kept = dataset if years is None else dataset.sel(year=slice(*years))
    if kept.sizes["year"] == 0:
        raise InputError(
            f"{name} runs from {dataset.year.values[0]} to {dataset.year.values[-1]}, outside "
            f"{key} = {years}. Change {key}."
        )
    return kept


def extent(dataset: xr.Dataset) -> str:
    years = dataset.year.values
    return f"{dataset.sizes['region']:,} regions, {years[0]} to {years[-1]}"
