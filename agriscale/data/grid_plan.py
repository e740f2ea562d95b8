"""Dividing the reading of a grid into tasks, so that each stored chunk is read at most once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agriscale.arrays import Ints
from agriscale.weather.windows import Window

_VALUES_PER_READ = 4_000_000  # small chunks are read together, up to about this
_VALUES_PER_TASK = 30_000_000
_TASKS_PER_AXIS = 45  # at most this many stretches of time, by as many groups of tiles


class Tile(NamedTuple):
    """The part of one stored chunk that regions touch."""

    rows: slice
    columns: slice
    cells: Ints  # those with a weight, numbered within the tile
    regions: Ints  # those that have a weight in the tile
    weights: sparse.csr_array  # (regions, cells)

    @property
    def size(self) -> int:
        return int((self.rows.stop - self.rows.start) * (self.columns.stop - self.columns.start))


class Stretch(NamedTuple):
    """Reads along time, with the windows that lie wholly inside them and their numbers."""

    reads: list[tuple[int, int]]
    windows: list[Window]
    numbers: list[int]


def plan_tiles(weights: sparse.csr_array, n_columns: int, chunk: tuple[int, int]) -> list[Tile]:
    entries = weights.tocoo()
    row, column = np.divmod(entries.col.astype(np.int64), n_columns)
    chunk_of = row // chunk[0] * n_columns + column // chunk[1]
    order = np.argsort(chunk_of, kind="stable")
    tiles = []
    for inside in np.split(order, np.flatnonzero(np.diff(chunk_of[order])) + 1):
        rows = slice(int(row[inside].min()), int(row[inside].max()) + 1)
        columns = slice(int(column[inside].min()), int(column[inside].max()) + 1)
        local = (row[inside] - rows.start) * (columns.stop - columns.start)
        cells, cell = np.unique(local + column[inside] - columns.start, return_inverse=True)
        regions, region = np.unique(entries.row[inside], return_inverse=True)
        matrix = sparse.csr_array((entries.data[inside], (region, cell)))
        tiles.append(Tile(rows, columns, cells, regions, matrix))
    return tiles


def plan_reads(windows: Sequence[Window], chunk_of_step: Ints, cells: int) -> list[tuple[int, int]]:
    """Spans of steps that cover the windows. No span ends inside a chunk that the next needs."""
    needed = np.zeros(len(chunk_of_step), dtype=bool)
    for window in windows:
        needed[window.start : window.stop] = True
    steps = np.flatnonzero(needed)
    reads: list[tuple[int, int]] = []
    for within in np.split(steps, np.flatnonzero(np.diff(chunk_of_step[steps])) + 1):
        start, stop = int(within[0]), int(within[-1]) + 1
        if reads and reads[-1][1] == start and (stop - reads[-1][0]) * cells <= _VALUES_PER_READ:
            start = reads.pop()[0]
        reads.append((start, stop))
    return reads


def plan_tasks(
    windows: Sequence[Window], chunk_of_step: Ints, tiles: list[Tile]
) -> tuple[list[Stretch], list[list[Tile]]]:
    """Stretches of time and groups of tiles. Each pair of them is a task."""
    reads = plan_reads(windows, chunk_of_step, max(tile.size for tile in tiles))
    n_steps, n_cells = sum(stop - start for start, stop in reads), sum(t.size for t in tiles)
    wanted = max(n_steps * n_cells // _VALUES_PER_TASK, 1)
    least_steps = n_steps / min(wanted, _TASKS_PER_AXIS)

    stretches, steps, reach, upcoming = [Stretch([], [], [])], 0, 0, 0
    for start, stop in reads:
        if steps >= least_steps and reach <= start:
            stretches.append(Stretch([], [], []))
            steps = 0
        stretches[-1].reads.append((start, stop))
        steps += stop - start
        while upcoming < len(windows) and windows[upcoming].start < stop:
            stretches[-1].windows.append(windows[upcoming])
            stretches[-1].numbers.append(upcoming)
            reach = max(reach, windows[upcoming].stop)
            upcoming += 1
    n_groups = min(max(wanted // len(stretches), 1), _TASKS_PER_AXIS, len(tiles))
    return stretches, [tiles[first::n_groups] for first in range(n_groups)]
