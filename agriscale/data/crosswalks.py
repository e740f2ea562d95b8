"""Tables that join one set of regions to another: larger areas, and codes that have changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from scipy import sparse

from agriscale.arrays import Floats, ratio
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import CodeChanges, Crosswalk
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.errors import InputError, counted, some, which

_TO_NAMES = ("to", "climdiv", "climdiv_id", "climate_division", "division", "station", "station_id")
_OLD_NAMES = ("old", "old_fips", "old_code", "old_id", "from")
_NEW_NAMES = ("new", "new_fips", "new_code", "new_id", "to")


def read_crosswalk(
    source: Crosswalk, places: Sequence[str], of: str, recode: Callable[[str], str], notes: Notes
) -> tuple[list[str], sparse.csr_array]:
    """The regions, and a (region, place) matrix of the weights of the `places` of the file `of`.

    A row adds up to less than 1 if some of its region's places are not in that file.
    """
    own_names = ("postal_fips_id", *REGION_NAMES)
    table = read_table(
        source, "weather.crosswalk", notes, [source.region, source.to, *_TO_NAMES, *own_names]
    )
    to = table.require("to", source.to, _TO_NAMES)
    region = table.require(
        "region", source.region, [n for n in own_names if table.find("region", None, [n]) != to]
    )
    weights = np.ones(len(table))
    if column := table.find("weight", source.weight):
        weights = table.numbers(column)
        table.refuse(~(weights >= 0), column, "is no weight. Give a number from 0 up")
    (own, rows), (targets, columns) = table.ids(region), table.ids(to)
    # A region whose code has changed keeps its old rows only if the new code has none.
    present = {id_key(text) for text in own}
    own = [text if id_key(recode(text)) in present else recode(text) for text in own]
    regions = list(spellings(own).values())
    number = {id_key(text): position for position, text in enumerate(regions)}
    rows = np.array([number[id_key(text)] for text in own])[rows]
    _, once = np.unique(np.c_[rows, columns, weights], axis=0, return_index=True)
    rows, columns, weights = rows[once], columns[once], weights[once]
    weights = np.nan_to_num(ratio(weights, np.bincount(rows, weights)[rows]))

    number = {id_key(text): position for position, text in enumerate(places)}
    found = np.array([number.get(id_key(text), -1) for text in targets])
    if (found < 0).all():
        raise InputError(
            f"{table.name} leads to {some(targets, 3)} (column {to!r}), and {of} has "
            f"{some(places, 3)}. Name the column with the weather's ids in weather.crosswalk.to."
        )
    if absent := [text for text, position in zip(targets, found, strict=True) if position < 0]:
        notes.say(f"{of} lacks {which(absent, 'place')} that {table.name} leads to.")
    notes.say(
        f"{table.name}: {counted(len(regions), 'region')} ({region!r}) take the weather of their "
        f"{to!r}."
    )
    kept = (found[columns] >= 0) & (weights > 0)
    return regions, sparse.csr_array(
        (weights[kept], (rows[kept], found[columns[kept]])), (len(regions), len(places))
    )


@dataclass
class Recoding:
    """Regions' changes of code. Called with an id, it gives the present one."""

    name: str = ""
    changes: dict[str, tuple[str, float]] = field(default_factory=dict)  # key: new id, and year
    in_use: set[str] = field(default_factory=set)  # old keys that now belong to another region

    def __call__(self, region: str) -> str:
        return region if id_key(region) in self.in_use else self._follow(region)

    def join_yields(self, dataset: xr.Dataset, notes: Notes) -> xr.Dataset:
        """One history for each present code. Yields of one year are averaged by their areas."""
        regions, years = dataset.region.values.tolist(), dataset.year.values
        moved = [n for n, region in enumerate(regions) if id_key(region) in self.changes]
        if not moved:
            return dataset
        ids = sorted(spellings([*regions, *(self._follow(regions[n]) for n in moved)]).values())
        number = {id_key(region): position for position, region in enumerate(ids)}
        own = dataset.assign_coords(
            region=np.array([ids[number[id_key(r)]] for r in regions], object)
        )
        joined = own.reindex(
            region=np.array(ids, object), fill_value={str(c): "" for c in own.coords}
        ).copy(deep=True)
        yields, area = joined["yield"].values, joined["area"].values if "area" in joined else None
        dropped, told = [], []
        for region in sorted((regions[n] for n in moved), key=lambda r: self.changes[id_key(r)][1]):
            old, new = number[id_key(region)], number[id_key(self._follow(region))]
            later = years >= self.changes[id_key(region)][1]
            moving = np.isfinite(yields[old])
            if (moving & np.isfinite(yields[new]) & later).any():
                self.in_use.add(id_key(region))
                moving &= ~later
                notes.warn(
                    f"{region} has yields beside {ids[new]} after its change in {self.name}, and "
                    "keeps those."
                )
            else:
                dropped.append(old)
            if unweighted := _merge(yields, area, old, new, moving):
                notes.warn(
                    f"{region} and {ids[new]} both have a yield in {counted(unweighted, 'year')}, "
                    f"with no areas to weigh them by, so {ids[new]} keeps its own. See yields.area."
                )
            for name in joined.coords.keys() - {"region", "year"}:
                joined[name].values[new] = joined[name].values[new] or joined[name].values[old]
            told.append(f"{region} to {ids[new]}")
        notes.say(f"{self.name}: joined the yields of {some(told, 10)}.")
        return joined.isel(region=np.delete(np.arange(len(ids)), dropped))

    def join_weather(self, regions: list[str], values: Floats) -> tuple[list[str], Floats]:
        """A (window, region) array by present code. A region's own weather comes first."""
        ids = list(spellings(map(self, regions)).values())
        if not self.changes:
            return regions, values
        number = {id_key(region): position for position, region in enumerate(ids)}
        joined = np.full((len(values), len(ids)), np.nan)
        for old in sorted(range(len(regions)), key=lambda n: self(regions[n]) != regions[n]):
            new = number[id_key(self(regions[old]))]
            joined[:, new] = np.where(np.isnan(joined[:, new]), values[:, old], joined[:, new])
        return ids, joined

    def _follow(self, region: str) -> str:
        for _ in range(len(self.changes) + 1):
            if id_key(region) not in self.changes:
                return region
            region = self.changes[id_key(region)][0]
        raise InputError(
            f"{self.name} leads from {region} back to itself. Remove one of its changes."
        )


def read_code_changes(source: CodeChanges, notes: Notes) -> Recoding:
    table = read_table(
        source, "code_changes", notes, [source.old, source.new, *_OLD_NAMES, *_NEW_NAMES]
    )
    old, new = (
        table.require("old", source.old, _OLD_NAMES),
        table.require("new", source.new, _NEW_NAMES),
    )
    year = table.find("year", source.year, YEAR_NAMES)
    years = np.nan_to_num(table.numbers(year), nan=np.inf) if year else np.full(len(table), np.inf)
    recoding = Recoding(table.name)
    for record, (before, after) in enumerate(
        zip(_each_id(table, old), _each_id(table, new), strict=True)
    ):
        if id_key(before) != id_key(after) and id_key(
            recoding.changes.setdefault(id_key(before), (after, years[record]))[0]
        ) != id_key(after):
            raise table.fail(
                record,
                old,
                "is split among several codes, and a history cannot be. Keep one of its rows",
            )
    for key in recoding.changes:
        recoding(key)  # a circle is an error whether or not any region is on it
    return recoding


def _each_id(table: Table, column: str) -> list[str]:
    ids, codes = table.ids(column)
    return [ids[code] for code in codes]


def _merge(yields: Floats, area: Floats | None, old: int, new: int, moving: np.ndarray) -> int:
    """Move one region's years to another. Returns how many were lost for want of areas."""
    both = moving & np.isfinite(yields[new])
    weighed = both & (area[old] + area[new] > 0) if area is not None else np.zeros_like(both)
    alone = moving & ~both
    yields[new, alone] = yields[old, alone]
    if area is not None:
        total = area[old] + area[new]
        yields[new, weighed] = (yields[old] * area[old] + yields[new] * area[new])[weighed] / total[
            weighed
        ]
        area[new] = np.where(weighed, total, np.where(alone, area[old], area[new]))
        area[old, moving] = np.nan
    yields[old, moving] = np.nan
    return int((both & ~weighed).sum())
