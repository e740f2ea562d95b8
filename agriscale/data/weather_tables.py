"""Weather in a table by region: a row for each day, month or year."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data.delimited import plain_name
from agriscale.data.features import choose_variables
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot
from agriscale.data.settings import Weather
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.data.units import Variable, describe_variable
from agriscale.errors import InputError, some
from agriscale.weather.seasons import Step, TimeAxis, days_in_month, format_stamp, infer_step
from agriscale.weather.windows import Block, Window, reduce_windows

_DATE_NAMES = ("date", "time", "datetime", "date_time", "timestamp", "year_month")
_MONTH_NAMES, _DAY_NAMES = ("month", "mon", "mo"), ("day", "dy")
# Numbers that are never taken for weather unless the job names them. An index that saw the
# yield would look perfect and be worthless.
_NOT_WEATHER = re.compile(
    r"(^|_)(yields?|acres?|area|production|loss|price|lat|latitude|lon|long|longitude|elev"
    r"|elevation|id|code|fips|ansi|climdiv|state|flag|filled|unnamed|doy)(_|$)|^(index|x|y|)$"
)


@dataclass(frozen=True)
class WeatherTable:
    name: str
    axis: TimeAxis
    variables: dict[str, Variable]
    regions: list[str]
    values: dict[str, Floats]  # (step, region), converted

    def by_region(self, windows: Sequence[Window]) -> tuple[list[str], Floats]:
        result = np.empty((len(windows), len(self.regions)))
        record = [Block(0, len(self.axis.stamps), self.values)]
        for number, values in reduce_windows(windows, record):
            result[number] = values
        return self.regions, result


def read_weather_table(source: Weather, asked: Collection[str], notes: Notes) -> WeatherTable:
    """`asked` holds the variables that the job's features name."""
    named = [source.region, source.year, source.month, source.date, *(source.variables or ())]
    table = read_table(source, "weather", notes, [*named, *_DATE_NAMES, *_MONTH_NAMES])
    region = table.require("region", source.region, REGION_NAMES)
    step, stamps, time_columns = _read_times(table, source)
    pivot = Pivot(table, region, stamps, lambda stamp: format_stamp(stamp, step))
    axis = TimeAxis(pivot.times, step)

    columns = _variable_columns(table, source, asked, {region, *time_columns})
    variables, values = {}, {}
    for name in choose_variables(source, table.name, list(columns), asked):
        given = source.units.get(name)
        variables[name] = describe_variable(name, table.name, step, None, given)
        by_step = np.ascontiguousarray(pivot.spread(columns[name]).T)
        values[name] = variables[name].convert(by_step, axis.days_per_step)
    notes.say(
        f"{table.name}: {some((v.describe() for v in variables.values()), 12)} for "
        f"{len(pivot.regions):,} regions (column {region!r}), {axis.describe()}."
    )
    return WeatherTable(table.name, axis, variables, pivot.regions, values)


def _variable_columns(
    table: Table, source: Weather, asked: Collection[str], keys: set[str | None]
) -> dict[str, str]:
    """The column of each variable on offer, under the name that the job uses for it."""
    columns = {name: table.require("variables", name) for name in source.variables or ()}
    for name in (*source.units, *asked):
        if column := table.find("variables", None, [name]):
            columns[name] = column
    if source.variables or columns.keys() & set(asked):
        return columns
    structural = {*REGION_NAMES, *YEAR_NAMES, *_DATE_NAMES, *_MONTH_NAMES, *_DAY_NAMES}
    taken = {plain_name(name) for name in (*columns, *source.where)} | structural
    for header in table.headers:
        plain = plain_name(header)
        is_candidate = header not in keys and plain not in taken and not _NOT_WEATHER.search(plain)
        if is_candidate and table.holds_numbers(header):
            columns[plain] = table.require("variables", header)
    if unused := [h for h in table.headers if h and h not in {*keys, *columns.values()}]:
        table.notes.say(f"{table.name}: not taken for weather: {some(unused, 12)}.")
    return dict(sorted(columns.items(), key=lambda item: table.headers.index(item[1])))


def _read_times(table: Table, source: Weather) -> tuple[Step, Ints, list[str | None]]:
    """The step, each record's date, and the columns that they came from."""
    date = table.find("date", source.date, () if source.year else _DATE_NAMES)
    if date is not None:
        return (*infer_step(table.dates(date, source.date_format)), [date])
    year = table.find("year", source.year, YEAR_NAMES)
    if year is None:
        raise InputError(
            f"{table.name} has no column that is plainly the date or the year. Name it with "
            f"weather.date or weather.year. Its columns are: {some(table.headers, 20)}."
        )
    years = table.whole_numbers(year, 1000, 9999)
    month = table.find("month", source.month, _MONTH_NAMES)
    if month is None:
        return "year", years * 10000 + 101, [year]
    months = years * 100 + table.months(month)
    day = table.find("day", source.day, _DAY_NAMES)
    if day is None:
        return "month", months * 100 + 1, [year, month]
    days = table.whole_numbers(day, 1, 31)
    distinct, codes = np.unique(months, return_inverse=True)
    lengths = np.array([days_in_month(*divmod(int(m), 100), "standard") for m in distinct])
    table.refuse(days > lengths[codes], day, "is not a day of its month. Remove the row")
    return "day", months * 100 + days, [year, month, day]
