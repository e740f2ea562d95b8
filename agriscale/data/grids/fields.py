"""What a file holds, before it is joined to the other files of its grid."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from agriscale.data import files
from agriscale.data.grids.axes import Layout, find_dimensions, read_layout
from agriscale.data.grids.datasets import open_dataset, reading_grid
from agriscale.data.grids.times import Times, read_times
from agriscale.data.settings import Weather


@dataclass(frozen=True)
class Field:
    """One variable in one file. A raster has no `dimensions`: its steps are its bands."""

    path: str
    name: str
    times: Times
    layout: Layout
    chunk: tuple[int, int, int]  # time, y, x
    dimensions: tuple[str, str, str] | None = None
    unit: str | None = None
    long_name: str = ""
    accumulates: bool = False
    valid: tuple[float, float] | None = None
    missing: tuple[float, ...] = ()
    extra_dimensions: list[str] = field(default_factory=list)


def dataset_fields(path: str, source: Weather) -> list[Field]:
    file, fields = files.short_name(path), []
    with open_dataset(path) as dataset, reading_grid(path):
        for name, array in dataset.data_vars.items():
            dimensions = find_dimensions(array)
            if dimensions is None or array.dtype.kind not in "fiu":
                continue
            methods = f"{array.attrs.get('cell_methods')} {array.attrs.get('GRIB_stepType')}"
            chunk = _stored_chunk(array, dimensions)
            fields.append(
                Field(
                    path,
                    str(name),
                    read_times(dataset, dimensions[0], file),
                    read_layout(dataset, str(name), source.crs, file),
                    chunk,
                    dimensions,
                    stated_unit(array),
                    str(array.attrs.get("standard_name", "")),
                    "time: sum" in methods or methods.endswith(" accum"),
                    valid_range(array),
                    extra_dimensions=[
                        str(d)
                        for d, size in array.sizes.items()
                        if size > 1 and d not in dimensions
                    ],
                )
            )
    return fields


def stated_unit(array: xr.DataArray) -> str | None:
    return None if (unit := array.attrs.get("units")) is None else str(unit)


def valid_range(array: xr.DataArray) -> tuple[float, float] | None:
    """CF's valid range, which is in packed units if it has the packed values' type."""
    about, packing = array.attrs, array.encoding
    stated = about.get("valid_range", (about.get("valid_min"), about.get("valid_max")))
    if np.shape(stated) != (2,) or not any(
        isinstance(end, int | float | np.number) for end in stated
    ):
        return None
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    ends = [
        sign * np.inf
        if not isinstance(end, int | float | np.number)
        else float(end) * scale + offset
        if isinstance(end, int | np.integer)
        else float(end)
        for sign, end in zip((-1, 1), stated, strict=True)
    ]
    least, most = ends[0] - 1e-6 * abs(ends[0]), ends[1] + 1e-6 * abs(ends[1])
    return (least, most) if least < most else None


def _stored_chunk(array: xr.DataArray, dimensions: tuple[str, str, str]) -> tuple[int, int, int]:
    time, y, x = dimensions
    stored = array.encoding.get("chunks") or array.encoding.get("chunksizes")
    if not stored:  # contiguous, so any rows can be read alone
        time_is_last = array.dims[-1] == time
        return (array.sizes[time], 8, 64) if time_is_last else (1, array.sizes[y], array.sizes[x])
    sizes = dict(zip(array.dims, stored, strict=True))
    return sizes[time], sizes[y], sizes[x]
