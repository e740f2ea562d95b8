"""GeoTIFF and BIL rasters, plain or packed, dated by their file names or their bands."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data import files
from agriscale.data.delimited import plain_name
from agriscale.data.grids.axes import Layout
from agriscale.data.grids.datasets import reading_grid
from agriscale.data.grids.fields import Field
from agriscale.data.grids.times import Times
from agriscale.data.polygons import LONGITUDE_LATITUDE, parse_crs
from agriscale.data.settings import Weather
from agriscale.data.tables.agencies.points import PRISM_NAMES
from agriscale.errors import InputError
from agriscale.weather.seasons import Step

KIND = "GeoTIFF or BIL"
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".bil": "EHdr"}  # no format that follows links
_DATE_FORMATS = ("%Y-%m-%d", "%Y%m%d", "%Y%j", "%Y-%m", "%Y%m", "%Y")
_DIGITS = {
    "%Y": r"(?:1[6-9]|2[0-2])\d\d",
    "%m": r"\d\d",
    "%d": r"\d\d",
    "%j": r"\d{3}",
    "%y": r"\d\d",
    "%b": "[A-Za-z]{3}",
}


def is_raster(path: str) -> bool:
    start, name = files.first_bytes(path, 4), files.short_name(path).casefold()
    if start == files.ZIP_SIGNATURE:
        with files.opened(path) as file, files.unpacking(name):
            return any(map(_driver, zipfile.ZipFile(file).namelist()))
    return start in _TIFF_SIGNATURES or bool(_driver(name.removesuffix(".gz")))


@contextmanager
def open_raster(path: str) -> Iterator[Any]:
    import rasterio  # slow to import

    name = files.short_name(path)
    with ExitStack() as cleanup:
        with reading_grid(path, KIND), warnings.catch_warnings(action="ignore"):
            # A folder of daily files is long, and GDAL would list it for each one.
            cleanup.enter_context(
                rasterio.Env(
                    GDAL_DISABLE_READDIR_ON_OPEN="TRUE",
                    GDAL_CACHEMAX=64_000_000,
                    RAW_CHECK_FILE_SIZE="YES",
                )
            )
            start, driver = files.first_bytes(path, 4), _driver(name) or "GTiff"
            if start == files.ZIP_SIGNATURE:
                with files.opened(path) as file:
                    content = file.read()
                members = files.zip_members(
                    zipfile.ZipFile(io.BytesIO(content)), name, files.limits_of(path)
                )
                (member,) = filter(_driver, members)
                packed = cleanup.enter_context(rasterio.io.ZipMemoryFile(content))
                raster = packed.open(member, driver=_driver(member))
            elif name.casefold().endswith(".gz"):
                unpacked = cleanup.enter_context(rasterio.io.MemoryFile(files.read_bytes(path)))
                raster = unpacked.open(driver="GTiff")
            else:
                local = cleanup.enter_context(files.local_copy(path, (".hdr", ".prj", ".tfw")))
                raster = rasterio.open(local, driver=driver)
            cleanup.enter_context(raster)
        yield raster


def raster_layout(raster: Any, given_crs: str | None, file: str, key: str) -> Layout:
    step_x, turn_x, left, turn_y, step_y, top = raster.transform[:6]
    if turn_x or turn_y or raster.transform.is_identity or not 0 < abs(step_x * step_y) < 1e14:
        raise InputError(
            f"{file} is rotated, or does not say where it lies. Export it north up, with its "
            "coordinates."
        )
    if max(raster.shape) > 5_000_000 or not abs(left) + abs(top) < 1e10:
        raise InputError(f"{file} states an impossible extent. Download it again.")
    x, y = left + step_x * np.arange(raster.width + 1), top + step_y * np.arange(raster.height + 1)
    stated = given_crs or (raster.crs.to_wkt() if raster.crs else None)
    if stated is None and (np.abs(x).max() > 361 or np.abs(y).max() > 91):
        raise InputError(
            f'{file} names no coordinate system. Give it with {key}, such as "EPSG:5070".'
        )
    return Layout(x, y, parse_crs(stated or LONGITUDE_LATITUDE, key))


def read_bands(raster: Any, bands: slice, rows: slice, columns: slice) -> Floats:
    """A (band, row, column) array with packing undone, and NaN for no data."""
    window = ((rows.start, rows.stop), (columns.start, columns.stop))
    stored = raster.read([*range(bands.start + 1, bands.stop + 1)], window=window, masked=True)
    values = stored.astype(np.result_type(stored.dtype, np.float32), copy=False).filled(np.nan)
    scales, offsets = (
        np.array(each[bands])[:, None, None] for each in (raster.scales, raster.offsets)
    )
    return values * scales + offsets if (scales != 1).any() or offsets.any() else values


def raster_fields(paths: Sequence[str], source: Weather) -> list[Field]:
    """Only the first of a series of one-band files is opened here. Workers check the rest."""
    fields, firsts = [], dict[str, Field]()
    names = [files.short_name(path) for path in paths]
    dates = [_date_in(name, source.date_format) for name in names]
    stems = [name.replace(d[2], "", 1) if d else name for name, d in zip(names, dates, strict=True)]
    for path, file, dated, stem in zip(paths, names, dates, stems, strict=True):
        if dated and stem in firsts:
            fields.append(
                replace(firsts[stem], path=path, times=Times(np.array([dated[0]]), step=dated[1]))
            )
            continue
        with open_raster(path) as raster, reading_grid(path, KIND):
            layout = raster_layout(raster, source.crs, file, "weather.crs")
            name, unit, missing = _variable(stem, source, len(set(stems)) == 1)
            times = _band_times(raster, dated, file, source.date_format)
            fields.append(
                Field(
                    path,
                    name,
                    times,
                    layout,
                    _chunk(raster),
                    None,
                    raster.units[0] or unit,
                    missing=missing,
                )
            )
            if dated and raster.count == 1:
                firsts[stem] = fields[-1]
    return fields


def _driver(name: str) -> str | None:
    return (
        None
        if name.startswith("__MACOSX/")
        else _DRIVERS.get("." + name.casefold().rpartition(".")[2])
    )


def _variable(
    stem: str, source: Weather, is_alone: bool
) -> tuple[str, str | None, tuple[float, ...]]:
    """A series' name, with the unit and the codes for missing that its publisher documents.

    A series that `is_alone` in its path takes the name that the job gives.
    """
    words = plain_name(re.sub(r"(?i)(\.(tiff?|bil|zip|gz))+$", "", stem))
    if (prism := re.match(r"prism_([a-z]+)", words)) and prism[1] in PRISM_NAMES:
        unit = "mm" if prism[1] == "ppt" else "hPa" if prism[1].startswith("vpd") else "degC"
        named = {*(source.variables or ()), *source.units, *source.rename}
        return prism[1] if prism[1] in named else PRISM_NAMES[prism[1]], unit, ()
    chirps = words.startswith("chirps")
    name = "precip" if chirps else words or "value"
    if source.value_name and not source.rename and is_alone:
        name = source.value_name
    return name, "mm" if chirps else None, (-9999.0,) if chirps else ()


def _date_in(text: str, date_format: str | None) -> tuple[int, Step, str] | None:
    """The last date in a name: its stamp, its step, and its own characters."""
    for form in [date_format] if date_format else _DATE_FORMATS:
        pattern = re.sub("%.", lambda code: _DIGITS.get(code[0], ""), re.escape(form))
        pattern = pattern if date_format else pattern.replace(r"\-", "[-_.]")
        for found in reversed(re.findall(rf"(?<!\d){pattern}(?!\d)", text)):
            try:
                date = datetime.strptime(found if date_format else re.sub("[_.]", "-", found), form)
            except (ValueError, re.error):
                continue
            step: Step = (
                "day"
                if re.search("%[dj]", form)
                else "month"
                if re.search("%[mb]", form)
                else "year"
            )
            return date.year * 10000 + date.month * 100 + date.day, step, found
    return None


def _band_times(
    raster: Any, dated: tuple[int, Step, str] | None, file: str, date_format: str | None
) -> Times:
    if dated and raster.count == 1:
        return Times(np.array([dated[0]]), step=dated[1])
    dates = [_date_in(text or "", date_format) for text in raster.descriptions]
    if not all(dates):
        raise InputError(
            f"{file} has no date in its {'name' if raster.count == 1 else 'band descriptions'}. "
            "Write "
            "it as 2020-06-30, 20200630, 2020-06 or 2020, or give weather.date_format."
        )
    stamps: Ints = np.array([date[0] for date in dates if date])
    return Times(stamps, step=dates[0][1] if dates[0] and dates[0][1] != "day" else None)


def _chunk(raster: Any) -> tuple[int, int, int]:
    if raster.count > 1 and raster.profile.get("interleave") == "pixel":
        height, width = raster.block_shapes[0]
        return raster.count, height * max(4_000_000 // (raster.count * height * width), 1), width
    return 1, raster.height, raster.width
