"""Calendars, and which steps of a record make up a period of a season."""

from calendar import month_name
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import cftime
import numpy as np

from agriscale.arrays import Floats, Ints

MonthDay = tuple[int, int]
Step = Literal["day", "month", "year"]


@dataclass(frozen=True)
class Period:
    """From one calendar date to another, both included. Day 31 is the end of any month."""

    start: MonthDay
    end: MonthDay

    @classmethod
    def of_months(cls, months: list[int]) -> "Period":
        return cls((months[0], 1), (months[-1], 31))

    @property
    def whole_months(self) -> bool:
        return self.start[1] == 1 and self.end[1] >= days_in_month(2001, self.end[0], "standard")

    def months(self) -> list["Period"]:
        """The period cut at the ends of months."""
        count = (self.end[0] - self.start[0]) % 12 + 1
        count += 12 * (count == 1 and self.start > self.end)
        numbers = [(self.start[0] + later - 1) % 12 + 1 for later in range(count)]
        starts = [self.start] + [(month, 1) for month in numbers[1:]]
        ends = [(month, 31) for month in numbers[:-1]] + [self.end]
        return list(map(Period, starts, ends))

    def describe(self) -> str:
        (first, start), (last, end) = self.start, self.end
        if self.whole_months:
            return month_name[first] + ("" if first == last else f" to {month_name[last]}")
        ending = "the end of" if end == 31 else end
        return f"{start} {month_name[first]} to {ending} {month_name[last]}"

    def dates(self, year: int, season: "Period") -> tuple[int, int]:
        """First and last date, as YYYYMMDD, in the season that ends in `year`.

        A period is the one that ends within the twelve months up to the season's end.
        """
        end_year = year - (self.end > season.end)
        start_year = end_year - (self.start > self.end)
        return _stamp(start_year, *self.start), _stamp(end_year, *self.end)


@dataclass(frozen=True)
class TimeAxis:
    """The rising dates of a record, as YYYYMMDD. Monthly and yearly steps are dated the 1st."""

    stamps: Ints
    step: Step
    calendar: str = "standard"

    @cached_property
    def days_per_step(self) -> Floats:
        if self.step == "day":
            return np.ones(len(self.stamps))
        months = [(stamp // 10000, stamp // 100 % 100) for stamp in self.stamps.tolist()]
        return np.array([days_in_month(*month, self.calendar) for month in months], dtype=float)

    def season_years(self) -> range:
        """Every year whose season the record could touch."""
        return range(int(self.stamps[0]) // 10000, int(self.stamps[-1]) // 10000 + 3)

    def span(self, period: Period, year: int, season: Period) -> tuple[int, int] | None:
        """The positions `start:stop` of a period; None unless the record has all of its steps."""
        if self.step == "year":
            first, last = _stamp(year, 1, 1), _stamp(year, 12, 31)
        else:
            first, last = period.dates(year, season)
        start, stop = np.searchsorted(self.stamps, [first, last + 1]).tolist()
        return (
            (start, stop)
            if start < stop and stop - start == self.steps_between(first, last)
            else None
        )

    def describe(self) -> str:
        first, last = (format_stamp(stamp, self.step) for stamp in self.stamps[[0, -1]])
        calendar = "" if self.calendar == "standard" else f", {self.calendar} calendar"
        return f"by {self.step}, {first} to {last}{calendar}"

    def steps_between(self, first: int, last: int) -> int:
        """How many steps a full record has from one date to another."""
        if self.step == "year":
            return 1
        first_month, last_month = (12 * (s // 10000) + s // 100 % 100 - 1 for s in (first, last))
        if self.step == "month":
            return last_month - first_month + 1
        lengths = [
            days_in_month(month // 12, month % 12 + 1, self.calendar)
            for month in range(first_month, last_month + 1)
        ]
        return sum(lengths[:-1]) + min(last % 100, lengths[-1]) - min(first % 100 - 1, lengths[0])


@cache
def days_in_month(year: int, month: int, calendar: str) -> int:
    return int(cftime.datetime(max(year, 1), month, 1, calendar=calendar).daysinmonth)


def format_stamp(stamp: int, step: Step = "day") -> str:
    date = f"{stamp // 10000:04d}-{stamp // 100 % 100:02d}-{stamp % 100:02d}"
    return date[: {"year": 4, "month": 7, "day": 10}[step]]


def infer_step(stamps: Ints, if_alone: Step = "day") -> Step:
    """Whether dates are of days, months or years. A month or a day of 00 settles it."""
    distinct = np.unique(stamps)
    if not (distinct % 100).any():
        return "month" if (distinct % 10000).any() else "year"
    if len(distinct) == 1:
        return if_alone
    if len(np.unique(distinct // 100)) < len(distinct):
        return "day"
    if len(np.unique(distinct // 10000)) == len(distinct) and len(set(distinct // 100 % 100)) == 1:
        return "year"
    return "month"


def on_axis(stamps: Ints, step: Step) -> Ints:
    """Dates as a `TimeAxis` holds them."""
    if step == "day":
        return stamps
    return stamps // 100 * 100 + 1 if step == "month" else stamps // 10000 * 10000 + 101


def _stamp(year: int, month: int, day: int) -> int:
    return year * 10000 + month * 100 + day
