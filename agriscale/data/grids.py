"""Weather on a grid, in one file or many, averaged over regions by area."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pyproj
import xarray as xr
from scipy import sparse

from agriscale.arrays import Floats, Ints, ratio
from agriscale.data import files
from agriscale.data.features import choose_variables
from agriscale.data.grid_axes import Layout, find_dimensions, read_dates, read_layout
from agriscale.data.grid_files import open_dataset, reading_grid
from agriscale.data.grid_plan import plan_tasks, plan_tiles
from agriscale.data.grid_tasks import Part, Series, sum_by_region
from agriscale.data.notes import Notes
from agriscale.data.polygons import Polygons
from agriscale.data.settings import Weather
from agriscale.data.units import Variable, describe_variable
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, some, which
from agriscale.weather.area_weights import area_weights
from agriscale.weather.seasons import TimeAxis, format_stamp, infer_step
from agriscale.weather.windows import Window

_WELL_COVERED = 0.9


class _Found(NamedTuple):
    """A gridded variable in a file, before the time step is known."""

    path: str
    dimensions: tuple[str, str, str]
    chunk: tuple[int, int, int]
    stamps: Ints
    calendar: str
    layout: Layout
    unit: str | None
    long_name: str
    extra_dimensions: list[str]


@dataclass(frozen=True)
class Grid:
    name: str
    axis: TimeAxis
    variables: dict[str, Variable]
    series: dict[str, Series]
    layout: Layout


@dataclass(frozen=True)
class GridByRegion:
    """A grid with the weights of its cells in each region."""

    grid: Grid
    regions: list[str]
    weights: sparse.csr_array
    min_coverage: float
    engine: Engine
    notes: Notes

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def axis(self) -> TimeAxis:
        return self.grid.axis

    @property
    def variables(self) -> dict[str, Variable]:
        return self.grid.variables

    def by_region(self, windows: Sequence[Window]) -> tuple[list[str], Floats]:
        futures, destinations = [], []
        for names in _read_together(windows):
            numbers = [n for n, w in enumerate(windows) if w.feature.variables[0] in names]
            series = {name: self.grid.series[name] for name in names}
            lead = series[names[0]]
            tiles = plan_tiles(self.weights, self.grid.layout.shape[1], lead.parts[0].chunk[1:])
            stretches, groups = plan_tasks([windows[n] for n in numbers], lead.chunk_of_step, tiles)
            shared = self.engine.share(series)
            for group, stretch in product(map(self.engine.share, groups), stretches):
                futures.append(self.engine.submit(sum_by_region, stretch, group, shared))
                destinations.append([numbers[n] for n in stretch.numbers])

        totals = np.zeros((len(windows), len(self.regions)))
        covered = np.zeros(totals.shape)
        results = self.engine.collect("weather", futures)
        for (regions, total, weight), numbers in zip(results, destinations, strict=True):
            totals[np.ix_(numbers, regions)] += total
            covered[np.ix_(numbers, regions)] += weight
        enough = covered >= self.min_coverage * (1 - 1e-6)
        if (partial := np.flatnonzero((enough & (covered < _WELL_COVERED)).any(axis=0))).size:
            self.notes.warn(
                f"{self.name} has data for under {_WELL_COVERED:.0%} of the area of "
                f"{which([self.regions[n] for n in partial])} at times; the part with data "
                "stands for the whole. See regions.min_coverage."
            )
        return self.regions, np.where(enough, ratio(totals, covered), np.nan)


def open_grid(source: Weather, asked: Collection[str], notes: Notes) -> Grid:
    """Read a grid's description, but none of its values."""
    name, found = files.short_name(source.path), defaultdict(list)
    if source.where:
        raise InputError(f"weather.where filters tables, and {name} is a grid. Remove it.")
    for path in files.expand(source.path):
        for variable, each in _gridded_variables(path, source).items():
            found[variable].append(each)
    if not found:
        raise InputError(
            f"{name} has no variable on time and two axes of space. Give the axes coordinates "
            "called time, lat and lon, or their CF attributes."
        )
    chosen = {v: found[v] for v in choose_variables(source, name, list(found), asked)}
    everything = [each for parts in chosen.values() for each in parts]
    first = everything[0]
    for each in everything:
        if each.calendar != first.calendar or not each.layout.matches(first.layout):
            raise InputError(
                f"{files.short_name(each.path)} and {files.short_name(first.path)} differ in their "
                "cells or calendar. Narrow the path or weather.variables to one grid."
            )
    step, stamps = infer_step(np.concatenate([each.stamps for each in everything]))
    axis = TimeAxis(np.unique(stamps), step, first.calendar)
    series = {variable: _join(variable, parts, axis, source) for variable, parts in chosen.items()}
    variables = {variable: each.parts[0].variable for variable, each in series.items()}
    notes.inputs.append(files.fingerprint(source.path, by_content=False))
    notes.say(
        f"{name}: {some((v.describe() for v in variables.values()), 12)} on "
        f"{' x '.join(map(str, first.layout.shape))} cells, {axis.describe()}."
    )
    return Grid(name, axis, variables, series, first.layout)


def region_weights(grid: Grid, polygons: Polygons) -> sparse.csr_array:
    layout = grid.layout
    shapes, on_sphere = polygons.shapes_in(layout.crs), layout.crs.is_geographic
    weights = area_weights(shapes, layout.x_edges, layout.y_edges, on_sphere=on_sphere)
    if weights.nnz == 0:
        raise InputError(
            f"No region lies on {grid.name}, which spans x {layout.x_edges.min():g} to "
            f"{layout.x_edges.max():g} and y {layout.y_edges.min():g} to {layout.y_edges.max():g}. "
            "Check that the files are of one place, and check regions.crs and weather.crs."
        )
    return weights if on_sphere else _undistorted(weights, layout)


def _undistorted(weights: sparse.csr_array, layout: Layout) -> sparse.csr_array:
    """Weights by area on the ground, where the projection stretches some cells more than others."""
    row, column = np.divmod(weights.indices, layout.shape[1])
    x = (layout.x_edges[column] + layout.x_edges[column + 1]) / 2
    y = (layout.y_edges[row] + layout.y_edges[row + 1]) / 2
    projection = pyproj.Proj(layout.crs)
    ground = weights.copy()
    ground.data /= projection.get_factors(*projection(x, y, inverse=True)).areal_scale
    return (
        sparse.diags_array(np.nan_to_num(ratio(weights.sum(axis=1), ground.sum(axis=1)))) @ ground
    )


def _read_together(windows: Sequence[Window]) -> list[list[str]]:
    """Groups of variables that share a feature, and so must be read in one pass."""
    groups: list[set[str]] = []
    for variables in sorted({window.feature.variables for window in windows}):
        joined = set(variables).union(*(group for group in groups if group & set(variables)))
        groups = [group for group in groups if not group & joined] + [joined]
    return [sorted(group) for group in groups]


def _gridded_variables(path: str, source: Weather) -> dict[str, _Found]:
    file, found = files.short_name(path), {}
    with open_dataset(path) as dataset, reading_grid(path):
        for name, array in dataset.data_vars.items():
            dimensions = find_dimensions(array)
            if dimensions is None or array.dtype.kind not in "fiu":
                continue
            found[str(name)] = _Found(
                path,
                dimensions,
                _stored_chunk(array, dimensions),
                *read_dates(dataset, dimensions[0], file),
                read_layout(dataset, str(name), source.crs, file),
                None if (unit := array.attrs.get("units")) is None else str(unit),
                str(array.attrs.get("standard_name", "")),
                [str(d) for d, size in array.sizes.items() if size > 1 and d not in dimensions],
            )
    return found


def _stored_chunk(array: xr.DataArray, dimensions: tuple[str, str, str]) -> tuple[int, int, int]:
    time, y, x = dimensions
    stored = array.encoding.get("chunks") or array.encoding.get("chunksizes")
    if not stored:  # contiguous, so any rows can be read alone
        time_is_last = array.dims[-1] == time
        return (array.sizes[time], 8, 64) if time_is_last else (1, array.sizes[y], array.sizes[x])
    sizes = dict(zip(array.dims, stored, strict=True))
    return sizes[time], sizes[y], sizes[x]


def _join(name: str, found: list[_Found], axis: TimeAxis, source: Weather) -> Series:
    part_of_step, place_of_step = np.full((2, len(axis.stamps)), -1)
    parts: list[Part] = []
    for number, each in enumerate(found):
        file = files.short_name(each.path)
        if each.extra_dimensions:
            raise InputError(
                f"{file}: {name} also varies along {some(each.extra_dimensions)}. Save one level "
                "or member of it, or leave it out of weather.variables."
            )
        steps = np.searchsorted(axis.stamps, each.stamps, side="right") - 1
        taken = np.bincount(steps, minlength=len(axis.stamps)) + (part_of_step >= 0)
        if (twice := np.flatnonzero(taken > 1)).size:
            raise InputError(
                f"{file}: {name} has a duplicate step for "
                f"{format_stamp(axis.stamps[twice[0]], axis.step)}. Give one value a day or a "
                "month, in files that do not overlap."
            )
        part_of_step[steps], place_of_step[steps] = number, np.arange(len(steps))
        given = source.units.get(name)
        variable = describe_variable(name, file, axis.step, each.unit, given, each.long_name)
        if parts and variable.unit != parts[0].variable.unit:
            raise InputError(
                f"{file} and {parts[0].variable.file} give {name} in units that cannot be "
                "reconciled. Give one unit for all with weather.units."
            )
        parts.append(Part(each.path, variable, each.dimensions, each.chunk))
    return Series(parts, part_of_step, place_of_step, axis.days_per_step, source.missing)
