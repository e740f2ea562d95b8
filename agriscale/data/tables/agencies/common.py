"""Steps that the translations of several agencies' files share."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow as pa

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data.delimited import plain_name
from agriscale.data.region_ids import point_id
from agriscale.data.tables.table import LATITUDE_NAMES, LONGITUDE_NAMES, Table
from agriscale.errors import InputError

USUAL_VARIABLES = ("precip", "tmax", "tmin", "tavg", "pdsi")
DEGREES = r"([-+]?\d{1,3}(?:[.,]\d+)?)"


def offer(
    table: Table, name: str, column: str, unit: str | None, unknown: Mask | None = None
) -> None:
    """Put a column under a variable's usual name, with NaN where it is `unknown`."""
    values = table.numbers(column)
    table.put(name, values if unknown is None else np.where(unknown, np.nan, values), [column])
    table.origin.variables.append(name)
    if unit:
        table.origin.units[name] = unit


def as_column(texts: Iterable[str], codes: Ints) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(
        codes.astype(np.int32), pa.array(list(texts), pa.string())
    )


def from_title(table: Table, pattern: str) -> tuple[str, ...] | None:
    """The groups of a pattern in the title, whatever a spreadsheet's saving has added to it."""
    title = re.sub(r'[ \t;"]+', " ", table.raw.title).replace("\n ", "\n").lstrip()
    match = re.search(pattern, title, re.IGNORECASE | re.MULTILINE)
    return match.groups() if match else None


def locate(table: Table, stated: tuple[str, ...] | None = None) -> None:
    """Put `lat` and `lon`, from the table's columns or else as its title states them."""
    guesses = ((*LATITUDE_NAMES, "latitude_y", "y"), (*LONGITUDE_NAMES, "longitude_x", "x"))
    for number, names in enumerate(guesses):
        if column := table.find(names[0], None, names):
            table.put(names[0], table.numbers(column), [column])
        elif stated:
            table.put(names[0], float(stated[number].replace(",", ".")))


def name_by_location(table: Table) -> np.ndarray:
    """For each record, an id made of its coordinates."""
    if not table.has("lat", "lon"):
        return np.full(len(table), "point", dtype=object)
    places: Floats = np.c_[table.numbers("lat"), table.numbers("lon")]
    table.refuse(np.isnan(places).any(axis=1), "lat", "leaves the place unknown. Fill it in")
    distinct, codes = np.unique(places, axis=0, return_inverse=True)
    return np.array([point_id(*place) for place in distinct], dtype=object)[codes.ravel()]


def columns_like(table: Table, patterns: Mapping[str, str]) -> dict[str, str]:
    """For each name, the first column whose plain name fits its pattern."""
    plain = [(plain_name(header), header) for header in reversed(table.headers)]
    return {
        name: header
        for name, pattern in patterns.items()
        for text, header in plain
        if re.fullmatch(pattern, text)
    }


def fixed_width(text: str, name: str, shortest: int, width: int) -> tuple[np.ndarray, Ints]:
    """The lines that hold something, as a (line, column) array of bytes, and their numbers."""
    lines = [
        (number, line.rstrip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    for number, line in lines:
        if not (shortest <= len(line) <= width and line.isascii()):
            raise InputError(
                f"{name}, row {number} ({line[:30]!r}) is not laid out like the first, in columns "
                "of fixed width. Download the file again."
            )
    content = "".join(line.ljust(width) for _, line in lines).encode()
    return np.frombuffer(content, "S1").reshape(-1, width), np.array([n for n, _ in lines])


def field(characters: np.ndarray) -> pa.ChunkedArray:
    """Rows of characters as a column of text."""
    rows = np.ascontiguousarray(characters).reshape(-1, characters.shape[-1])
    texts = pa.array(rows.view(f"S{rows.shape[1]}").ravel(), pa.binary())
    return pa.chunked_array([texts.cast(pa.string())])
