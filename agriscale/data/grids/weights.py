"""The weight of each cell in each region: by area, by cropland, or each cell on its own."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyproj
import shapely
from scipy import sparse

from agriscale.arrays import Floats, Ints, ratio
from agriscale.data import files
from agriscale.data.grids import rasters
from agriscale.data.grids.axes import Layout, axis_roles, read_layout
from agriscale.data.grids.datasets import is_dataset, open_dataset, reading_grid
from agriscale.data.grids.description import Grid
from agriscale.data.notes import Notes
from agriscale.data.polygons import Polygons
from agriscale.data.region_ids import id_key, point_id
from agriscale.data.settings import Cropland
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some, which
from agriscale.weather.area_weights import area_weights, only_areas, raster_means

_PIECES_AT_ONCE = 200_000
_SHAPES_PER_TASK, _MOST_TASKS = 400, 200


def region_weights(
    grid: Grid, polygons: Polygons, cropland: Cropland | None, engine: Engine, notes: Notes
) -> sparse.csr_array:
    """A (region, cell) matrix. A row adds up to the share of its region that is on the grid."""
    layout = grid.layout
    shapes, on_sphere = polygons.shapes_in(layout.crs), layout.crs.is_geographic
    weigh = partial(
        area_weights, x_edges=layout.x_edges, y_edges=layout.y_edges, on_sphere=on_sphere
    )
    if len(shapes) <= _SHAPES_PER_TASK:
        weights = weigh(shapes)
    else:
        blocks = np.array_split(shapes, min(len(shapes) // _SHAPES_PER_TASK + 1, _MOST_TASKS))
        weights = sparse.vstack([*engine.map("weights", weigh, blocks)], format="csr")
    if layout.strides != (1, 1):
        row, column = layout.intervals(np.arange(layout.shape[0] * layout.shape[1]))
        weights = weights[:, row * (len(layout.x_edges) - 1) + column]
    if weights.nnz == 0:
        raise InputError(
            f"No region lies on {grid.name}, which spans x {layout.x_edges.min():g} to "
            f"{layout.x_edges.max():g} and y {layout.y_edges.min():g} to {layout.y_edges.max():g}. "
            "Check that the files are of one place, and check regions.crs and weather.crs."
        )
    if (outside := np.flatnonzero(np.diff(weights.indptr) == 0)).size:
        notes.say(f"{grid.name} does not reach {which([polygons.ids[n] for n in outside])}.")
    if not on_sphere:  # by area on the ground, where the projection stretches some cells more
        projection = pyproj.Proj(layout.crs)
        degrees = projection(*layout.centres(weights.indices), inverse=True)
        weights = _reweighted(weights, 1 / np.asarray(projection.get_factors(*degrees).areal_scale))
    if cropland is None:
        return weights

    region = np.repeat(np.arange(len(shapes)), np.diff(weights.indptr))
    shares = _cropland_in(layout, weights.indices, cropland, notes, shapes[region])
    bare = np.bincount(region, shares, len(shapes)) == 0
    if (listed := np.flatnonzero(bare & (np.diff(weights.indptr) > 0))).size:
        notes.warn(
            f"{files.short_name(cropland.path)} has no cropland in "
            f"{which([polygons.ids[n] for n in listed])}, whose cells are weighted by area alone."
        )
    return _reweighted(weights, np.where(bare[region], 1, shares))


def cell_regions(
    grid: Grid, wanted: Collection[str] | None, cropland: Cropland | None, notes: Notes
) -> tuple[list[str], Floats, sparse.csr_array]:
    """Each cell as a region: ids, centres and weights. `wanted` holds the keys of those to keep."""
    n_cells = grid.layout.shape[0] * grid.layout.shape[1]
    centres = grid.layout.degrees(np.arange(n_cells))
    number_of = {point_id(*centre): n for n, centre in enumerate(centres.tolist())}
    ids = [text for text in number_of if wanted is None or id_key(text) in wanted]
    if not ids:
        raise InputError(
            f"{grid.name} is a grid, and needs outlines to be averaged over. Add [regions] with "
            "their `path` and `id`. Without it each cell is a region, named like "
            f"{some(number_of, 1)}."
        )
    cells = np.array([number_of[text] for text in ids])
    if cropland:
        farmed = _cropland_in(grid.layout, cells, cropland, notes) > 0
        notes.say(
            f"{grid.name}: left out {counted(int((~farmed).sum()), 'cell')} without cropland."
        )
        ids, cells = [text for text, kept in zip(ids, farmed, strict=True) if kept], cells[farmed]
    notes.say(f"{grid.name}: there is no [regions], so each cell is a region, named like {ids[0]}.")
    weights = sparse.csr_array(
        (np.ones(len(ids)), (np.arange(len(ids)), cells)), (len(ids), n_cells)
    )
    return ids, centres[cells], weights


def _reweighted(weights: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Each weight times its factor, with the sum of each row kept."""
    changed = weights.copy()
    changed.data *= factors
    changed.eliminate_zeros()
    scale = np.nan_to_num(ratio(weights.sum(axis=1), changed.sum(axis=1)))
    return sparse.csr_array(sparse.diags_array(scale) @ changed)


@dataclass(frozen=True)
class _Amounts:
    """A cropland raster that is read a window at a time."""

    source: Cropland
    layout: Layout
    read: Callable[[slice, slice], Floats]

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.shape

    def __getitem__(self, window: tuple[slice, slice]) -> Floats:
        values = self.read(*window)
        if self.source.classes:
            return np.isin(values, self.source.classes).astype(np.float32)
        if (values < 0).any() or np.isinf(values).any():
            raise InputError(
                f"{files.short_name(self.source.path)} has the value {np.nanmin(values):g}, which "
                "is no amount of cropland. Mark it as no data, or list cropland.classes."
            )
        return np.nan_to_num(values).astype(np.float32)


def _cropland_in(
    layout: Layout, cells: Ints, source: Cropland, notes: Notes, within: np.ndarray | None = None
) -> Floats:
    """The mean amount of cropland in each cell, or in its part that lies `within` a shape."""
    name, shares = files.short_name(source.path), np.zeros(len(cells))
    with _open_cropland(source) as raster:
        own = raster.layout
        move = pyproj.Transformer.from_crs(layout.crs, own.crs, always_xy=True).transform
        order, n_beyond = np.argsort(cells), 0
        for first in range(0, len(cells), _PIECES_AT_ONCE):
            batch = order[first : first + _PIECES_AT_ONCE]
            pieces = _pieces(layout, cells[batch], None if within is None else within[batch])
            if not layout.crs.equals(own.crs, ignore_axis_order=True):
                size = np.median(shapely.length(pieces[~shapely.is_empty(pieces)])) / 4
                pieces = shapely.transform(
                    shapely.segmentize(pieces, size / 3), move, interleaved=False
                )
                pieces[~np.isfinite(shapely.bounds(pieces)).all(axis=1)] = shapely.Polygon()
            if own.crs.is_geographic:
                pieces = _beside(pieces, np.full(len(pieces), own.x_edges.mean()))
            frame = shapely.box(own.x_edges[0], own.y_edges[0], own.x_edges[-1], own.y_edges[-1])
            n_beyond += int(
                np.count_nonzero(~shapely.intersects(frame, pieces) & ~shapely.is_empty(pieces))
            )
            shares[batch] = raster_means(pieces, raster, own.x_edges, own.y_edges)
    if not shares.any():
        raise InputError(
            f"{name} has no cropland in any region. Check that it is of the same place, and check "
            "cropland.classes and cropland.crs."
        )
    if n_beyond:
        notes.warn(
            f"{name} does not reach {counted(int(n_beyond), 'cell')}, taken to have no cropland."
        )
    notes.inputs.append(files.fingerprint(source.location, by_content=False))
    classes = (
        f"its classes {some(source.classes)}"
        if source.classes
        else "its values, as amounts of cropland"
    )
    notes.say(f"{name}: cells are weighted by {classes}.")
    return shares


def _pieces(layout: Layout, cells: Ints, within: np.ndarray | None) -> np.ndarray:
    pieces = shapely.box(*layout.boxes(cells))
    if within is None:
        return pieces
    if layout.crs.is_geographic:
        pieces = _beside(pieces, shapely.bounds(within)[:, ::2].mean(axis=1))
    shapely.prepare(within)
    cut = ~shapely.contains(within, pieces)
    pieces[cut] = only_areas(shapely.intersection(only_areas(within[cut]), pieces[cut]))
    return pieces


def _beside(shapes: np.ndarray, longitudes: Floats) -> np.ndarray:
    """Each shape moved by whole turns of the globe to the nearest that it can be to a longitude."""
    turns = np.nan_to_num(
        np.round((longitudes - shapely.bounds(shapes)[:, ::2].mean(axis=1)) / 360)
    )
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    points[:, 0] += 360 * turns[owner]
    return shapely.set_coordinates(shapes.copy(), points)


@contextmanager
def _open_cropland(source: Cropland) -> Iterator[_Amounts]:
    path = files.only_file(source.location)
    name = files.short_name(path)
    if not is_dataset(path):
        with rasters.open_raster(path) as raster:

            def read_band(rows: slice, columns: slice) -> Floats:
                with reading_grid(path, rasters.KIND):
                    return rasters.read_bands(raster, slice(0, 1), rows, columns)[0]

            if raster.count > 1:
                raise InputError(
                    f"{name} has {raster.count} bands. Save the one of cropland alone."
                )
            if not source.classes and raster.colorinterp[0].name == "palette":
                raise InputError(
                    f"{name} holds classes of land. List the crop's with cropland.classes."
                )
            yield _Amounts(
                source, rasters.raster_layout(raster, source.crs, name, "cropland.crs"), read_band
            )
        return
    with open_dataset(path) as dataset:
        maps = [str(v) for v in dataset.data_vars if {"X", "Y"} <= axis_roles(dataset[v]).keys()]
        chosen = [each for each in maps if source.variable in (None, each)]
        if len(chosen) != 1:
            raise InputError(
                f"{name} has the maps: {some(maps, 12) or 'none'}. Name one with cropland.variable."
            )
        y, x = (axis_roles(dataset[chosen[0]])[role] for role in "YX")
        array = dataset[chosen[0]].variable
        if array.size > array.sizes[y] * array.sizes[x]:
            raise InputError(
                f"{name}: {chosen[0]} is more than one map. Save one year or crop of it."
            )

        def read_window(rows: slice, columns: slice) -> Floats:
            with reading_grid(path):
                window = array.isel(dict.fromkeys(array.dims, 0) | {y: rows, x: columns}).load()
                return window.transpose(y, x).values.astype(np.float64)

        with reading_grid(path):
            layout = read_layout(dataset, chosen[0], source.crs, name, "cropland.crs")
        if layout.strides != (1, 1):
            raise InputError(f"{name} has gaps between its cells. Fill it out with zeros.")
        yield _Amounts(source, layout, read_window)
