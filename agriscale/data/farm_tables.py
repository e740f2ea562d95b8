"""The tables of a farm-plan job: yields by planting date, prices, policies and phases."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from agriscale.arrays import Ints
from agriscale.data import keyed
from agriscale.data.notes import Notes
from agriscale.data.section import Positive
from agriscale.data.settings import InputPath, TableSource, YearRange
from agriscale.data.tables import Table, cells, read_table
from agriscale.errors import InputError, counted, did_you_mean, some
from agriscale.farm.model import CAT_COVERAGE

ALL_YEARS, NO_COVER = "all", "none"
OniSeason = Literal[
    "JJA", "JAS", "ASO", "SON", "OND", "NDJ", "DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ"
]
_SEASONS: tuple[str, ...] = get_args(OniSeason)  # as they lead up to a harvest year
_IN_YEAR_BEFORE = 6  # NOAA dates a season by its middle month, so NDJ is in the year before
_CROP_NAMES = ("crop", "commodity")


class FarmYields(TableSource):
    year: str | None = None
    crop: str | None = None
    planting: str | None = None
    value: str | None = None
    years: YearRange | None = None


class CropPrices(TableSource):
    year: str | None = None
    crop: str | None = None
    value: str | None = None
    simulate: bool = False
    draws: Annotated[int, Field(ge=1, le=1000)] = 1

    @model_validator(mode="after")
    def _draws_are_simulated(self) -> Self:
        if self.draws > 1 and not self.simulate:
            raise ValueError("draws needs simulate = true")
        return self


class Phases(TableSource):
    """A column of the yields; or with a path, a table of phases or NOAA's ONI file."""

    path: InputPath | None = None  # type: ignore[assignment]
    year: str | None = None
    column: str | None = None
    season: OniSeason = "DJF"
    threshold: Positive = 0.5
    run: Annotated[int, Field(ge=1, le=12)] = 1


def read_yields(source: FarmYields, crops: Sequence[str], notes: Notes) -> xr.Dataset:
    """`yield` on (sowing, year): a sowing is a crop on one planting date."""
    table = read_table(source, "yields", notes, [source.value, "crop", "planting", "yield"])
    crop = _of_crops(table, source.crop, crops)
    column = table.require(
        "planting", source.planting, ["planting", "planting_date", "sowing_date"]
    )
    sowing, year = (
        keyed.pair_key(crop, keyed.text_key(table, column)),
        keyed.year_key(table, source.year),
    )
    column = table.require("value", source.value, ["yield", "value"])
    values = keyed.spread(table, [sowing, year], column, keyed.not_negative(table, column))
    yields = xr.Dataset(
        {
            "yield": (("sowing", "year"), values),
            "sowing_crop": ("sowing", sowing.values[:, 0]),
            "sowing_date": ("sowing", sowing.values[:, 1]),
        },
        {"year": year.values},
    ).sel(year=slice(*(source.years or (0, 9999))))
    if not yields.sizes["year"]:
        raise InputError(
            f"{table.name} has no year within yields.years = {source.years}. Widen it."
        )
    dates = [
        f"{name} on {counted(int((sowing.values[:, 0] == name).sum()), 'date')}" for name in crops
    ]
    first, last = yields.year.values[[0, -1]]
    notes.say(f"{table.name}: {some(dates, 8)}, {first} to {last}.")
    return yields


def read_prices(source: CropPrices, crops: Sequence[str], notes: Notes) -> xr.DataArray:
    table = read_table(source, "prices", notes, [source.value, "crop", "price"])
    crop, year = _of_crops(table, source.crop, crops), keyed.year_key(table, source.year)
    column = table.require("value", source.value, ["price", "value"])
    table.refuse(
        (values := table.numbers(column)) <= 0, column, "is no price. Correct it, or leave it empty"
    )
    notes.say(f"{table.name}: prices from {year.values[0]} to {year.values[-1]}.")
    prices = keyed.spread(table, [crop, year], column, values)
    return xr.DataArray(prices, {"crop": crop.values, "year": year.values}, ("crop", "year"))


def read_policies(source: TableSource, crops: Sequence[str], notes: Notes) -> xr.Dataset:
    headers = ("crop", "policy", "type", "coverage", "premium")
    table = read_table(source, "policies", notes, headers)
    found = {name: table.find(name, None, [name]) or "" for name in headers}
    if absent := [name for name in headers if not found[name]]:
        raise InputError(
            f"{table.name} has no column {absent[0]!r}. It needs {', '.join(headers)}. "
            f"{table.on_offer()}"
        )
    crop, policy, kind = (keyed.text_key(table, found[name]) for name in headers[:3])
    kinds = np.array([text.casefold() for text in kind.values], dtype=object)[kind.codes]
    table.refuse(
        ~np.isin(kinds, ["aph", "crc", "cat"]), kind.column, "is no type. Write aph, crc or cat"
    )
    names, is_cat = policy.values[policy.codes], kinds == "cat"
    reserved = keyed.positions(names, [NO_COVER]) == 0
    table.refuse(reserved, policy.column, "stands for no cover, which needs no row. Rename it")
    repeated = pd.Series(keyed.pair_key(crop, policy).codes).duplicated().to_numpy()
    table.refuse(repeated, policy.column, "is listed twice for this crop. Remove one, or rename it")
    coverage, premium = table.numbers(found["coverage"]), table.numbers(found["premium"])
    coverage = np.where(is_cat & np.isnan(coverage), CAT_COVERAGE, coverage)
    table.refuse(
        ~((coverage > 0) & (coverage <= 1)), found["coverage"], "is no coverage. Write 0.75 for 75%"
    )
    table.refuse(
        is_cat & (coverage != CAT_COVERAGE),
        found["coverage"],
        "is not CAT's, which is 50% of the yield at 55% of the price. Write 0.5, or nothing",
    )
    table.refuse(~(premium >= 0), found["premium"], "is no premium. Give a number, 0 or more")

    owner = keyed.positions(crop.values, crops)
    if (owner < 0).any():
        notes.warn(f"{table.name}: left out {some(crop.values[owner < 0])}, not in [[crops]].")
    owner = owner[crop.codes]
    counts = (f"{(owner == number).sum()} for {name}" for number, name in enumerate(crops))
    notes.say(f"{table.name}: policies, {some(counts)}.")
    columns = {
        "crop": owner,
        "name": names,
        "type": kinds,
        "coverage": coverage,
        "premium": premium,
    }
    if (owner < 0).all():
        raise InputError(f"{table.name} has no policy for {some(crops)}. Check the crops' names.")
    return xr.Dataset({f"policy_{k}": ("policy_row", v[owner >= 0]) for k, v in columns.items()})


def read_phases(source: Phases, yields: FarmYields, years: Ints, notes: Notes) -> np.ndarray:
    """The phase of each year; "" where it is not known."""
    home: Phases | FarmYields = source if source.path else yields
    section, told = ("phases", notes) if source.path else ("yields", Notes())
    table = read_table(home, section, told, [source.column, "phase", "seas", "anom"])
    if table.has("seas", "yr", "anom"):
        return _from_oni(table, source, years)
    if (source.season, source.threshold, source.run) != ("DJF", 0.5, 1):
        raise InputError(
            f"{table.name} is not NOAA's ONI file, so remove phases.season, threshold and run."
        )
    if not (
        column := table.find(
            "column", None, [source.column] if source.column else ["phase", "enso"]
        )
    ):
        raise InputError(
            f"{table.name} has no column {source.column or 'phase'!r}. Name the phases' with "
            f"phases.column, or their file with phases.path. {table.on_offer()}"
        )
    names, codes = table.labels(column)
    marks = {str(mark).casefold() for mark in table.missing}
    # "None" is a common name for the neutral phase.
    blank = cells.is_missing(pd.Series(names, dtype="string"), marks) & (
        keyed.positions(names, ["none"]) < 0
    )
    reserved = (keyed.positions(names, [ALL_YEARS]) == 0)[codes]
    table.refuse(reserved, column, "stands for all years together. Rename that phase")
    year = keyed.year_key(table, home.year)
    found = keyed.spread(table, [year], column, np.where(blank[codes], np.nan, codes))
    phases = {y: names[int(code)] for y, code in zip(year.values, found, strict=True) if code >= 0}
    notes.say(f"{table.name}: phases from {column!r}.")
    return np.array([phases.get(each, "") for each in years], dtype=object)


def _from_oni(table: Table, source: Phases, years: Ints) -> np.ndarray:
    seasons, column = table.texts("seas"), table.require("column", "anom")
    table.refuse(
        ~np.isin(seasons, _SEASONS), table.require("column", "seas"), "is no season. Correct it"
    )
    place = np.array([_SEASONS.index(season) for season in seasons])
    year = keyed.year_key(table, "yr")
    steps = 12 * (year.values[year.codes] + (place < _IN_YEAR_BEFORE)) + place
    step = keyed.Key("season and year", *np.unique(steps, return_inverse=True))
    values = table.numbers(column)
    index = pd.Series(
        keyed.spread(table, [step], column, np.where(abs(values) < 10, values, np.nan)), step.values
    )
    wanted = 12 * years[:, None] + _SEASONS.index(source.season) - np.arange(source.run)
    run = index.reindex(wanted.ravel()).to_numpy().reshape(wanted.shape)
    tests = [
        np.isnan(run).any(axis=1),
        run.min(axis=1) >= source.threshold,
        run.max(axis=1) <= -source.threshold,
    ]
    when = "the year before" if _SEASONS.index(source.season) < _IN_YEAR_BEFORE else "the same year"
    table.notes.say(
        f"{table.name}: NOAA's Oceanic Niño Index. A harvest year is el-nino at "
        f"{source.threshold:g} or more, and la-nina at -{source.threshold:g} or less, in "
        f"{counted(source.run, 'season')} up to {source.season} of {when}."
    )
    return np.select(tests, ["", "el-nino", "la-nina"], "neutral").astype(object)


def _of_crops(table: Table, named: str | None, crops: Sequence[str]) -> keyed.Key:
    """Keep the records of the job's crops, under the job's spelling and in its order."""
    crop = keyed.text_key(table, table.require("crop", named, _CROP_NAMES))
    for name, place in zip(crops, keyed.positions(crops, crop.values), strict=True):
        if place < 0:
            raise InputError(
                f"{table.name} has no row for {name!r}, which [[crops]] names."
                f"{did_you_mean(name, crop.values)} Its crops are: {some(crop.values, 12)}."
            )
    place = keyed.positions(crop.values, crops)
    if (place < 0).any():
        table.notes.say(f"{table.name}: left out {some(crop.values[place < 0])}, not in [[crops]].")
    codes = place[crop.codes]
    table.keep(codes >= 0)
    return keyed.Key(crop.column, np.array(crops, dtype=object), codes[codes >= 0])
