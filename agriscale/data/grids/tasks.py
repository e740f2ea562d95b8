"""What a worker does with a grid: read chunks, take features in each cell, and sum by region."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data.grids.plan import Stretch, Tile
from agriscale.data.grids.series import Reader, Series
from agriscale.weather.statistics import SPI
from agriscale.weather.windows import Block, reduce_windows


class Sums(NamedTuple):
    """By window and by region of one tile, the weighted sum and the weight that has data.

    A window that is standardised against other years has its value in each cell instead.
    """

    totals: Floats
    covered: Floats
    by_cell: dict[int, np.ndarray]
    n_zeros: Ints  # cells, by window


def sum_by_region(stretch: Stretch, tiles: list[Tile], series: Mapping[str, Series]) -> list[Sums]:
    lead = next(iter(series.values()))
    with ExitStack() as cleanup:
        readers = {
            each.key: Reader(
                each, cleanup, ahead=each.per_step > 1 or each.parts[0].chunk != lead.parts[0].chunk
            )
            for each in series.values()
        }
        return [_sums(stretch, tile, _blocks(stretch, tile, series, readers)) for tile in tiles]


def _sums(stretch: Stretch, tile: Tile, blocks: Iterator[Block]) -> Sums:
    totals, covered = np.zeros((2, len(stretch.windows), len(tile.regions)))
    sums = Sums(totals, covered, {}, np.zeros(len(stretch.windows), int))
    full_weight = tile.weights @ np.ones(len(tile.cells))
    for number, values in reduce_windows(stretch.windows, blocks):
        if stretch.windows[number].feature.statistic == SPI:
            sums.by_cell[number] = values.astype(np.float32)
            continue
        known = np.isfinite(values)
        whole = known.all()
        totals[number] = tile.weights @ (values if whole else np.where(known, values, 0))
        covered[number] = full_weight if whole else tile.weights @ known
        sums.n_zeros[number] = np.count_nonzero(values == 0)
    return sums


def _blocks(
    stretch: Stretch,
    tile: Tile,
    series: Mapping[str, Series],
    readers: Mapping[tuple[str, str], Reader],
) -> Iterator[Block]:
    for start, stop in stretch.reads:
        stored = {key: reader.read(start, stop, tile) for key, reader in readers.items()}
        yield Block(
            start, stop, {name: each.by_step(stored[each.key]) for name, each in series.items()}
        )
        del stored  # or the next chunk would be read beside this one
