"""A grid's times: their dates in any CF calendar, and which hours make up which day."""

import re
from dataclasses import dataclass
from datetime import timedelta

import cftime
import numpy as np
import xarray as xr

from agriscale.arrays import Floats, Ints
from agriscale.data.grids.axes import read_bounds
from agriscale.errors import InputError
from agriscale.weather.seasons import Step

MINUTES_A_DAY = 1440
_EPOCH = "minutes since 1900-01-01"
_CALENDARS = {"gregorian": "standard", "proleptic_gregorian": "standard", "365_day": "noleap"}
_CALENDARS |= {"360": "360_day", "366_day": "all_leap"}


@dataclass(frozen=True)
class Times:
    """Each step's date as YYYYMMDD. `minutes` and their `bounds` are counted from 1900."""

    stamps: Ints
    calendar: str = "standard"
    step: Step | None = None  # where the file itself shows it
    minutes: Ints | None = None
    bounds: Ints | None = None


def read_times(dataset: xr.Dataset, dimension: str, file: str) -> Times:
    """Bounds, if any, outrank the time stamp."""
    time = dataset[dimension]
    units = str(time.attrs.get("units", ""))
    calendar = str(time.attrs.get("calendar", "standard")).casefold()
    try:
        values = time.values.astype(np.float64)
        if not (values.size and np.isfinite(values).all()):
            raise ValueError("a time is missing")
        own = "360_day" if calendar == "360" else calendar
        times = _decode(values, read_bounds(dataset, dimension), units, own, dimension)
        if not (1_00_00 < times.stamps.min() <= times.stamps.max() < 9990_00_00):
            raise ValueError("a year is out of range")
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"{file}: the times in {dimension!r} cannot be read (units {units!r}, calendar "
            f"{calendar!r}: {error}). Give them CF units, such as 'days since 1980-01-01'."
        ) from None
    return times


def stamps_of_days(days: Ints, calendar: str) -> Ints:
    """The dates of days counted from 1900."""
    distinct, codes = np.unique(days, return_inverse=True)
    dates = cftime.num2date(distinct * MINUTES_A_DAY, _EPOCH, _proleptic(calendar))
    return np.array([date.year * 10000 + date.month * 100 + date.day for date in dates])[codes]


def _proleptic(calendar: str) -> str:
    return "proleptic_gregorian" if calendar == "standard" else calendar


def _decode(
    values: Floats, bounds: Floats | None, units: str, calendar: str, dimension: str
) -> Times:
    usual = _CALENDARS.get(calendar, calendar)
    cftime.datetime(2000, 1, 1, calendar=usual)
    middles = values if bounds is None else bounds.mean(axis=1)
    if np.abs(middles).max() > 1e18:
        raise ValueError("a time is out of range")
    if " since " not in units and dimension.casefold() == "year":
        return Times(values.astype(np.int64) * 10000 + 101, step="year")
    if start := re.match(r"(month|year)s since (\d{1,4})(?:-(\d\d?))?", units):
        elapsed = np.floor(middles * (12 if start[1] == "year" else 1) + 1e-6).astype(np.int64)
        months = 12 * int(start[2]) + int(start[3] or 1) - 1 + elapsed
        return Times(
            months // 12 * 10000 + (months % 12 + 1) * 100 + 1,
            usual,
            None if len(months) > 1 or start[1] == "year" else "month",
        )

    def in_minutes(numbers: Floats) -> Ints:
        """Time runs evenly, so the first date and the length of the unit give all the others."""
        unit, since = units.split(" since ", 1)
        nanoseconds = (
            unit.strip().casefold() == "nanoseconds"
        )  # as xarray writes, and cftime does not read
        numbers, own = (
            (numbers / 1e3, f"microseconds since {since}") if nanoseconds else (numbers, units)
        )
        first = np.floor(numbers.min())
        date, later = cftime.num2date([first, first + 1000], own, calendar)
        date = cftime.datetime(*date.timetuple()[:6], date.microsecond, calendar=_proleptic(usual))
        length = (later - cftime.num2date(first, own, calendar)) / timedelta(minutes=1000)
        return np.round(cftime.date2num(date, _EPOCH) + (numbers - first) * length).astype(np.int64)

    minutes, spans = in_minutes(values), None if bounds is None else in_minutes(bounds)
    dated = minutes if spans is None else spans.sum(axis=1) // 2
    step: Step | None = None
    if spans is not None:
        days = np.diff(spans).ravel() / MINUTES_A_DAY
        step = (
            "month"
            if ((days >= 27) & (days <= 31)).all()
            else "year"
            if (days > 31).all() and len(days) == 1
            else None
        )
    return Times(stamps_of_days(dated // MINUTES_A_DAY, usual), usual, step, minutes, spans)
