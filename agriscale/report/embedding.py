"""The data inside a page: JSON, compressed, in base 64, where no name can end an element."""

import base64
import gzip
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats


def significant(values: ArrayLike, digits: int) -> Floats:
    """Rounded so that each number is short in JSON."""
    numbers = as_floats(values)
    size = np.where(np.isfinite(numbers) & (numbers != 0), np.abs(numbers), 1.0)
    places = np.clip(digits - 1 - np.floor(np.log10(size)), -300, 300)
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return np.round(numbers * up / down) * down / up


def plain(value: Any, *, keep_arrays: bool = False) -> Any:
    """Lists in the place of arrays, and None for what is not finite."""
    if isinstance(value, np.ndarray) and keep_arrays:
        return value
    if isinstance(value, Mapping):
        return {key: plain(item, keep_arrays=keep_arrays) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iubU":
        return value.tolist()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item, keep_arrays=keep_arrays) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    return value


def packed(data: Mapping[str, Any]) -> str:
    # Arrays become lists one at a time, as they are written, since lists are four times as large.
    text = json.dumps(
        plain(data, keep_arrays=True), default=plain, separators=(",", ":"), allow_nan=False
    )
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
