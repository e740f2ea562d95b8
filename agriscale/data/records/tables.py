"""Weather by place: a table with a row for each day, month or year."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Ints, last_known
from agriscale.data.delimited import plain_name
from agriscale.data.notes import Notes
from agriscale.data.pivot import Pivot
from agriscale.data.places import degrees_in
from agriscale.data.records.features import check_renamed, choose_variables
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import Weather
from agriscale.data.tables import DATE_NAMES, REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.data.tables.agencies.common import USUAL_VARIABLES
from agriscale.data.tables.table import DAY_NAMES, DAY_OF_YEAR_NAMES, MONTH_NAMES, STATION_NAMES
from agriscale.data.units import Variable, describe_variable, unit_in_header
from agriscale.errors import InputError, counted, some, which
from agriscale.weather.seasons import (
    Step,
    TimeAxis,
    days_in_month,
    format_stamp,
    infer_step,
    on_axis,
)
from agriscale.weather.windows import Block, Window, reduce_windows

_PLACES = dict.fromkeys(STATION_NAMES, "stations") | {"climdiv": "divisions", None: "one place"}
_FAR_MOVE = 0.25  # degrees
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
    places: str | None = None  # what they are, where the file shows it: stations, divisions, ...
    centres: Floats | None = None  # (region, 2): latitude and longitude
    has_moved: bool = False

    def by_place(self, windows: Sequence[Window]) -> Floats:
        """Each window's value at each place."""
        result = np.empty((len(windows), len(self.regions)))
        record = [Block(0, len(self.axis.stamps), self.values)]
        for number, values in reduce_windows(windows, record):
            result[number] = values
        return result

    def on(self, regions: list[str], axis: TimeAxis) -> "WeatherTable":
        """The same weather among more places and steps."""
        number = {id_key(region): position for position, region in enumerate(regions)}
        own = np.array([number[id_key(region)] for region in self.regions])
        slots, values = np.ix_(np.searchsorted(axis.stamps, self.axis.stamps), own), {}
        for name, array in self.values.items():
            values[name] = np.full((len(axis.stamps), len(regions)), np.nan)
            values[name][slots] = array
        centres = None
        if self.centres is not None:
            centres = np.full((len(regions), 2), np.nan)
            centres[own] = self.centres
        return replace(self, axis=axis, regions=regions, values=values, centres=centres)


def merge_tables(one: WeatherTable, other: WeatherTable) -> WeatherTable:
    """Two sources as one, for a feature that takes a variable from each."""
    regions = sorted(spellings([*one.regions, *other.regions]).values())
    axis = replace(one.axis, stamps=np.union1d(one.axis.stamps, other.axis.stamps))
    one, other = one.on(regions, axis), other.on(regions, axis)
    centres = other.centres if one.centres is None else one.centres
    if one.centres is not None and other.centres is not None:
        centres = np.where(np.isnan(one.centres), other.centres, one.centres)
    name, variables = f"{one.name} with {other.name}", one.variables | other.variables
    return replace(
        one, name=name, variables=variables, values=one.values | other.values, centres=centres
    )


def read_weather_table(
    source: Weather, asked: Collection[str], notes: Notes, lone_step: Step = "day"
) -> WeatherTable:
    """`asked` holds the variables that features name. `lone_step` is that of a single date."""
    named = [source.region, source.year, source.month, source.date, *(source.variables or ())]
    table = read_table(source, "weather", notes, [*named, *DATE_NAMES, *MONTH_NAMES])
    if source.accumulation:
        raise InputError(
            f"weather.accumulation is for grids, and {table.name} is a table. Remove it."
        )
    region = table.find("region", source.region, REGION_NAMES)
    step, stamps, time_columns = _read_times(table, source, lone_step)
    pivot = Pivot(table, region, stamps, lambda stamp: format_stamp(stamp, step))
    axis = TimeAxis(pivot.times, step)

    columns = _variable_columns(table, source, asked, {region, *time_columns})
    usual = [name for name in USUAL_VARIABLES if name in table.origin.variables]
    usual = [source.rename.get(name, name) for name in usual]
    variables, values = {}, {}
    for name in choose_variables(source, table.name, list(columns), asked, usual):
        variables[name], values[name] = _read_variable(name, columns[name], pivot, axis, source)
    kind = table.origin.places or _PLACES.get(plain_name(region) if region else None)
    noun = kind[:-1] if kind and kind in ("stations", "divisions", "points") else "region"
    where = counted(len(pivot.regions), noun) + (
        "" if table.origin.agency else f" (column {region!r})"
    )
    notes.say(
        f"{table.name}: {some((v.describe() for v in variables.values()), 12)} for "
        f"{where if region else 'one place'}, {axis.describe()}."
    )
    return WeatherTable(table.name, axis, variables, pivot.regions, values, kind, *_centres(pivot))


def _read_variable(
    name: str, columns: list[str], pivot: Pivot, axis: TimeAxis, source: Weather
) -> tuple[Variable, Floats]:
    """One column's values, or the average of a low's and a high's."""
    table, arrays = pivot.table, []
    for column in columns:
        given = source.units.get(name) or source.units.get(column)
        stated = table.origin.units.get(column) or unit_in_header(column)
        variable = describe_variable(name, table.name, axis.step, stated, given, plain_name(column))
        variable = replace(variable, valid=source.valid.get(name))
        arrays.append(
            variable.convert(np.ascontiguousarray(pivot.spread(column).T), axis.days_per_step)
        )
    if len(arrays) > 1:
        table.notes.say(f"{table.name}: {name} is the average of {' and '.join(columns)}.")
    return variable, arrays[0] if len(arrays) == 1 else np.mean(arrays, axis=0)


def _centres(pivot: Pivot) -> tuple[Floats | None, bool]:
    """Each place's latest coordinates, if the table has any, and whether any place has moved."""
    table = pivot.table
    if (degrees := degrees_in(table)) is None:
        return None, False
    tracks = np.stack([pivot.spread_any(each) for each in degrees], axis=1)
    centres = last_known(tracks)
    moves = np.nan_to_num(abs(tracks - centres[..., None])).max(axis=(1, 2))
    if (far := np.flatnonzero(moves > _FAR_MOVE)).size:
        table.notes.warn(
            f"{table.name}: {which([pivot.regions[n] for n in far], 'place')} moved by more than "
            f"{_FAR_MOVE} degrees. The latest coordinates are used."
        )
    return centres, bool(moves.any())


def _variable_columns(
    table: Table, source: Weather, asked: Collection[str], keys: set[str | None]
) -> dict[str, list[str]]:
    """The columns of each variable on offer, under the name that the job uses for it."""
    own_name = {new: old for old, new in source.rename.items()}
    check_renamed(
        source,
        table.name,
        {*table.headers, *(n for n in source.rename if table.find("rename", None, [n]))},
    )
    columns = {}
    for name in (
        *(source.variables or ()),
        *source.rename.values(),
        *source.units,
        *source.valid,
        *asked,
    ):
        if name in source.rename and name not in own_name:
            continue
        if column := table.find("variables", None, [own_name.get(name, name)]):
            columns[name] = [column]
        elif name == "tavg" and {"tmin", "tmax"} <= {*table.origin.variables}:
            columns[name] = ["tmin", "tmax"]
        elif name in (source.variables or ()):
            table.require("variables", name)
    if source.variables or columns.keys() & set(asked):
        return columns
    taken = {column for each in columns.values() for column in each if len(each) == 1}
    if table.origin.agency:
        return {name: [name] for name in table.origin.variables if name not in taken} | columns

    structural = (
        *REGION_NAMES,
        *YEAR_NAMES,
        *DATE_NAMES,
        *MONTH_NAMES,
        *DAY_NAMES,
        *DAY_OF_YEAR_NAMES,
    )
    ruled_out = {plain_name(name) for name in (*source.where, *structural)}
    for header in table.headers:
        plain = plain_name(header)
        is_candidate = (
            header not in {*keys, *taken}
            and plain not in ruled_out
            and not _NOT_WEATHER.search(plain)
        )
        if is_candidate and table.holds_numbers(header):
            columns[plain] = [table.require("variables", header)]
    used = {*keys, *(each[0] for each in columns.values())}
    if unused := [header for header in table.headers if header and header not in used]:
        table.notes.say(f"{table.name}: not taken for weather: {some(unused, 12)}.")
    return dict(sorted(columns.items(), key=lambda item: table.headers.index(item[1][0])))


def _read_times(
    table: Table, source: Weather, lone_step: Step
) -> tuple[Step, Ints, list[str | None]]:
    """The step, each record's date, and the columns that they came from."""
    date = table.find("date", source.date, () if source.year else DATE_NAMES)
    if date is not None:
        stamps = table.dates(date, source.date_format)
        _refuse_hours(table, date, stamps)
        step = infer_step(stamps, lone_step)
        return step, on_axis(stamps, step), [date]
    year = table.find("year", source.year, YEAR_NAMES)
    if year is None:
        raise InputError(
            f"{table.name} has no column that is plainly the date or the year. Name it with "
            f"weather.date or weather.year. {table.on_offer()}"
        )
    years = table.whole_numbers(year, 1000, 9999)
    month = table.find("month", source.month, MONTH_NAMES)
    if month is None:
        if day := table.find("day", source.day, (*DAY_OF_YEAR_NAMES, *DAY_NAMES)):
            return "day", _from_day_of_year(table, years, day), [year, day]
        return "year", years * 10000 + 101, [year]
    months = years * 100 + table.months(month)
    day = table.find("day", source.day, DAY_NAMES)
    if day is None:
        return "month", months * 100 + 1, [year, month]
    days = table.whole_numbers(day, 1, 31)
    distinct, codes = np.unique(months, return_inverse=True)
    lengths = np.array([days_in_month(*divmod(int(m), 100), "standard") for m in distinct])
    table.refuse(days > lengths[codes], day, "is not a day of its month. Remove the row")
    return "day", months * 100 + days, [year, month, day]


def _from_day_of_year(table: Table, years: Ints, column: str) -> Ints:
    new_year = (years - 1970).astype("datetime64[Y]")
    dates = new_year.astype("datetime64[D]") + (table.whole_numbers(column, 1, 366) - 1)
    table.refuse(dates >= new_year + 1, column, "is not a day of its year. Remove the row")
    months = dates.astype("datetime64[M]")
    return years * 10000 + (months.astype(int) % 12 + 1) * 100 + (dates - months).astype(int) + 1


def _refuse_hours(table: Table, column: str, stamps: Ints) -> None:
    """Hours whose readings happen to agree would otherwise pass for one day."""
    texts, codes = table.distinct(column)
    if texts.str.contains(":").any() and len(texts) > 1:
        region = table.find("region", getattr(table.source, "region", None), REGION_NAMES)
        places = table.ids(region)[1] if region else np.zeros(len(table), int)
        order = np.lexsort((codes, stamps, places))
        again = (
            (np.diff(places[order]) == 0)
            & (np.diff(stamps[order]) == 0)
            & (np.diff(codes[order]) != 0)
        )
        if again.any():
            raise table.fail(
                order[again.argmax() + 1],
                column,
                "is a second time on one day. Give a row for each day, or give hours as NetCDF",
            )
