"""Opening Zarr stores and NetCDF files lazily, with fill values and packing undone."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from scipy.io import netcdf_file

from agriscale.data import files, stores
from agriscale.errors import InputError

_HDF5 = b"\x89HDF"
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5)
_NETCDF_LOCK = threading.RLock()  # the library crashes if two threads use it at once


def is_dataset(path: str) -> bool:
    return _is_store(path) or files.first_bytes(path, 4) in _NETCDF_SIGNATURES


@contextmanager
def open_dataset(path: str) -> Iterator[xr.Dataset]:
    """Times are left as numbers: their calendars are dealt with later."""
    as_stored: dict[str, Any] = {"decode_cf": False, "cache": False}
    with ExitStack() as cleanup:
        with reading_grid(path), warnings.catch_warnings(action="ignore"):
            if _is_store(path):
                store = open_zarr_group(path).store
                raw = xr.open_dataset(store, engine="zarr", **as_stored)
                _keep_zeros(raw, path)
            elif files.is_url(path) and files.first_bytes(path, 4) == _HDF5:
                system, inner = files.file_system(path)  # fetches only the parts that are read
                stream = cleanup.enter_context(
                    system.open(inner, cache_type="blockcache", block_size=1 << 21)
                )
                raw = xr.open_dataset(stream, engine="h5netcdf", **as_stored)
            else:
                local = cleanup.enter_context(files.local_copy(path))
                _check_whole(local, path)
                raw = xr.open_dataset(local, engine="netcdf4", **as_stored)
            cleanup.callback(_close, raw, path)
            dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        yield dataset


def open_zarr_group(path: str) -> Any:
    where: Any = str(path) if files.is_url(path) else Path(path)
    group = zarr.open_group(where, mode="r", storage_options=files.options_of(path) or None)
    stores.refuse_pickle(group, files.short_name(path))
    return group


@contextmanager
def reading_grid(path: str, kind: str = "Zarr or NetCDF") -> Iterator[None]:
    """Turn what the libraries raise on a damaged file into a message."""
    in_library = kind.endswith("NetCDF") and not files.is_url(path) and not Path(path).is_dir()
    try:
        with _NETCDF_LOCK if in_library else nullcontext():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format, codec and remote store has errors of its own
        raise InputError(
            f"{files.without_secrets(path)} cannot be read as {kind} "
            f"({files.safe_reason(error, path)}). Check that it is whole, and that every worker "
            "can reach it."
        ) from None


def _is_store(path: str) -> bool:
    return files.short_name(path).casefold().endswith(".zarr") or files.is_folder(path)


def _close(raw: xr.Dataset, path: str) -> None:
    with reading_grid(path):
        raw.close()


def _check_whole(local: str, path: str) -> None:
    """The library reads zeros past the end of a classic file whose download was cut short."""
    if files.first_bytes(local, 4) in (b"CDF\x01", b"CDF\x02"):
        try:
            netcdf_file(local, mmap=True).close()  # maps each array, and reads none
        except ValueError:
            raise InputError(f"{files.short_name(path)} is cut short. Download it again.") from None


def _keep_zeros(raw: xr.Dataset, path: str) -> None:
    """Zarr format 2 has a fill value of 0 by default, and xarray would read each 0 as missing."""
    system, inner = files.file_system(path)
    if system.exists(f"{inner}/.zgroup"):
        for variable in raw.variables.values():
            if variable.attrs.get("_FillValue") == 0 and not variable.attrs.get("add_offset"):
                del variable.attrs["_FillValue"]
