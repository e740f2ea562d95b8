"""Reading and writing stores and tables in the formats that runs keep."""

import json
import math
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from agriscale import __version__
from agriscale.data.storage import Place
from agriscale.errors import InputError

FORMAT_VERSION = 1
_VALUES_PER_CHUNK = 250_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def stamped(dataset: xr.Dataset, *, synthetic: bool) -> xr.Dataset:
    marks = {"format_version": FORMAT_VERSION, "agriscale_version": __version__}
    return dataset.assign_attrs(marks, synthetic=synthetic)


def write_store(dataset: xr.Dataset, place: Place) -> None:
    """Zarr format 2, whose text coordinates and consolidated metadata every reader knows.

    Arrays that are in the store already stay there.
    """
    encoding = {}
    for name, array in dataset.data_vars.items():
        rows = _VALUES_PER_CHUNK // max(math.prod(array.shape[1:]), 1)
        if array.ndim:
            encoding[name] = {"chunks": (max(min(rows, len(array)), 1), *array.shape[1:])}
    (place / ".zmetadata").remove()
    dataset.drop_encoding().to_zarr(
        place.zarr_store(), mode="a", zarr_format=2, consolidated=True, encoding=encoding
    )


def open_store(place: Place) -> xr.Dataset:
    """A store of ours. Its values are read when they are asked for."""
    try:
        store = place.zarr_store()
        # The same metadata is checked as is then used.
        group = zarr.open_consolidated(store, mode="r", zarr_format=2)
        refuse_pickle(group, str(place))
        check_format(group.attrs.get("format_version"), str(place))
        return xr.open_zarr(
            store, zarr_format=2, consolidated=True, chunks=None, decode_timedelta=False
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{place} is missing or damaged. Restore it, or run the job again."
        ) from None


def check_format(version: object, name: str) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {version!r}, and this agriscale reads {FORMAT_VERSION}. "
            "Upgrade agriscale."
        )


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


def write_csv(table: pd.DataFrame, place: Place) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = table.select_dtypes(exclude=["number", "bool"]).columns
    with place.writing() as path:
        table.assign(**{name: table[name].map(inert) for name in text}).to_csv(path, index=False)


def read_csv(file: IO[bytes], columns: list[str]) -> pd.DataFrame:
    """A table of ours, to the last bit. Only empty cells are missing: NA may be a region."""
    table = pd.read_csv(file, usecols=columns, dtype=object, keep_default_na=False, na_values=[""])
    return table.astype({name: float for name in columns if name not in ("region", "status")})


def write_json(document: dict[str, Any], place: Place) -> None:
    place.write(json.dumps(as_json(document), indent=2, allow_nan=False).encode() + b"\n")


def as_json(value: Any) -> Any:
    """Plain Python values, with None for what is not finite."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def inert(cell: object) -> object:
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
