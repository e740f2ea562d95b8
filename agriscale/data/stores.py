"""Writing stores and tables in the formats that runs keep."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale import __version__
from agriscale.errors import InputError

FORMAT_VERSION = 1
_VALUES_PER_CHUNK = 1_000_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def stamped(dataset: xr.Dataset, *, synthetic: bool) -> xr.Dataset:
    marks = {"format_version": FORMAT_VERSION, "agriscale_version": __version__}
    return dataset.assign_attrs(marks, synthetic=synthetic)


def write_store(dataset: xr.Dataset, path: Path) -> None:
    """Zarr format 2, whose text coordinates and consolidated metadata every reader knows."""
    encoding = {}
    for name, array in dataset.data_vars.items():
        rows = _VALUES_PER_CHUNK // max(math.prod(array.shape[1:]), 1)
        if array.ndim:
            encoding[name] = {"chunks": (max(min(rows, len(array)), 1), *array.shape[1:])}
    dataset.to_zarr(path, mode="w-", zarr_format=2, consolidated=True, encoding=encoding)


def refuse_pickle(group: Any, name: str) -> None:
    """A Zarr store may name the pickle codec, and reading such an array would run its code."""
    for key, array in group.arrays():
        about = array.metadata.to_dict()
        codecs = [about.get(part) for part in ("filters", "compressor", "codecs")]
        if "pickle" in repr(codecs).lower():
            raise InputError(
                f"{name} keeps {key} as pickles, which can run code when read. Save it again with "
                "plain numbers and text."
            )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    table.assign(**{name: table[name].map(_inert) for name in text}).to_csv(path, index=False)


def write_json(document: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(as_json(document), indent=2, allow_nan=False) + "\n", "utf-8")


def as_json(value: Any) -> Any:
    """Plain Python values, with None for what is not finite."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
