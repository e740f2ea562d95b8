"""Numbers and dates in the many ways they are written. Nothing ambiguous is guessed."""

import calendar
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from agriscale.arrays import Floats, Ints, Mask

# What USDA NASS prints in place of a value, and why.
NASS_MARKS = {
    "(d)": "withheld",
    "(na)": "not available",
    "(x)": "not applicable",
    "(s)": "from too few reports",
    "(z)": "under half the rounding unit",
}
MISSING_MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "-", "--", ".", "..", "..."}
    | {"\N{EN DASH}", "\N{EM DASH}", *NASS_MARKS}
)
MONTH_NAMES = {
    name.casefold(): number
    for names in (calendar.month_name, calendar.month_abbr)
    for number, name in enumerate(names)
    if name
} | {"sept": 9}

_MINUS = "\N{MINUS SIGN}"
_GROUP_MARKS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_TIME_OF_DAY = r"[T ]+\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AaPp][Mm])? ?(Z|UTC|[-+]\d\d:?\d\d)?$"
_WEEKDAY = r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +"
_ORDINAL = r"(\d)(?:st|nd|rd|th)\b"
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y%m%d", "%Y-%m", "%Y%m", "%m-%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%Y-%b-%d", "%b-%Y", "%B-%Y", "%Y-%b"),
    "%Y",
)
_DIGITS_IN_FORMAT = {"%Y%m%d": 8, "%Y%m": 6, "%Y": 4}


class BadCell(Exception):
    """The position of a value that cannot be read, and what to do about it."""

    def __init__(self, position: int, cure: str) -> None:
        super().__init__(cure)
        self.position, self.cure = position, cure


def is_missing(texts: pd.Series, marks: Collection[str]) -> Mask:
    return np.asarray(texts.str.casefold().isin([*MISSING_MARKS, *marks]), dtype=bool)


def is_number(texts: pd.Series, decimal: str) -> Mask:
    """Which texts are numbers with this decimal mark; the other mark may group thousands."""
    point, group = re.escape(decimal), f"[{_GROUP_MARKS}{'.' if decimal == ',' else ','}]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    pattern = rf"[-+{_MINUS}]?([$€£] ?)?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?"
    return np.asarray(texts.str.fullmatch(pattern), dtype=bool)


def evident_decimal(texts: pd.Series) -> str | None:
    """The decimal mark, if more of the texts are numbers with one mark than with the other."""
    lead = int(is_number(texts, ".").sum()) - int(is_number(texts, ",").sum())
    return None if lead == 0 else "." if lead > 0 else ","


def parse_numbers(texts: pd.Series, decimal: str, missing: Mask) -> Floats:
    if (bad := np.flatnonzero(~missing & ~is_number(texts, decimal))).size:
        raise BadCell(
            int(bad[0]),
            f"is not a number with {decimal!r} as its decimal mark. Correct it, or list it under "
            "`missing` if it stands for no value",
        )
    bare = texts[~missing].str.replace(_MINUS, "-", regex=False)
    bare = bare.str.replace(f"[^0-9eE+{decimal}-]", "", regex=True)
    numbers = np.full(len(texts), np.nan)
    numbers[~missing] = np.array(bare.str.replace(",", ".", regex=False).tolist(), dtype=float)
    return numbers


def parse_dates(texts: pd.Series, date_format: str | None) -> Ints:
    """Dates as YYYYMMDD, in the one format that fits them all. A time of day is dropped.

    The day is 00 in a format without days, and so is the month in one without months.
    """
    if date_format == "excel":  # days from 30 December 1899, as a spreadsheet counts them
        days = pd.to_numeric(texts.str.extract(r"^(\d{1,6})(?:[.,]\d*)?$")[0]).astype(float)
        dates = pd.Timestamp("1899-12-30") + pd.to_timedelta(days.where(days < 100_000), unit="D")
        texts, date_format = dates.dt.strftime("%Y%m%d").fillna(""), "%Y%m%d"
    if date_format is None:
        texts = texts.str.replace(_TIME_OF_DAY, "", regex=True)
        texts = texts.str.replace(_WEEKDAY, "", regex=True).str.replace(_ORDINAL, r"\1", regex=True)
        texts = texts.str.replace(r"(?i)\bsept\b", "Sep", regex=True)
        texts = texts.str.replace(r"[-/., ]+", "-", regex=True)
    readings = {form: _read_dates(texts, form) for form in filter(None, [date_format])} or {
        form: _read_dates(texts, form) for form in _DATE_FORMATS
    }
    complete = [stamps for stamps in readings.values() if stamps.all()]
    if not complete:
        nearest = max(readings.values(), key=np.count_nonzero)
        raise BadCell(
            int(np.argmin(nearest > 0)),
            "is not a date like the others. Write dates as 2020-06-30, or give their "
            '`date_format`, such as "%d/%m/%y", or "excel" for numbers of days',
        )
    if (differ := np.flatnonzero(np.any(np.array(complete) != complete[0], axis=0))).size:
        raise BadCell(
            int(differ[0]),
            'could have the day or the month first. Say which with `date_format = "%d/%m/%Y"` '
            'or "%m/%d/%Y"',
        )
    return complete[0]


def _read_dates(texts: pd.Series, date_format: str) -> Ints:
    """0 where a text does not fit the format."""
    try:
        dates = pd.to_datetime(texts, format=date_format, errors="coerce").dt
    except (ValueError, OverflowError, AttributeError, re.error):
        return np.zeros(len(texts), dtype=np.int64)
    stamps = (dates.year * 10000.0 + dates.month * 100 + dates.day).fillna(0).to_numpy(np.int64)
    fits = stamps >= 1000_00_00
    if date_format in _DIGITS_IN_FORMAT:
        fits &= texts.str.len().to_numpy() == _DIGITS_IN_FORMAT[date_format]
    if not re.search("%[djxc]", date_format):
        stamps = stamps - (1 if re.search("%[mbB]", date_format) else 101)
    return np.where(fits, stamps, 0)
