"""NOAA's station records: GHCN-Daily in its own layouts, and Climate Data Online's exports."""

import re

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.data.delimited import RawTable, plain_name, without_header
from agriscale.data.tables.agencies.common import as_column, field, fixed_width, locate, offer
from agriscale.data.tables.table import Table

_STATION = r"[A-Z]{2}[01CEMNPRSW][\w-]{8}"  # country, network, station
_MONTH_RECORD = re.compile(_STATION + r"\d{6}[A-Z][A-Z0-9]{3}[ \d-]{4}\d")
_DAY_RECORD = re.compile(_STATION + r",\d{8},[A-Z][A-Z0-9]{3},")
_STATION_RECORD = re.compile(_STATION + r" [ \d-]{3}\.\d{4} [ \d-]{4}\.\d{4} ")
_FLAGS = ["m_flag", "q_flag"]
_ELEMENTS = {"PRCP": "precip", "TMAX": "tmax", "TMIN": "tmin", "TAVG": "tavg"}
_OLD_MONTHLY = {"TPCP": "precip", "MMXT": "tmax", "MMNT": "tmin", "MNTM": "tavg"}
_TENTHS, _STANDARD, _METRIC = ("0.1 mm", "0.1 degC"), ("in", "degF"), ("mm", "degC")
_ENOUGH_TO_TELL = 10  # readings whose decimals show their unit
_FAILED = "readings left out as failing NOAA's quality checks"
_PRESUMED = 'readings that NOAA flags "missing presumed zero", kept as 0'


def read(text: str, name: str) -> RawTable | None:
    """A .dly file, a by_station or by_year file, or ghcnd-stations.txt."""
    start = text[:400].lstrip("\n")
    if _DAY_RECORD.match(start):
        headers = ["id", "date", "element", "data_value", *_FLAGS, "s_flag", "obs_time"]
        return without_header(text, name, headers)
    if _STATION_RECORD.match(start):
        lines, rows = fixed_width("\n".join(line[:30] for line in text.split("\n")), name, 30, 30)
        parts = [lines[:, :11], lines[:, 12:20], lines[:, 21:30]]
        return RawTable(["station", "lat", "lon"], [field(part) for part in parts], rows)
    if not _MONTH_RECORD.match(start):
        return None
    lines, rows = fixed_width(text, name, 266, 269)
    wanted = np.isin(field(lines[:, 17:21]).to_numpy(), list(_ELEMENTS))
    lines, rows = (lines[wanted], rows[wanted]) if wanted.any() else (lines, rows)
    slots = lines[:, 21:].reshape(len(lines), 31, 8)
    line, day = np.nonzero((slots[..., :5] != np.frombuffer(b"-9999", "S1")).any(axis=-1))
    days = np.array([f"{number:02d}" for number in range(1, 32)], "S2").view("S1").reshape(31, 2)
    key, slots = lines[:, :21][line], slots[line, day]
    parts = [
        key[:, :11],
        np.c_[key[:, 11:17], days[day]],
        key[:, 17:],
        slots[:, :5],
        slots[:, 5:6],
        slots[:, 6:7],
    ]
    headers = ["id", "date", "element", "data_value", *_FLAGS]
    return RawTable(headers, [field(part) for part in parts], rows[line])


def translate_elements(table: Table) -> bool:
    """A row for each station, day and element, in tenths of a mm and of a degree."""
    if not table.has("id", "date", "element", "data_value", *_FLAGS):
        return False
    table.origin.agency, table.origin.places = "GHCN-Daily", "stations"
    table.keep(
        np.isin(table.texts("element"), list(_ELEMENTS)), "elements other than rain and temperature"
    )
    table.missing.append(-9999)
    values, elements = table.numbers(table.require("value", "data_value")), table.texts("element")
    failed = _count_flags(table, values, table.texts("m_flag"), table.texts("q_flag"))
    _put_stations(table, table.require("region", "id"))
    table.drop(["element", "data_value", *_FLAGS, "s_flag", "obs_time"])
    for element, name in _ELEMENTS.items():
        if (own := elements == element).any():
            table.put(name, np.where(own & ~failed, values, np.nan), [element])
            table.origin.variables.append(name)
            table.origin.units[name] = _TENTHS[name != "precip"]
    return True


def translate_online(table: Table) -> bool:
    """A row for each station and day, month or year, in units that the file does not state."""
    names = _ELEMENTS | _OLD_MONTHLY
    columns = {names[h.upper()]: h for h in table.headers if h.upper() in names}
    if not (columns and table.has("station", "date")):
        return False
    station = table.require("region", "station")
    ids = table.distinct(station)[0].str.upper()
    if not (ids.str.fullmatch(rf"(GHCND:)?{_STATION}") & ids.str.contains(r"\d")).all():
        return False
    table.origin.agency, table.origin.places = "NOAA Climate Data Online", "stations"
    table.missing += [-9999, 9999, "unknown"]
    units = _units(table, columns)
    failed = {name: _failed(table, column) for name, column in columns.items()}
    for name, column in columns.items():
        offer(table, name, column, units[name != "precip"] if units else None, failed[name])
    _put_stations(table, station)
    locate(table)
    table.missing = list(table.source.missing)
    return True


def _put_stations(table: Table, column: str) -> None:
    texts, codes = table.distinct(column)
    ids = [text.upper().removeprefix("GHCND:") for text in texts]
    table.put("region", as_column(ids, codes), [column, "station"])


def _count_flags(table: Table, values: Floats, measured: np.ndarray, quality: np.ndarray) -> Mask:
    failed = (quality != "") & np.isfinite(values)
    table.origin.counts[_FAILED] += int(failed.sum())
    table.origin.counts[_PRESUMED] += int(np.count_nonzero((measured == "P") & ~failed))
    return failed


def _failed(table: Table, column: str) -> Mask | None:
    """Flags follow a daily value as "M,Q,S", or in older exports as columns of their own."""
    after = table.headers.index(column) + 1
    if attributes := table.find("variables", None, [f"{column}_attributes"]):
        texts, codes = table.distinct(attributes)
        # A monthly value's flags begin with its number of missing days.
        skip = int(not _is_daily(table))
        flags = np.array([[*text.split(","), "", "", ""][skip : skip + 2] for text in texts])
        measured, quality = np.char.strip(flags)[codes].T
    elif [*map(plain_name, table.headers[after : after + 2])] == [
        "measurement_flag",
        "quality_flag",
    ]:
        measured, quality = (
            np.char.strip(table.raw.columns[number].to_numpy().astype(str))
            for number in (after, after + 1)
        )
    else:
        return None
    return _count_flags(table, table.numbers(column), measured, quality)


def _is_daily(table: Table) -> bool:
    dates = table.distinct(table.require("date", "date"))[0]
    return bool((dates.str.len() >= 8).all()) and not {*map(str.upper, table.headers)} & {
        *_OLD_MONTHLY
    }


def _units(table: Table, columns: dict[str, str]) -> tuple[str, str] | None:
    """The units of rain and of temperature; None if the file does not show them.

    Standard exports give rain to 0.01 inch and days in whole degrees Fahrenheit. Metric ones
    give both to 0.1. The archive's own files and older exports give whole tenths.
    """
    order, daily = [plain_name(header) for header in table.headers], _is_daily(table)
    is_export = "name" in order[: order.index("date")]
    if not daily and order[:3] == ["station", "date", "latitude"]:
        return _METRIC  # the archive's monthly and yearly summaries
    readings = {name: table.numbers(column) for name, column in columns.items()}
    rain = readings.pop("precip", np.zeros(0))
    rain, heat = rain[rain > 0], np.concatenate([np.zeros(0), *readings.values()])
    heat, places = heat[np.isfinite(heat)], _decimals(rain)
    if "precip" in columns:  # as written, unless a spreadsheet has dropped the trailing zeros
        written = table.distinct(columns["precip"])[0]
        written = written[~written.str.startswith("-")]
        places = max(places, 2 * written.str.contains(r"[.,]\d\d$").any())
    if places == 2:
        if daily and len(heat):
            return None if _decimals(heat) else _STANDARD
        return _STANDARD if is_export or "station_name" in order else None
    if (daily and _decimals(heat)) or (places and len(rain) >= _ENOUGH_TO_TELL):
        return _METRIC
    if is_export:
        whole_degrees = (
            daily and len(set(heat)) >= _ENOUGH_TO_TELL and not _has_decimals(table, columns)
        )
        if whole_degrees or (heat > 60).any():
            return _STANDARD
        return (
            _METRIC if "precip" in columns and written.str.fullmatch(r"\d+[.,]\d|").all() else None
        )
    is_whole = not _has_decimals(table, columns)
    return (
        _TENTHS if is_whole and (len(rain) >= _ENOUGH_TO_TELL or (abs(heat) > 140).any()) else None
    )


def _has_decimals(table: Table, columns: dict[str, str]) -> bool:
    return any(table.distinct(c)[0].str.contains("[.,]").any() for c in columns.values())


def _decimals(values: Floats) -> int:
    """How many decimals the values need, up to 2."""
    return sum(
        not np.allclose(values, values.round(places), rtol=0, atol=1e-6) for places in (0, 1)
    )
