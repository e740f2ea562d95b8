"""Records to (region, time) arrays. Two records for one place and time must agree."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from agriscale.arrays import Floats, Ints
from agriscale.data.tables import Table
from agriscale.errors import InputError, did_you_mean, some

ABOUT = "about_"  # before a column's name, for the coordinate that holds it by region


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
        self.times, time_codes = np.unique(times, return_inverse=True)
        self._slots = np.argsort(order)[codes] * len(self.times) + time_codes
        self._by_slot = np.argsort(self._slots, kind="stable")
        in_order = self._slots[self._by_slot]
        self._repeats = np.flatnonzero(in_order[1:] == in_order[:-1])

    def spread(self, column: str, values: Floats | None = None) -> Floats:
        """One column as a (region, time) array, with NaN where there is no record."""
        values = self.table.numbers(column) if values is None else values
        known = self._by_slot[np.isfinite(values[self._by_slot])]
        if self._repeats.size:
            self._check_repeats(column, values, known)
        array = np.full(len(self.regions) * len(self.times), np.nan)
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
                f"{did_you_mean(named, table.headers)} Its columns are: {some(table.headers, 20)}."
            )
        texts, codes = table.labels(column)
        filled = np.flatnonzero((texts != "")[codes])
        first = np.full(len(self.regions), -1)
        first[region[filled[::-1]]] = filled[::-1]
        if (differ := filled[codes[filled] != codes[first[region[filled]]]]).size:
            one, other = first[region[differ[0]]], differ[0]
            raise InputError(
                f"{table.name}, rows {table.raw.rows[one]} and {table.raw.rows[other]}: region "
                f"{self.regions[region[one]]} has both {texts[codes[one]]!r} and "
                f"{texts[codes[other]]!r} in column {column!r}. Give each region one value."
            )
        return np.where(first >= 0, texts[codes[first]], "")

    def _check_repeats(self, column: str, values: Floats, known: Ints) -> None:
        table, first, second = self.table, known[:-1], known[1:]
        clash = (self._slots[first] == self._slots[second]) & (values[first] != values[second])
        if clash.any():
            one, other = first[clash.argmax()], second[clash.argmax()]
            region, time = divmod(self._slots[one], len(self.times))
            raise InputError(
                f"{table.name}, rows {table.raw.rows[one]} and {table.raw.rows[other]}: duplicate "
                f"records for region {self.regions[region]} in {self._label(self.times[time])} "
                f"disagree on {column} ({values[one]:g} and {values[other]:g}). Remove one, pick "
                f"one series with {table.section}.where, or name a column that tells the regions "
                f"apart with {table.section}.region."
            )
        table.notes.say(f"{table.name}: {self._repeats.size:,} repeated records count once.")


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
