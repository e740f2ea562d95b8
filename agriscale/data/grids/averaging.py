"""A grid's features in each region: tasks for the workers, and the rule for cells without data."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from agriscale.arrays import Floats, Ints, Mask, ratio
from agriscale.data.grids.description import Grid
from agriscale.data.grids.plan import Tile, plan_tasks, plan_tiles
from agriscale.data.grids.series import Series
from agriscale.data.grids.tasks import Sums, sum_by_region
from agriscale.data.notes import Notes
from agriscale.data.records.fits import Fits
from agriscale.engine.cluster import Engine
from agriscale.errors import which
from agriscale.weather.statistics import SPI
from agriscale.weather.windows import Window

_WELL_COVERED = 0.9


@dataclass(frozen=True)
class GridByRegion:
    """A grid with the weights of its cells in each region."""

    grid: Grid
    regions: list[str]
    weights: sparse.csr_array
    min_coverage: float
    engine: Engine
    fits: Fits
    notes: Notes

    def read(self, windows: Sequence[Window]) -> tuple[Floats, Mask, Ints]:
        """Each window's value in each region, where it rests on thin cover, and its dry cells."""
        totals, covered = np.zeros((2, len(windows), len(self.regions)))
        n_zeros = np.zeros(len(windows), int)
        fitted = [n for n, window in enumerate(windows) if window.feature.statistic == SPI]
        cells = np.unique(self.weights.indices) if fitted else np.zeros(0, int)
        by_cell: Any = np.empty((len(fitted), len(cells)), np.float32)
        # Tiles are added in their own order, so the bits do not depend on how tasks were planned.
        for sums, numbers, tile in self._run(windows):
            totals[np.ix_(numbers, tile.regions)] += sums.totals
            covered[np.ix_(numbers, tile.regions)] += sums.covered
            n_zeros[numbers] += sums.n_zeros
            for window, values in sums.by_cell.items():
                by_cell[fitted.index(numbers[window]), np.searchsorted(cells, tile.numbers)] = (
                    values
                )
        if fitted:
            self.fits.standardise(
                [windows[n] for n in fitted], by_cell, self.grid.layout.degrees(cells)
            )
            weights = self.weights[:, cells]
            for number, values in zip(fitted, by_cell, strict=True):
                totals[number], covered[number] = (
                    weights @ np.nan_to_num(values),
                    weights @ np.isfinite(values),
                )
        enough = covered >= self.min_coverage * (1 - 1e-6)
        return (
            np.where(enough, ratio(totals, covered), np.nan),
            enough & (covered < _WELL_COVERED),
            n_zeros,
        )

    def _run(self, windows: Sequence[Window]) -> Iterator[tuple[Sums, Ints, Tile]]:
        futures, destinations = [], []
        tiles_by_chunk: dict[tuple[int, int, int], list[Tile]] = {}
        for names in _read_together(windows, self.grid.series):
            numbers = [n for n, w in enumerate(windows) if w.feature.variables[0] in names]
            series = {name: self.grid.series[name] for name in names}
            lead = series[names[0]]
            if (chunk := lead.parts[0].chunk) not in tiles_by_chunk:
                tiles_by_chunk[chunk] = plan_tiles(self.weights, self.grid.layout.shape[1], chunk)
            stretches, groups = plan_tasks(
                [windows[n] for n in numbers],
                lead.chunk_of_step,
                tiles_by_chunk[chunk],
                lead.per_step,
            )
            shared = self.engine.share(series)
            for (tiles, sent), stretch in product(
                [(g, self.engine.share(g)) for g in groups], stretches
            ):
                futures.append(self.engine.submit(sum_by_region, stretch, sent, shared))
                destinations.append((np.array(numbers)[stretch.numbers], tiles))
        for sums, (own, tiles) in zip(
            self.engine.collect("weather", futures), destinations, strict=True
        ):
            for tile, each in zip(tiles, sums, strict=True):
                yield each, own, tile

    def warn(self, thinly_covered: Collection[int], count: int) -> None:
        """`count` is that of the cells and windows whose value is exactly 0."""
        grid = self.grid
        if thinly_covered:
            self.notes.warn(
                f"{grid.name} has data for under {_WELL_COVERED:.0%} of the area of "
                f"{which([self.regions[n] for n in sorted(thinly_covered)])} at times; the part "
                "with data stands for the whole. See regions.min_coverage."
            )
        if count and grid.axis.step == "year" and all(v.adds_up for v in grid.variables.values()):
            self.notes.warn(
                f"{grid.name} has a whole season's rain of exactly 0 in {count:,} cell-years. If "
                "those are missing data that were summed, add `missing = [0]`."
            )


def _read_together(windows: Sequence[Window], series: Mapping[str, Series]) -> list[list[str]]:
    """Groups of variables that share a feature or their stored values, and so one pass."""
    links = {window.feature.variables for window in windows}
    used = {name for variables in links for name in variables}
    links |= {tuple(sorted(n for n in used if series[n].key == series[name].key)) for name in used}
    groups: list[set[str]] = []
    for variables in sorted(links):
        joined = set(variables).union(*(group for group in groups if group & set(variables)))
        groups = [group for group in groups if not group & joined] + [joined]
    return [sorted(group) for group in groups]
