"""The share of each region's area that lies in each cell of a rectilinear grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.feature import Feature, FeatureSource
from exactextract.raster import NumPyRasterSource
from scipy import sparse

from agriscale.arrays import Floats

# A straight edge bends on the way to equal-area coordinates, so long edges get more points.
_LONGEST_EDGE = 0.05  # degrees
_SLIVER = 1e-9  # a smaller share of a region is rounding along a shared edge
_PIXELS_AT_ONCE = 8_000_000


def area_weights(
    polygons: np.ndarray, x_edges: Floats, y_edges: Floats, *, on_sphere: bool
) -> sparse.csr_array:
    """A (region, cell) matrix, with cells in row-major order. Edges may rise or fall.

    A row adds up to the share of its region that is on the grid. With `on_sphere`, x and y are
    longitude and latitude in degrees, in any range, and areas are those on a sphere.
    """
    if on_sphere:
        polygons = shapely.segmentize(unwrap_longitudes(polygons), _LONGEST_EDGE)
        polygons = shapely.transform(polygons, lambda xy: np.c_[xy[:, 0], _sine(xy[:, 1])])
        y_edges = _sine(y_edges)
    areas = shapely.area(polygons)
    west, east = x_edges.min(), min(x_edges.max(), x_edges.min() + 360 if on_sphere else np.inf)
    frame = shapely.box(west, y_edges.min(), east, y_edges.max())
    cell_areas = np.abs(np.diff(y_edges)), np.abs(np.diff(x_edges))
    shape = (len(y_edges) - 1, len(x_edges) - 1)

    weights = sparse.csr_array((len(polygons), shape[0] * shape[1]))
    for shift in (-360.0, 0.0, 360.0) if on_sphere else (0.0,):
        low, _, high, _ = shapely.bounds(polygons).T + shift
        near = np.flatnonzero((high > west) & (low < east) & (areas > 0))
        pieces = shapely.transform(polygons[near], lambda xy, dx=shift: xy + np.array([dx, 0.0]))
        overhang = ~shapely.contains(frame, shapely.envelope(pieces))
        pieces[overhang] = only_areas(shapely.intersection(only_areas(pieces[overhang]), frame))
        on_grid = shapely.area(pieces) > 0
        if not on_grid.any():
            continue
        piece, cell, covered = _coverage(pieces[on_grid], x_edges, y_edges)
        region = near[on_grid][piece]
        row, column = np.divmod(cell, shape[1])
        share = covered * cell_areas[0][row] * cell_areas[1][column] / areas[region]
        kept = share > _SLIVER
        weights += sparse.csr_array((share[kept], (region[kept], cell[kept])), weights.shape)
    return weights


def raster_means(polygons: np.ndarray, raster: Any, x_edges: Floats, y_edges: Floats) -> Floats:
    """The mean of a raster over each polygon, counting 0 beyond the raster's edge.

    `raster` has a `shape` and gives arrays for slices of rows and columns. It is read in parts.
    """

    def to_pixels(xy: Floats) -> Floats:
        column, row = (_extended_position(xy[:, n], e) for n, e in enumerate((x_edges, y_edges)))
        return np.c_[column, raster.shape[0] - row]

    shapes, means = shapely.transform(polygons, to_pixels), np.zeros(len(polygons))
    areas, frame = shapely.area(shapes), shapely.box(0, 0, *raster.shape[::-1])
    used = np.flatnonzero((areas > 0) & shapely.intersects(frame, shapely.envelope(shapes)))
    if used.size:
        found = exact_extract(
            NumPyRasterSource(raster),
            _Outlines(shapely.to_wkb(shapes[used])),
            ["sum"],
            strategy="raster-sequential",
            max_cells_in_memory=_PIXELS_AT_ONCE,
        )
        means[used] = np.array([each["properties"]["sum"] for each in found]) / areas[used]
    return means


def only_areas(geometries: np.ndarray) -> np.ndarray:
    """Valid polygons, without the lines and points that repairs and cuts leave behind."""
    geometries = geometries.copy()
    invalid = ~shapely.is_valid(geometries)
    geometries[invalid] = shapely.make_valid(geometries[invalid], method="structure")
    polygonal = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    mixed = ~np.isin(shapely.get_type_id(geometries), polygonal)
    geometries[mixed] = shapely.buffer(geometries[mixed], 0)
    return geometries


def unwrap_longitudes(polygons: np.ndarray) -> np.ndarray:
    """Move the western half of an outline that jumps over the date line to beyond 180."""
    polygons = polygons.copy()
    west, _, east, _ = shapely.bounds(polygons).T
    for number in np.flatnonzero(east - west > 180):
        rings = shapely.get_rings(shapely.get_parts(polygons[number]))
        jumps = [np.abs(np.diff(shapely.get_coordinates(ring)[:, 0])) for ring in rings]
        if any(((jump > 180) & (jump < 360)).any() for jump in jumps):
            middle = (west[number] + east[number]) / 2
            polygons[number] = shapely.transform(
                polygons[number], lambda xy, m=middle: xy + np.outer(xy[:, 0] < m, [360.0, 0.0])
            )
    return polygons


def _sine(latitude: Floats) -> Floats:
    return np.sin(np.radians(np.clip(latitude, -90, 90)))


def _coverage(polygons: np.ndarray, x_edges: Floats, y_edges: Floats) -> list[np.ndarray]:
    """Triples of polygon, cell and the fraction of the cell that is covered.

    exactextract wants equal cells, so the polygons are put in units of rows and columns.
    """
    n_rows, n_columns = len(y_edges) - 1, len(x_edges) - 1

    def to_cells(xy: Floats) -> Floats:
        return np.c_[_position(xy[:, 0], x_edges), n_rows - _position(xy[:, 1], y_edges)]

    grid = NumPyRasterSource(np.broadcast_to(np.uint8(0), (n_rows, n_columns)))
    outlines = _Outlines(
        shapely.to_wkb(shapely.transform(_cut_at(polygons, x_edges, y_edges), to_cells))
    )
    found = [f["properties"] for f in exact_extract(grid, outlines, ["cell_id", "coverage"])]
    cells = [np.asarray(each["cell_id"], dtype=np.int64) for each in found]
    polygon = np.repeat(np.arange(len(found)), [len(each) for each in cells])
    return [polygon, np.concatenate(cells), np.concatenate([each["coverage"] for each in found])]


def _cut_at(polygons: np.ndarray, x_edges: Floats, y_edges: Floats) -> np.ndarray:
    """On a plane grid of unequal cells, points close enough that edges follow the stretching."""
    widths = [np.abs(np.diff(edges)) for edges in (x_edges, y_edges)]
    if all(np.ptp(width) <= 0.01 * width.mean() for width in widths):
        return polygons
    return shapely.segmentize(polygons, max(np.median(width) for width in widths) / 20)


def _position(coordinate: Floats, edges: Floats) -> Floats:
    order = np.argsort(edges)
    return np.interp(coordinate, edges[order], order)


def _extended_position(coordinate: Floats, edges: Floats) -> Floats:
    beyond = coordinate - np.clip(coordinate, edges.min(), edges.max())
    return _position(coordinate, edges) + beyond / np.diff(edges).mean()


class _Outline(Feature):
    def __init__(self, wkb: bytes) -> None:
        super().__init__()
        self._wkb = wkb

    def geometry(self) -> bytes:
        return self._wkb

    def fields(self) -> list[str]:
        return []


class _Outlines(FeatureSource):
    def __init__(self, wkbs: np.ndarray) -> None:
        super().__init__()
        self._wkbs = wkbs

    def __iter__(self) -> Iterator[_Outline]:
        return (_Outline(wkb) for wkb in self._wkbs)

    def count(self) -> int:
        return len(self._wkbs)

    def srs_wkt(self) -> None:
        return None
