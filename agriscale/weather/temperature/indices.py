"""Degree days and cumulative temperature, and the past seasons to take them on."""

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, Ints, as_floats
from agriscale.errors import InputError
from agriscale.weather.seasons import Period
from agriscale.weather.temperature.climate import Days, bridged
from agriscale.weather.temperature.model import TemperatureModel, as_days, on_calendar

INDICES = ("hdd", "cdd", "cat")
LONGEST_BRIDGE = 3  # days


def temperature_index(temperatures: ArrayLike, index: str, base: float = 18.0) -> Floats:
    """Heating or cooling degree days, or cumulative temperature, over the last axis.

    `base` is in the unit of the temperatures. A season with a missing day is missing.

    >>> float(temperature_index([10, 20, 17], "hdd"))
    9.0
    """
    values = as_floats(temperatures)
    if index not in INDICES:
        raise InputError(f"Unknown index {index!r}. Choose among: {', '.join(INDICES)}.")
    if index != "cat":
        values = np.maximum(base - values if index == "hdd" else values - base, 0)
    return values.sum(axis=-1)


def season_days(period: Period, year: int) -> Days:
    """The days of the season that ends in `year`."""
    first, last = period.dates(year, period)
    days = np.arange(np.datetime64(f"{year - 1:04d}-01-01"), np.datetime64(f"{year + 1:04d}-01-01"))
    stamps = np.char.replace(days.astype(str), "-", "").astype(int)
    return days[(stamps >= first) & (stamps <= last)]


def past_seasons(
    days: ArrayLike,
    temperatures: ArrayLike,
    season: ArrayLike,
    model: TemperatureModel | None = None,
) -> tuple[Ints, Floats]:
    """The record on the calendar dates of `season`: the years in which past seasons end, and their
    temperatures, of shape (years, days).

    With a model, they are moved to the climate of `season`, as burn analysis needs. Gaps of up to
    three days are bridged by straight lines; longer ones stay missing. 29 February is left out of
    a season that lacks it, and 28 February stands in where the past lacks it.
    """
    calendar, series, _ = on_calendar(days, temperatures)
    dates = as_days(season)
    months = dates.astype("datetime64[M]")
    first, last, year = (
        day.astype("datetime64[Y]").astype(int) + 1970 for day in (*calendar[[0, -1]], dates[-1])
    )
    years = np.arange(first, last + 1)
    then = months + 12 * (years[:, None] - year)
    past = np.minimum(then + (dates - months), (then + 1) - np.timedelta64(1, "D"))
    inside = (past[:, 0] >= calendar[0]) & (past[:, -1] <= calendar[-1])
    positions = (past[inside] - calendar[0]).astype(np.int64)
    values = _without_short_gaps(series)[positions]
    if model is not None:
        values += model.climate.smooth_mean(dates) - model.climate.smooth_mean(calendar)[positions]
    return years[inside], values


def _without_short_gaps(series: Floats) -> Floats:
    known = np.isfinite(series)
    if not known.any():
        return series
    position = np.arange(len(series), dtype=float)
    before = np.maximum.accumulate(np.where(known, position, -np.inf))
    after = np.minimum.accumulate(np.where(known, position, np.inf)[::-1])[::-1]
    return np.where(after - before <= LONGEST_BRIDGE + 1, bridged(series), np.nan)
