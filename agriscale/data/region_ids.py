"""Region ids are text. Spellings that a spreadsheet or a typist would confuse are one id."""

import re
import unicodedata
from collections.abc import Iterable

_WHOLE_NUMBER = re.compile(r"([0-9]+)(\.0+)?")


def tidy_id(text: str) -> str:
    """Without stray spaces, and without the '.0' of an id that was once a float."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match else text


def id_key(text: str) -> str:
    """What two spellings of one id have in common: no leading zeros and no letter case."""
    text = tidy_id(text)
    return text.lstrip("0") or "0" if _WHOLE_NUMBER.fullmatch(text) else text.casefold()


def spellings(ids: Iterable[str]) -> dict[str, str]:
    """For each key, the spelling to report: the first one met, or the one that kept its zeros."""
    chosen: dict[str, str] = {}
    for text in map(tidy_id, ids):
        key = id_key(text)
        if key not in chosen or (text.isdigit() and len(text) > len(chosen[key])):
            chosen[key] = text
    return chosen


def restore_fips(ids: list[str], column: str) -> list[str]:
    """Give county FIPS codes back the leading zero that a spreadsheet takes."""
    if "fips" not in column.casefold():
        return ids
    return [text.zfill(5) if len(text) == 4 and text.isdigit() else text for text in ids]
