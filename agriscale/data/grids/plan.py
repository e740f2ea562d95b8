"""Dividing the reading of a grid into tasks, so that each stored chunk is read at most once."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from agriscale.arrays import Ints
from agriscale.weather.windows import Window

_VALUES_PER_READ = 4_000_000  # small chunks are read together, up to about this
_CELLS_PER_TILE = 50_000
_VALUES_PER_TASK = 30_000_000
_TASKS_PER_AXIS = 45  # at most this many stretches of time, by as many groups of tiles


class Tile(NamedTuple):
    """The part that regions touch of one stored chunk, or of a row of small ones."""

    rows: slice
    columns: slice
    cells: Ints  # those with a weight, numbered within the tile
    numbers: Ints  # the same cells, numbered within the grid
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


def plan_tiles(
    weights: sparse.csr_array, n_columns: int, chunk: tuple[int, int, int]
) -> list[Tile]:
    entries = weights.tocoo()
    row, column = np.divmod(entries.col.astype(np.int64), n_columns)
    chunks, chunk_of = np.unique(
        row // chunk[1] * (n_columns + 1) + column // chunk[2], return_inverse=True
    )
    most = max(
        min(_VALUES_PER_READ // math.prod(chunk), _CELLS_PER_TILE // (chunk[1] * chunk[2])), 1
    )
    chunk_of = np.cumsum(np.r_[True, np.diff(chunks) > 1] | (chunks % (n_columns + 1) % most == 0))[
        chunk_of
    ]
    order = np.argsort(chunk_of, kind="stable")
    tiles = []
    for inside in np.split(order, np.flatnonzero(np.diff(chunk_of[order])) + 1):
        rows = slice(int(row[inside].min()), int(row[inside].max()) + 1)
        columns = slice(int(column[inside].min()), int(column[inside].max()) + 1)
        local = (row[inside] - rows.start) * (columns.stop - columns.start)
        cells, first, cell = np.unique(
            local + column[inside] - columns.start, return_index=True, return_inverse=True
        )
        regions, region = np.unique(entries.row[inside], return_inverse=True)
        matrix = sparse.csr_array((entries.data[inside], (region, cell)))
        tiles.append(Tile(rows, columns, cells, entries.col[inside][first], regions, matrix))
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
    windows: Sequence[Window], chunk_of_step: Ints, tiles: list[Tile], per_step: int = 1
) -> tuple[list[Stretch], list[list[Tile]]]:
    """Stretches of time and groups of tiles. Each pair of them is a task.

    `per_step` is the number of stored values for each step, such as a day's 24 hours.
    """
    reads = plan_reads(windows, chunk_of_step, per_step * max(tile.size for tile in tiles))
    n_steps, n_cells = sum(stop - start for start, stop in reads), sum(t.size for t in tiles)
    wanted = max(n_steps * per_step * n_cells // _VALUES_PER_TASK, 1)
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
    ends = [len(tiles) * number // n_groups for number in range(n_groups + 1)]
    return stretches, [tiles[a:b] for a, b in pairwise(ends)]
