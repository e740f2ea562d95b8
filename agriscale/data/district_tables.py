"""The tables of an area-yield job: reference parcels, drought years, the book and farms' yields."""

from typing import Annotated, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from agriscale.arrays import Floats, known_mean
from agriscale.data import keyed
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot, by_region_and_year, extent, within_years
from agriscale.data.section import Number, Positive
from agriscale.data.settings import InputPath, TableSource, Yields
from agriscale.data.tables import REGION_NAMES, Table, cells, read_table
from agriscale.errors import InputError, counted, some

_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "t"), 1.0),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "f"), 0.0),
}
_DISTRICT_NAMES = tuple(name for name in REGION_NAMES if name != "id")


class DistrictYields(Yields):
    parcel: str | None = None
    min_years: Annotated[int, Field(ge=1)] = 5
    trend: Literal["none", "linear", "quadratic", "cubic", "smooth"] = "none"

    @model_validator(mode="after")
    def _parcels_count_alike(self) -> Self:
        if self.parcel and self.area:
            raise ValueError("parcels count alike, so remove area; give insured areas in [book]")
        return self


class Drought(TableSource):
    """A column of flags, in the yields or in a table of its own; or a rule on a feature."""

    path: InputPath | None = None  # type: ignore[assignment]
    region: str | None = None
    year: str | None = None
    column: str | None = None
    feature: str | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _column_or_rule(self) -> Self:
        if (self.feature is None) != (self.below is None):
            raise ValueError('a rule needs both keys, as in feature = "pdsi" and below = -2')
        if self.feature and (self.column or self.path):
            raise ValueError("give either a column of drought years or a rule, not both")
        if not self.path and (self.region or self.year or self.where):
            raise ValueError("region, year and where describe a table of its own; give its path")
        return self


class Farmers(TableSource):
    farmer: str | None = None
    region: str | None = None
    area: str | None = None
    level: str | None = None


class Farms(TableSource):
    farm: str | None = None
    region: str | None = None
    year: str | None = None
    value: str | None = None
    area_yield: Literal["district", "farms"] = "district"
    area_coverage: Annotated[Positive, Field(le=2)] = 0.9
    individual_coverage: Annotated[Positive, Field(le=1)] = 0.75
    min_years: Annotated[int, Field(ge=3)] = 10


def read_parcels(source: DistrictYields, notes: Notes, about: list[str]) -> xr.Dataset:
    """A district's yield is the plain mean of its reference parcels."""
    table = read_table(source, "yields", notes, [source.parcel, source.value, "yield"])
    region = keyed.region_key(table, table.require("region", source.region, _DISTRICT_NAMES))
    parcel = keyed.pair_key(region, keyed.text_key(table, table.require("parcel", source.parcel)))
    year, column = (
        keyed.year_key(table, source.year),
        table.require("value", source.value, ["yield"]),
    )
    yields = keyed.spread(table, [parcel, year], column, keyed.not_negative(table, column))
    if source.zero_yield == "missing":
        yields[yields == 0] = np.nan
    elif source.zero_yield == "auto" and (zeros := int((yields == 0).sum())):
        notes.warn(
            f"{table.name}: {counted(zeros, 'yield')} of 0 taken as total loss. Set "
            'yields.zero_yield = "missing" if they mean that nothing was grown.'
        )
    owner = keyed.positions(parcel.values[:, 0], region.values)
    parts = np.split(yields, np.flatnonzero(np.diff(owner)) + 1)
    means = np.array([known_mean(part, axis=0) for part in parts])
    if partial := sum(
        int((np.isnan(p).any(axis=0) & ~np.isnan(p).all(axis=0)).sum()) for p in parts
    ):
        notes.warn(
            f"{table.name}: in {counted(partial, 'district-year')} some parcels have no yield. The "
            "district's is then the mean of the others."
        )
    dataset = by_region_and_year({"yield": means}, region.values.tolist(), year.values)
    dataset = within_years(dataset, source.years, table.name, "yields.years")
    notes.say(f"{table.name}: the mean of {counted(len(yields), 'parcel')} in {extent(dataset)}.")
    return dataset.assign_coords(Pivot(table, region.column, year.values[year.codes]).about(about))


def read_flags(source: Drought, yields: Yields, panel: xr.Dataset, notes: Notes) -> Floats:
    """1, 0 or NaN on the panel's regions and years. A table without regions serves them all."""
    home: Drought | Yields = source if source.path else yields
    section, told = ("drought", notes) if source.path else ("yields", Notes())
    table = read_table(home, section, told, [source.column, "drought", "yield"])
    if (column := table.find("column", None, [source.column or "drought"])) is None:
        raise InputError(
            f"{table.name} has no column {source.column or 'drought'!r} to tell the drought years. "
            "Name one with drought.column, or give a rule with drought.feature and drought.below. "
            f"{table.on_offer()}"
        )
    keys = [keyed.year_key(table, home.year)]
    by_parcel = getattr(home, "parcel", None)
    if region := table.find("region", home.region, _DISTRICT_NAMES if by_parcel else REGION_NAMES):
        keys.insert(0, keyed.region_key(table, region))
    flags = np.atleast_2d(keyed.spread(table, keys, column, _flags(table, column)))
    rows = np.zeros(panel.sizes["region"], np.int64)
    if region:
        rows = keyed.positions(panel.region.values, keys[0].values)
    notes.say(
        f"{table.name}: drought years from {column!r}{'' if region else ', for every district'}."
    )
    return _on_years(keyed.taken(flags, rows), keys[-1], panel)


def read_book(source: Farmers, notes: Notes) -> xr.Dataset:
    table = read_table(source, "book", notes, [source.farmer, source.area, source.level, "level"])
    region = keyed.region_key(table, table.require("region", source.region, _DISTRICT_NAMES))
    area = table.require("area", source.area, ["area", "acres", "hectares"])
    level = table.require("level", source.level, ["level", "coverage", "coverage_level"])
    areas, levels = table.numbers(area), table.numbers(level)
    table.refuse(~(areas >= 0), area, "is no area. Give a number, 0 or more")
    table.refuse(~((levels > 0) & (levels <= 1)), level, "is no level. Write 0.8 for 80%")
    names = np.array([f"row {row}" for row in table.raw.rows], dtype=object)
    if column := table.find("farmer", source.farmer, ["farmer", "farmer_id", "farm", "name", "id"]):
        farmer = keyed.text_key(table, column)
        names = farmer.values[farmer.codes]
    notes.say(
        f"{table.name}: a book of {counted(len(table), 'row')} in "
        f"{counted(len(region.values), 'district')}, at the levels {some(np.unique(levels), 8)}."
    )
    columns = {
        "farmer": names,
        "region": region.values[region.codes],
        "area": areas,
        "level": levels,
    }
    return xr.Dataset({f"book_{name}": ("book_row", each) for name, each in columns.items()})


def read_farms(source: Farms, panel: xr.Dataset, notes: Notes) -> xr.Dataset:
    table = read_table(source, "farms", notes, [source.farm, source.value, "farm", "yield"])
    region = keyed.region_key(table, table.require("region", source.region, _DISTRICT_NAMES))
    named = table.require("farm", source.farm, ["farm", "farm_id", "farmer", "parcel"])
    farm, year = (
        keyed.pair_key(region, keyed.text_key(table, named)),
        keyed.year_key(table, source.year),
    )
    column = table.require("value", source.value, ["yield"])
    yields = keyed.spread(table, [farm, year], column, keyed.not_negative(table, column))
    notes.say(f"{table.name}: the yields of {counted(len(yields), 'farm')}.")
    if outside := np.setdiff1d(year.values, panel.year.values).tolist():
        notes.warn(f"{table.name}: left out {some(outside)}, for which no district has a yield.")
    return xr.Dataset(
        {
            "farm_region": ("farm_row", farm.values[:, 0]),
            "farm_name": ("farm_row", farm.values[:, 1]),
            "farm_yield": (("farm_row", "year"), _on_years(yields, year, panel)),
        }
    )


def _flags(table: Table, column: str) -> Floats:
    texts, codes = table.distinct(column)
    blank = cells.is_missing(texts, {str(mark).casefold() for mark in table.missing})
    flags = np.where(blank, np.nan, [_FLAGS.get(text.casefold(), -1.0) for text in texts])[codes]
    table.refuse(flags < 0, column, "is no drought flag. Write 1 or 0, or leave it empty")
    return flags


def _on_years(array: Floats, year: keyed.Key, panel: xr.Dataset) -> Floats:
    labelled = xr.DataArray(array, {"year": year.values}, ("row", "year"))
    return labelled.reindex(year=panel.year).values
