"""Array types, and small operations that keep missing values missing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_] | Any  # NumPy's stubs do not know that any(axis=...) gives an array


_VALUES_AT_ONCE = 250_000


def row_blocks(table: np.ndarray) -> list[slice]:
    """Slices of the first axis, so that work on a huge table needs little room besides."""
    rows = max(_VALUES_AT_ONCE * len(table) // max(table.size, 1), 1)
    return [slice(start, start + rows) for start in range(0, max(len(table), 1), rows)]


def only_where(kept: Mask, table: Floats) -> Floats:
    """NaN elsewhere. If that changes nothing it is the table itself, and no copy."""
    return table if (kept | np.isnan(table)).all() else np.where(kept, table, np.nan)


def as_floats(values: ArrayLike) -> Floats:
    """Double precision, with the masked entries of a masked array as NaN."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values, dtype=np.float64)


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Floats:
    """Divide, giving NaN where the denominator is zero."""
    return as_floats(numerator) / np.where(np.equal(denominator, 0), np.nan, denominator)


def known_mean(values: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """The mean of the values that are known; NaN, without a warning, where none is."""
    return ratio(np.nansum(values, axis=axis), np.isfinite(values).sum(axis=axis))


def last_known(values: Floats) -> Floats:
    """The last value along the last axis that is known, or NaN."""
    position = values.shape[-1] - 1 - np.isfinite(values)[..., ::-1].argmax(axis=-1)
    return np.take_along_axis(values, position[..., None], axis=-1)[..., 0]
