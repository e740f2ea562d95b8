"""Opening Zarr stores and NetCDF files lazily, with fill values and packing undone."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import fsspec
import xarray as xr

from agriscale.data import files
from agriscale.errors import InputError

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def is_grid(path: str) -> bool:
    return files.is_folder(path) or files.first_bytes(path, 4) in _NETCDF_SIGNATURES


@contextmanager
def open_dataset(path: str) -> Iterator[xr.Dataset]:
    """Times are left as numbers: their calendars are dealt with later."""
    with reading_grid(path), warnings.catch_warnings(action="ignore"):
        if files.is_folder(path):
            raw = xr.open_dataset(path, engine="zarr", decode_cf=False, cache=False)
            _keep_zeros(raw, path)
        else:
            local = files.local_copy(path)
            raw = xr.open_dataset(local, engine="netcdf4", decode_cf=False, cache=False)
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
    try:
        yield dataset
    finally:
        raw.close()


@contextmanager
def reading_grid(path: str) -> Iterator[None]:
    """Turn what the libraries raise on a damaged file into a message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError) as error:
        shown = files.without_secrets(path)
        raise InputError(
            f"{shown} cannot be read as Zarr or NetCDF ({str(error).replace(path, shown)[:200]}). "
            "Check that it is whole, and that every worker can reach it."
        ) from None


def _keep_zeros(raw: xr.Dataset, path: str) -> None:
    """Zarr format 2 has a fill value of 0 by default, and xarray would read each 0 as missing."""
    system, inner = fsspec.core.url_to_fs(path)
    if system.exists(f"{inner}/.zgroup"):
        for variable in raw.variables.values():
            if variable.attrs.get("_FillValue") == 0 and not variable.attrs.get("add_offset"):
                del variable.attrs["_FillValue"]
