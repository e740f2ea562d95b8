"""NOAA's nClimDiv: its fixed-width files, and the series that Climate at a Glance exports."""

import re

import numpy as np

from agriscale.data.delimited import RawTable
from agriscale.data.tables import cells
from agriscale.data.tables.agencies.common import as_column, field, fixed_width, from_title
from agriscale.data.tables.table import Table

_RECORD = re.compile(r"(\d{10,11})[ \d.-]{84} *$", re.MULTILINE)
_HEADERS = ["climdiv code", "element", "year", "month", "value"]
_FAHRENHEIT_DAYS = "degF day"
# Each element's name, its unit, and its codes for a missing month. 03 and 04 are the old files'.
_ELEMENTS: dict[str, tuple[str, str, tuple[float, ...]]] = {
    "01": ("precip", "in", (-9.99, -99.9, -99.99)),
    **{
        code: (name, "degF", (-99.9, -99.99))
        for code, name in (("02", "tavg"), ("27", "tmax"), ("28", "tmin"))
    },
    **{
        code: (name, _FAHRENHEIT_DAYS, (-9999.0,))
        for code, name in (("03", "hdd"), ("04", "cdd"), ("25", "hdd"), ("26", "cdd"))
    },
    **{
        f"0{5 + n}": (name, "1", (-99.99,))
        for n, name in enumerate(("pdsi", "phdi", "zndx", "pmdi"))
    },
    **{
        f"7{1 + n}": (f"spi{months}", "1", (-99.99,))
        for n, months in enumerate((1, 2, 3, 6, 9, 12, 24))
    },
}
# NOAA numbers the contiguous states in alphabetical order, then Hawaii and Alaska.
_STATE_FIPS = dict(
    enumerate([*(n for n in range(1, 57) if n not in (2, 3, 7, 11, 14, 15, 43, 52)), 15, 2], 1)
)
_TITLES = {
    "maximum temperature": "tmax",
    "minimum temperature": "tmin",
    "average temperature": "tavg",
    "precipitation": "precip",
    "pdsi": "pdsi",
}


def read(text: str, name: str) -> RawTable | None:
    if not (first := _RECORD.match(text[:400].lstrip("\n"))):
        return None
    key = len(first[1])
    lines, rows = fixed_width(text, name, key + 84, key + 84)
    each_month = np.repeat(lines[:, :key], 12, axis=0)
    months = np.tile(np.array([f"{m:2d}" for m in range(1, 13)], "S2"), len(lines))
    parts = (
        each_month[:, :-6],
        each_month[:, -6:-4],
        each_month[:, -4:],
        months.view("S1").reshape(-1, 2),
        lines[:, key:].reshape(-1, 7),
    )
    return RawTable(_HEADERS, [field(part) for part in parts], np.repeat(rows, 12))


def translate(table: Table) -> bool:
    if table.headers != _HEADERS:
        return False
    texts, numbers = table.distinct("climdiv code")
    table.refuse(
        ~np.asarray(texts.str.fullmatch(r"\d{4,5}"), bool)[numbers],
        "climdiv code",
        "is no code of an area. Download the file again",
    )
    codes = texts.tolist()
    if len(codes[0]) == 5:
        places, alias, ids = "counties", "fips", [_state(code[:2]) + code[2:] for code in codes]
    elif all(code[3] == "0" for code in codes) and not re.search(r"dv\b", table.name):
        places, alias, ids = "states", "fips", [_state(code[:3]) for code in codes]
    else:
        places, alias, ids = "divisions", "climdiv", codes
    table.origin.agency, table.origin.places = f"NOAA nClimDiv {places}", places
    table.put("region", as_column(ids, numbers), [alias, "climdiv code"])

    values, elements = table.numbers("value"), table.texts("element")
    table.refuse(
        ~np.isin(elements, list(_ELEMENTS)),
        "element",
        "is no element of nClimDiv. Download the file again",
    )
    table.drop(["value", "element"])
    for code in sorted(set(elements)):
        name, unit, missing = _ELEMENTS[code]
        table.put(name, np.where((elements == code) & ~np.isin(values, missing), values, np.nan))
        table.origin.variables.append(name)
        table.origin.units[name] = unit
    return True


def translate_at_a_glance(table: Table) -> bool:
    subject = from_title(table, rf"^(.*?)({'|'.join(_TITLES)})(.*)$")
    if not (subject and table.has("date", "value") and from_title(table, r"^#? ?(Units|Missing):")):
        return False
    name, unit = _TITLES[subject[1].casefold()], from_title(table, r"Units: ?([a-z ]+)")
    if missing := from_title(table, r"Missing: ?(-?\d+(?:\.\d+)?)"):
        table.missing.append(float(missing[0]))
    stamps = table.whole_numbers(table.require("date", "date"), 1000_01, 9999_12)
    table.put("year", stamps // 100)
    table.put("month", stamps % 100)
    # A title such as "June-August" or "3-Month" is of totals dated by their last month.
    months = "|".join(cells.MONTH_NAMES)
    if re.search(
        rf"\b({months}) ?- ?({months})\b|\b([2-9]|\d\d)-month|annual|to-date",
        " ".join(subject),
        re.I,
    ):
        table.drop(["month"])
    table.put(name, table.numbers(table.require("value", "value")), ["value"])
    table.drop(["date"])
    table.origin.agency, table.origin.variables = "NOAA Climate at a Glance", [name]
    table.origin.units[name] = unit[0].strip() if unit else "1" if name == "pdsi" else ""
    return True


def _state(number: str) -> str:
    """A state's FIPS code. Larger areas keep NOAA's number, which is above 100."""
    return f"{_STATE_FIPS[int(number)]:02d}" if int(number) in _STATE_FIPS else number
