"""The tables of a ratemaking job: loss experience, observed premiums and auxiliary variables."""

import re
from fnmatch import fnmatchcase
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot, about_numbers, extent, within_years
from agriscale.data.region_ids import id_key
from agriscale.data.section import Number
from agriscale.data.settings import Cell, Names, TableSource, YearRange
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.errors import InputError, counted, some, which

_LOSS_NAMES = ("loss", "indemnity", "losses", "indemnities", "claims")
_EXPOSURE_NAMES = ("exposure", "liability", "liabilities", "sum_insured")
_NEGATIVE = "is negative. Correct it, or list it under `missing` if it stands for no value"
_NO_COUNTY = re.compile(r"\d\d(000|998|999)")


class Experience(TableSource):
    region: str | None = None
    year: str | None = None
    loss: str | None = None
    loss_cost: str | None = None
    exposure: str | None = None
    a: str | None = None
    b: str | None = None
    years: YearRange | None = None
    exclude: list[Cell] = Field(default=[])

    @model_validator(mode="after")
    def _one_measure_of_loss(self) -> Self:
        if self.loss and self.loss_cost:
            raise ValueError("name loss or loss_cost, not both")
        return self


class Quotes(TableSource):
    attach: str | None = None
    limit: str | None = None
    share: str | None = None
    premium: str | None = None


class Auxiliary(TableSource):
    year: str | None = None
    variables: Names
    alpha: list[Number] | None = None

    @model_validator(mode="after")
    def _a_weight_for_each(self) -> Self:
        if self.alpha is not None and (
            len(self.alpha) != len(self.variables) or not any(self.alpha)
        ):
            raise ValueError("alpha needs a number for each of the variables, not all 0")
        return self


def read_experience(source: Experience, notes: Notes) -> xr.Dataset:
    """`loss_cost` and `exposure` on (region, year), both NaN in a year without experience."""
    named = [source.region, source.year, source.loss, source.loss_cost, source.exposure]
    table = read_table(source, "experience", notes, [*named, *_LOSS_NAMES, *_EXPOSURE_NAMES])
    region = table.require("region", source.region, REGION_NAMES)
    year = table.require("year", source.year, YEAR_NAMES)
    measure = "loss_cost" if source.loss_cost else "loss"
    columns = {
        "loss": table.require(measure, source.loss_cost or source.loss, _LOSS_NAMES),
        "exposure": table.require("exposure", source.exposure, _EXPOSURE_NAMES),
    }
    _exclude(table, region, source)
    pivot = Pivot(table, region, table.whole_numbers(year, 0, 9999))
    arrays = {name: pivot.spread(each, not_negative(table, each)) for name, each in columns.items()}
    factors = {name: column for name in "ab" if (column := getattr(source, name))}
    dataset = pivot.dataset(arrays).assign_coords(pivot.about(factors.values()))
    dataset = within_years(dataset, source.years, table.name, "experience.years")

    loss, exposure = dataset["loss"].values, dataset["exposure"].values
    known = np.isfinite(loss) & (exposure > 0)
    if not known.any():
        raise InputError(
            f"{table.name} has no row with a loss and an exposure above 0. Check "
            f"experience.{measure} and experience.exposure."
        )
    _say_what_is_left_out(loss, exposure, table)
    exposure = np.where(known, exposure, np.nan)
    loss_cost = np.where(known, loss if source.loss_cost else loss / exposure, np.nan)
    panel = pivot.dataset({}).sel(year=dataset.year)
    panel = panel.assign(
        loss_cost=(("region", "year"), loss_cost), exposure=(("region", "year"), exposure)
    )
    for name, column in factors.items():
        if (bad := ~((values := about_numbers(dataset, column)) > 0)).any():
            raise InputError(
                f"{table.name}, column {column!r}: the factor is missing or not above 0 for "
                f"{which(panel.region.values[bad])}. Give each region one; 1 is neutral."
            )
        panel[name] = ("region", values)
    panel = panel.isel(year=known.any(axis=0))
    notes.say(
        f"{table.name}: {known.sum():,} years of experience of {extent(panel)}, "
        f"{(loss_cost == 0).sum():,} of them without loss (region {region!r}, year {year!r}, "
        f"{measure} {columns['loss']!r}, exposure {columns['exposure']!r})."
    )
    if not source.loss_cost and (count := int((loss_cost > 1).sum())):
        notes.warn(
            f"{table.name}: the loss is above the exposure in {counted(count, 'row')}, which are "
            "kept as they are. Check that both columns are in one unit."
        )
    if "fips" in region.casefold() and (odd := list(filter(_NO_COUNTY.fullmatch, pivot.regions))):
        notes.warn(
            f"{table.name}: {which(odd, 'code')} end in 000, 998 or 999, so are no counties, and "
            'are rated as if they were. Set experience.exclude = ["*000", "*998", "*999"].'
        )
    return panel


def read_quotes(source: Quotes, notes: Notes) -> xr.Dataset:
    """Observed premiums of layers. An empty limit is no limit."""
    table = read_table(
        source, "quotes", notes, [source.attach, source.premium, "attach", "premium"]
    )
    columns = {
        "attach": table.require("attach", source.attach, ["attach", "attachment"]),
        "limit": table.require("limit", source.limit, ["limit"]),
        "share": table.find("share", source.share, ["share"]),
        "premium": table.require("premium", source.premium, ["premium"]),
    }
    values = {"share": np.ones(len(table))}
    for name, column in columns.items():
        if column is None:
            continue
        numbers = values[name] = not_negative(table, column)
        if name == "limit":
            table.refuse(numbers == 0, column, "is no width. Leave it empty for no limit")
            numbers[np.isnan(numbers)] = np.inf
        table.refuse(np.isnan(numbers), column, "is missing. Fill it in, or remove the row")
        if name == "share":
            table.refuse((numbers == 0) | (numbers > 1), column, "is no share. Write 90% as 0.9")
    table.refuse(
        values["premium"] > 2 * values["share"] * values["limit"],
        str(columns["premium"]),
        "is over twice the most that the layer can pay. Give premium, attachment and limit all "
        "as fractions of the exposure",
    )
    notes.say(f"{table.name}: {counted(len(table), 'observed premium')}.")
    return xr.Dataset({f"quote_{name}": ("quote", each) for name, each in values.items()})


def read_auxiliary(source: Auxiliary, years: Ints, notes: Notes) -> xr.DataArray:
    """The variables on (year, variable), with NaN where the table has none."""
    table = read_table(source, "auxiliary", notes, [source.year, *source.variables])
    year = table.require("year", source.year, YEAR_NAMES)
    pivot = Pivot(table, None, table.whole_numbers(year, 0, 9999))
    values = [pivot.spread(table.require("variables", name))[0] for name in source.variables]
    notes.say(f"{table.name}: {some(source.variables)}, {pivot.times[0]} to {pivot.times[-1]}.")
    found = xr.DataArray(np.transpose(values), {"year": pivot.times}, ("year", "variable"))
    return found.reindex(year=years)


def not_negative(table: Table, column: str) -> Floats:
    table.refuse((values := table.numbers(column)) < 0, column, _NEGATIVE)
    return values


def _exclude(table: Table, region: str, source: Experience) -> None:
    if not source.exclude:
        return
    ids, codes = table.ids(region)
    patterns = [str(each) for each in source.exclude]
    matches = np.array(
        [
            [id_key(i) == id_key(p) or fnmatchcase(i.casefold(), p.casefold()) for i in ids]
            for p in patterns
        ]
    )
    for pattern, found in zip(patterns, matches, strict=True):
        if not found.any() and "*" not in pattern:
            raise InputError(
                f"{table.name} has no region {pattern!r}, which experience.exclude names. Correct "
                "it, or remove it."
            )
    excluded: Mask = matches.any(axis=0)
    if excluded.all():
        raise InputError(f"experience.exclude leaves no region of {table.name}. Narrow it.")
    table.keep(~excluded[codes])
    table.notes.say(f"{table.name}: excluded {which(sorted(np.array(ids)[excluded]))}.")


def _say_what_is_left_out(loss: Floats, exposure: Floats, table: Table) -> None:
    uninsured = ~(exposure > 0)
    if count := int(((exposure == 0) & ~(loss > 0)).sum()):
        table.notes.say(f"{table.name}: {counted(count, 'row')} with an exposure of 0 left out.")
    if count := int((uninsured & (loss > 0)).sum()):
        table.notes.warn(
            f"{table.name}: left out {counted(count, 'row')} with a loss but no exposure, since "
            "such a year has no loss cost. Give the exposure, or the rates may be too low."
        )
    if count := int((~uninsured & np.isnan(loss)).sum()):
        table.notes.warn(
            f"{table.name}: left out {counted(count, 'row')} with an exposure but an empty loss. "
            "Write 0 for a year without loss, or the rates will be too high."
        )
