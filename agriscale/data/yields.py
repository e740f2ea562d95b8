"""A table of yields, to `yield` and `area` on (region, year)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from agriscale.arrays import Floats
from agriscale.data.delimited import plain_name
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot, extent, within_years
from agriscale.data.settings import Yields
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.errors import InputError, counted

_NEGATIVE = "is negative. Correct it, or list it under `missing` if it stands for no value"


def read_yields(source: Yields, notes: Notes, region_columns: Sequence[str] = ()) -> xr.Dataset:
    table = read_table(source, "yields", notes, [source.region, source.year, source.value, "yield"])
    region = table.require("region", source.region, REGION_NAMES)
    year = table.require("year", source.year, YEAR_NAMES)
    columns = {"yield": table.require("value", source.value, _yield_names(table))}
    if (
        table.origin.agency
        and not source.value
        and "yield" not in " ".join(table.origin.variables).casefold()
    ):
        notes.warn(f"{table.name} holds {table.origin.variables[0]}, which is not a yield.")
    if area := table.find("area", source.area):
        columns["area"] = area

    pivot = Pivot(table, region, table.whole_numbers(year, 1000, 9999))
    arrays = {}
    for name, column in columns.items():
        values = table.numbers(column)
        table.refuse(values < 0, column, _NEGATIVE)
        arrays[name] = pivot.spread(column, values)
    dataset = within_years(pivot.dataset(arrays), source.years, table.name, "yields.years")
    yields = dataset["yield"].values
    _settle_zeros(yields, dataset["area"].values if area else None, source, table)
    if not np.isfinite(yields).any():
        raise InputError(
            f"{table.name} has no yield in column {columns['yield']!r}. Check yields.value."
        )
    notes.say(
        f"{table.name}: {np.isfinite(yields).sum():,} yields of {extent(dataset)} (region "
        f"{region!r}, year {year!r}, value {columns['yield']!r}, "
        + (f"area {area!r})." if area else "no area: every region has exposure 1).")
    )
    if not area and source.price != 1:
        notes.warn("yields.price has no effect without yields.area: every region has exposure 1.")
    return dataset.assign_coords(pivot.about(region_columns))


def _yield_names(table: Table) -> list[str]:
    """A column called yield, or the only one with that word in its name, or `value`."""
    if table.origin.agency:
        return ["yield", "value"]
    like_yield = [h for h in table.headers if {"yield", "yields"} & set(plain_name(h).split("_"))]
    return ["yield", *(like_yield if len(like_yield) == 1 else [] if like_yield else ["value"])]


def _settle_zeros(yields: Floats, area: Floats | None, source: Yields, table: Table) -> None:
    """A zero is a total loss, or an agency's way to say that nothing was harvested for grain."""
    zero = yields == 0
    if source.zero_yield == "auto":
        unharvested = zero & ~(area > 0) if area is not None else np.zeros_like(zero)
    else:
        unharvested = zero & (source.zero_yield == "missing")
    yields[unharvested] = np.nan
    tell = table.notes.warn if source.zero_yield == "auto" else table.notes.say
    if count := int(unharvested.sum()):
        tell(
            f"{table.name}: {counted(count, 'yield')} of 0 taken as nothing harvested, and left "
            'out. Set yields.zero_yield = "loss" if they are total losses.'
        )
    if count := int((zero & ~unharvested).sum()):
        tell(
            f"{table.name}: {counted(count, 'yield')} of 0 taken as total loss. Set "
            'yields.zero_yield = "missing" if they mean that nothing was grown.'
        )
