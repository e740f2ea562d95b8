"""Records with several keys, such as crop, planting date and year, as one array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data.region_ids import id_key
from agriscale.data.tables import YEAR_NAMES, Table


class Key(NamedTuple):
    """The distinct values of a column, and which of them each record has."""

    column: str
    values: np.ndarray
    codes: Ints


def text_key(table: Table, column: str) -> Key:
    """In the order of their first rows. Letter case and stray spaces make no difference."""
    texts, codes = table.labels(column)
    table.refuse((texts == "")[codes], column, "is blank. Fill it in, or remove the row")
    used, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return Key(column, texts[used[order]], np.argsort(order)[codes])


def region_key(table: Table, column: str) -> Key:
    ids, codes = table.ids(column)
    regions, order = np.unique(np.array(ids, dtype=object), return_inverse=True)
    return Key(column, regions, order[codes])


def year_key(table: Table, named: str | None) -> Key:
    column = table.require("year", named, YEAR_NAMES)
    return Key(column, *np.unique(table.whole_numbers(column, 1000, 9999), return_inverse=True))


def pair_key(outer: Key, inner: Key) -> Key:
    """The pairs that occur. Its values have two columns."""
    pairs, codes = np.unique(np.c_[outer.codes, inner.codes], axis=0, return_inverse=True)
    values = np.c_[outer.values[pairs[:, 0]], inner.values[pairs[:, 1]]]
    return Key(f"{outer.column}, {inner.column}", values, codes.ravel())


def spread(table: Table, keys: Sequence[Key], column: str, values: Floats) -> Floats:
    """An axis for each key, and NaN where there is no record. Repeated records must agree."""
    shape = tuple(len(key.values) for key in keys)
    table.source.location.limits.check_table(
        f"{table.name}, laid out,", 8 * np.prod(shape, dtype=float)
    )
    known = np.flatnonzero(np.isfinite(values))
    slots = np.ravel_multi_index([key.codes[known] for key in keys], shape)
    array = np.full(shape, np.nan)
    array.flat[slots] = values[known]
    if (clash := array.flat[slots] != values[known]).any():
        same = known[slots == slots[clash.argmax()]]
        other = same[np.argmax(values[same] != values[same[0]])]
        raise table.fail(
            other,
            column,
            f"disagrees with row {table.raw.rows[same[0]]}, which has the same "
            f"{', '.join(key.column for key in keys)}. Remove one, or pick one series with "
            f"{table.section}.where",
        )
    return array


def not_negative(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    table.refuse(
        values < 0, column, "is negative. Correct it, or list it under `missing` if it is no value"
    )
    return values


def positions(wanted: Sequence[str] | np.ndarray, among: Sequence[str] | np.ndarray) -> Ints:
    """Where each name is among others, however it is spelt; -1 where it is not."""
    place = {id_key(name): number for number, name in enumerate(among)}
    return np.array([place.get(id_key(name), -1) for name in wanted], dtype=np.int64)


def taken(array: Floats, rows: Ints) -> Floats:
    """Rows of an array, with NaN for the position -1."""
    return np.concatenate([array, np.full((1, *array.shape[1:]), np.nan)])[rows]
