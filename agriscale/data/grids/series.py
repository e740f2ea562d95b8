"""One variable of a grid along its whole time axis, and how a worker reads it."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data import files
from agriscale.data.grids import rasters
from agriscale.data.grids.datasets import open_dataset, reading_grid
from agriscale.data.grids.plan import Tile
from agriscale.data.units import MILLIMETRES, Variable
from agriscale.errors import InputError
from agriscale.weather.seasons import TimeAxis

Daily = Literal["mean", "sum", "total", "max", "min"]  # "total" is the last of a running total
_PACKING_NOISE_MM = 0.1
_ENOUGH_WET_DAYS = 50


@dataclass(frozen=True)
class Part:
    """One variable in one file."""

    path: str
    stored_name: str
    variable: Variable
    dimensions: tuple[str, str, str] | None  # time, y, x; None for a raster
    chunk: tuple[int, int, int]
    frame: tuple[float, ...]  # rows, columns, steps, and the first and last edge in x and in y


@dataclass(frozen=True)
class Series:
    """For each step, and each stored slot within it, the part that holds it and the place there."""

    parts: list[Part]
    part_of_slot: Any  # (step, slot); -1 where no file has it
    place_of_slot: Any
    days_per_step: Floats
    daily: Daily = "mean"

    @property
    def key(self) -> tuple[str, str]:
        """Series with one key are made from the same stored values."""
        return self.parts[0].path, self.parts[0].stored_name

    @property
    def per_step(self) -> int:
        return int(self.part_of_slot.shape[1])

    @property
    def chunk_of_step(self) -> Ints:
        part, place = self.part_of_slot[:, -1], self.place_of_slot[:, -1].astype(np.int64)
        return (
            place // np.array([each.chunk[0] for each in self.parts])[part] * len(self.parts) + part
        )

    def on(self, own: TimeAxis, axis: TimeAxis) -> "Series":
        """The same series along an axis with more steps."""
        slots = np.full((2, len(axis.stamps), self.per_step), -1, np.int32)
        slots[:, np.searchsorted(axis.stamps, own.stamps)] = self.part_of_slot, self.place_of_slot
        return replace(
            self, part_of_slot=slots[0], place_of_slot=slots[1], days_per_step=axis.days_per_step
        )

    def by_step(self, slots: Floats) -> Floats:
        """From a (step, slot, cell) array to one value a step."""
        if self.per_step == 1:
            return slots[:, 0]
        if self.daily in ("sum", "total") and self.parts[0].variable.unit == MILLIMETRES:
            self._check_accumulation(slots)
        if self.daily == "total":
            return slots[:, -1]
        if self.daily in ("max", "min"):
            return getattr(slots, self.daily)(axis=1)
        return slots.sum(axis=1, dtype=np.float64) / (self.per_step if self.daily == "mean" else 1)

    def _check_accumulation(self, slots: Floats) -> None:
        rises, variable = np.diff(slots, axis=1), self.parts[0].variable
        falls = (rises < -_PACKING_NOISE_MM).any(axis=1)
        if self.daily == "total" and falls.any():
            raise InputError(
                f"{variable.file}: {variable.name} falls within a day, so it is no running total. "
                'Set `accumulation = "step"`.'
            )
        showery = np.count_nonzero(np.ptp(rises, axis=1) > 1) if self.daily == "sum" else 0
        if self.per_step >= 8 and showery >= _ENOUGH_WET_DAYS and not falls.any():
            raise InputError(
                f"{variable.file}: {variable.name} never falls within a day, so it is a running "
                'total. Set `accumulation = "day"`.'
            )


class Reader:
    """Reads one stored variable, and keeps the last file open.

    With `ahead`, a read that ends inside a chunk takes the rest of it, for the next read.
    """

    def __init__(self, series: Series, cleanup: ExitStack, ahead: bool) -> None:
        self._series, self._ahead = series, ahead
        self._open_file = cleanup.enter_context(ExitStack())
        self._path: str | None = None
        self._file: Any = None
        self._spare: tuple[Part, Tile, int, Floats] | None = None

    def read(self, start: int, stop: int, tile: Tile) -> Floats:
        """A (step, slot, cell) array in mm or degrees Celsius."""
        series, pieces = self._series, list[Any]()
        numbers, places = (
            series.part_of_slot[start:stop].ravel(),
            series.place_of_slot[start:stop].ravel(),
        )
        days = np.repeat(series.days_per_step[start:stop], series.per_step)
        for run in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1):
            if numbers[run[0]] < 0:
                pieces.append(np.full((len(run), len(tile.cells)), np.nan, np.float32))
                continue
            part, wanted = series.parts[numbers[run[0]]], places[run]
            first, last = int(wanted.min()), int(wanted.max())
            values = self._span(part, first, last + 1, tile)
            if not np.array_equal(wanted, np.arange(first, last + 1)):
                values = values[wanted - first]
            pieces.append(part.variable.convert(values, days[run]))
        whole = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return whole.reshape(stop - start, series.per_step, -1)

    def _span(self, part: Part, start: int, stop: int, tile: Tile) -> Floats:
        if not self._ahead:
            return self._cells(part, slice(start, stop), tile)
        held: Any
        first, held = start, np.zeros((0, len(tile.cells)), np.float32)
        if (
            self._spare
            and self._spare[0] is part
            and self._spare[1] is tile
            and 0 <= start - self._spare[2] <= len(self._spare[3])
        ):
            first, held = self._spare[2:]
        if first + len(held) < stop:
            chunk_end = min(-(-stop // part.chunk[0]) * part.chunk[0], int(part.frame[2]))
            more = self._cells(part, slice(first + len(held), chunk_end), tile)
            first, held = start, np.concatenate([held[start - first :], more])
        self._spare = part, tile, stop, held[stop - first :]
        return held[start - first : stop - first]

    def _cells(self, part: Part, span: slice, tile: Tile) -> Floats:
        if part.path != self._path:
            self._open_file.close()
            opener = open_dataset if part.dimensions else rasters.open_raster
            self._file, self._path = self._open_file.enter_context(opener(part.path)), part.path
        if part.dimensions:
            window = dict(zip(part.dimensions, (span, tile.rows, tile.columns), strict=True))
            with reading_grid(part.path):
                array = self._file.variables[part.stored_name]
                block = array.isel(dict.fromkeys(array.dims, 0) | window).load()
            values = block.transpose(*part.dimensions).values
        else:
            with reading_grid(part.path, rasters.KIND):
                _check_frame(self._file, part)
                values = rasters.read_bands(self._file, span, tile.rows, tile.columns)
        values = values.reshape(span.stop - span.start, -1)
        if len(tile.cells) < tile.size:
            values = values.take(tile.cells, axis=1)
        return (
            values
            if values.dtype.kind == "f" and values.itemsize > 2
            else values.astype(np.float64)
        )


def _check_frame(raster: Any, part: Part) -> None:
    step_x, _, left, _, step_y, top = raster.transform[:6]
    right, bottom = left + step_x * raster.width, top + step_y * raster.height
    frame = (*raster.shape, raster.count, left, right, top, bottom)
    if frame[:3] != part.frame[:3] or not np.allclose(
        frame, part.frame, rtol=0, atol=0.01 * raster.res[0]
    ):
        raise InputError(
            f"{files.short_name(part.path)} differs in its cells or bands from the first file of "
            "its series. Narrow the path to one grid."
        )
