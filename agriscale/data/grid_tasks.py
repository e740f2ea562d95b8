"""What a worker does with a grid: read chunks, take features in each cell, and sum by region."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data.grid_files import open_dataset, reading_grid
from agriscale.data.grid_plan import Stretch, Tile
from agriscale.data.tables import mask_missing
from agriscale.data.units import Variable
from agriscale.weather.windows import Block, reduce_windows


@dataclass(frozen=True)
class Part:
    """One variable in one file."""

    path: str
    variable: Variable
    dimensions: tuple[str, str, str]  # time, y, x
    chunk: tuple[int, int, int]


@dataclass(frozen=True)
class Series:
    """One variable along a grid's whole time axis: for each step, its part and its place there."""

    parts: list[Part]
    part_of_step: Ints  # -1 where no file has the step
    place_of_step: Ints
    days_per_step: Floats
    missing: Sequence[str | float]

    @property
    def chunk_of_step(self) -> Ints:
        lengths = np.array([part.chunk[0] for part in self.parts])[self.part_of_step]
        return self.place_of_step // lengths * len(self.parts) + self.part_of_step


def sum_by_region(
    stretch: Stretch, tiles: list[Tile], series: Mapping[str, Series]
) -> tuple[Ints, Floats, Floats]:
    """The regions touched, and by (window, region) the weighted sum and the weight with data."""
    regions = np.unique(np.concatenate([tile.regions for tile in tiles]))
    totals = np.zeros((len(stretch.windows), len(regions)))
    covered = np.zeros(totals.shape)
    with ExitStack() as cleanup:
        readers = {name: _Reader(each, cleanup) for name, each in series.items()}
        for tile in tiles:
            into, full_weight = np.searchsorted(regions, tile.regions), tile.weights.sum(axis=1)
            for number, values in reduce_windows(stretch.windows, _blocks(stretch, tile, readers)):
                known = np.isfinite(values)
                whole = known.all()
                totals[number, into] += tile.weights @ (
                    values if whole else np.where(known, values, 0)
                )
                covered[number, into] += full_weight if whole else tile.weights @ known
    return regions, totals, covered


class _Reader:
    """Reads one variable, and keeps the last file open."""

    def __init__(self, series: Series, cleanup: ExitStack) -> None:
        self._series = series
        self._open_file = cleanup.enter_context(ExitStack())
        self._path: str | None = None
        self._dataset: Any = None

    def read(self, start: int, stop: int, tile: Tile) -> Floats:
        """A (step, cell) array in mm or degrees Celsius."""
        series, pieces = self._series, []
        steps = np.arange(start, stop)
        for run in np.split(steps, np.flatnonzero(np.diff(series.part_of_step[steps])) + 1):
            if (number := series.part_of_step[run[0]]) < 0:
                pieces.append(np.full((len(run), len(tile.cells)), np.nan))
                continue
            part = series.parts[number]
            values = mask_missing(
                self._cells(part, series.place_of_step[run], tile), series.missing
            )
            pieces.append(part.variable.convert(values, series.days_per_step[run]))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _cells(self, part: Part, places: Ints, tile: Tile) -> Floats:
        if part.path != self._path:
            self._open_file.close()
            self._dataset = self._open_file.enter_context(open_dataset(part.path))
            self._path = part.path
        array = self._dataset[part.variable.name].variable
        span = slice(int(places.min()), int(places.max()) + 1)
        window = dict(zip(part.dimensions, (span, tile.rows, tile.columns), strict=True))
        with reading_grid(part.path):
            block = array.isel(dict.fromkeys(array.dims, 0) | window).load()
        values = block.transpose(*part.dimensions).values.reshape(span.stop - span.start, -1)
        if not np.array_equal(places, np.arange(span.start, span.stop)):
            values = values[places - span.start]
        if len(tile.cells) < tile.size:
            values = values.take(tile.cells, axis=1)
        return values if values.dtype.kind == "f" else values.astype(np.float64)


def _blocks(stretch: Stretch, tile: Tile, readers: Mapping[str, _Reader]) -> Iterator[Block]:
    for start, stop in stretch.reads:
        values = {name: reader.read(start, stop, tile) for name, reader in readers.items()}
        yield Block(start, stop, values)
