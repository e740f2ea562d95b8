"""Region ids are text. Spellings that a spreadsheet or a typist would confuse are one id."""

import re
import unicodedata
from collections.abc import Iterable

_WHOLE_NUMBER = re.compile(r"([0-9]+)(\.0+)?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([, ][0-9]{3})+")


def tidy_id(text: str) -> str:
    """Without stray spaces, and without the '.0' or the ',' of an id that was once a number."""
    if text.isascii() and text.isalnum():
        return text
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = re.sub("[, ]", "", text) if _GROUPED.fullmatch(text) else text
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else text


def id_key(text: str) -> str:
    """What two spellings of one id have in common: no leading zeros and no letter case."""
    text = tidy_id(text)
    return text.lstrip("0") or "0" if text.isascii() and text.isdigit() else text.casefold()


def spellings(ids: Iterable[str]) -> dict[str, str]:
    """For each key, the spelling to report: the first one met, or the one that kept its zeros."""
    chosen: dict[str, str] = {}
    for text in map(tidy_id, ids):
        key = id_key(text)
        if key not in chosen or (text.isdigit() and len(text) > len(chosen[key])):
            chosen[key] = text
    return chosen


def restore_fips(ids: list[str], column: str) -> list[str]:
    """Give county FIPS codes and climate divisions the leading zero that a spreadsheet took."""
    width = 5 if "fips" in column.casefold() else 4 if "climdiv" in column.casefold() else 0
    return [
        text.zfill(width) if len(text) == width - 1 and text.isdigit() else text for text in ids
    ]


def point_id(latitude: float, longitude: float) -> str:
    """An id for a place that has only coordinates: 40.5N_95.5W."""
    north, east = round(latitude, 4), round((longitude + 180) % 360 - 180, 4)
    return f"{abs(north):.7g}{'NS'[int(north < 0)]}_{abs(east):.7g}{'EW'[int(east < 0)]}"
