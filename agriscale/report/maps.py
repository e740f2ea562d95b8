"""Maps of a figure by region: on outlines, on dots, or, for a huge book, on square cells.

Shapes are projected here, and handed to Plotly as a small patch on the equator, so that any
coordinate system and the date line are already dealt with.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from agriscale.arrays import Floats, Ints, ratio
from agriscale.data.polygons import LONGITUDE_LATITUDE, Polygons
from agriscale.data.region_ids import id_key
from agriscale.report.charts import FONT, GREY, literal
from agriscale.report.columns import Column
from agriscale.report.content import Figure
from agriscale.report.embedding import significant
from agriscale.weather.geography import unit_vectors

MOST_SHAPES = 4_000
PURPLES = ("#f3f0f8", "#bcb3dc", "#8171b8", "#43237f")
GREENS = ("#f1f7ee", "#a5d4b4", "#3f9e7c", "#00513c")
BAD_TO_GOOD = ("#a84300", "#f0a860", "#f7f5f0", "#6db3dc", "#00507f")
_NO_FIGURE = "#c3c8cd"
_MOST_VERTICES = 45_000
_STEPS = 4_000  # of the grid that coordinates are rounded to, along the longer side
_STEPS_PER_DEGREE = 1_000
_CELLS = 56  # along the longer side of a map of cells


@dataclass(frozen=True)
class Atlas:
    """Shapes to colour, and the shape of each region: -1 for a region that is not located."""

    shapes: np.ndarray
    shape_of: Ints
    pooled: bool = False

    def outlines(self) -> dict[str, Any]:
        """GeoJSON with clockwise rings, as Plotly wants them."""
        west, south, east, north = shapely.total_bounds(self.shapes)
        step = max(east - west, north - south) / _STEPS
        shapes = shapely.transform(self.shapes, lambda xy: np.round((xy - [west, south]) / step))
        parts, owner = shapely.get_parts(shapes, return_index=True)
        parts = shapely.orient_polygons(parts, exterior_cw=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        is_outer = np.diff(part, prepend=-1) > 0
        corners = np.split(
            shapely.get_coordinates(rings) / _STEPS_PER_DEGREE,
            shapely.get_num_coordinates(rings).cumsum(),
        )
        # A ring that rounding has flattened or turned would be drawn as the rest of the globe.
        sound = (
            np.array([_clockwise_area(ring) for ring in corners[:-1]]) * (2 * is_outer - 1) > 4e-7
        )
        polygons: list[list[Any]] = [[] for _ in shapes]
        for number in np.flatnonzero(sound & sound[is_outer][is_outer.cumsum() - 1]).tolist():
            own = polygons[owner[part[number]]]
            if is_outer[number]:
                own.append([])
            own[-1].append(corners[number])
        for number, own in enumerate(polygons):
            if not own:
                speck = np.array([[0, 0], [0, 4], [4, 4], [4, 0], [0, 0]])
                own.append([(shapely.bounds(shapes[number])[:2] + speck) / _STEPS_PER_DEGREE])
        features = [
            {"type": "Feature", "id": n, "geometry": {"type": "MultiPolygon", "coordinates": own}}
            for n, own in enumerate(polygons)
        ]
        return {"type": "FeatureCollection", "features": features}

    def total(self, by_region: Floats) -> Floats:
        """The sum over each shape's regions; NaN where none of them has a value."""
        known = np.isfinite(by_region) & (self.shape_of >= 0)
        shape, size = self.shape_of[known], len(self.shapes)
        sums = np.bincount(shape, by_region[known], size)
        return np.where(np.bincount(shape, minlength=size) > 0, sums, np.nan)

    def mean(self, by_region: Floats, weights: Floats) -> Floats:
        if not self.pooled:
            return self.total(by_region)
        return ratio(self.total(by_region * weights), self.total(weights + 0 * by_region))

    def first_region(self) -> Ints:
        return np.unique(np.append(self.shape_of, -1), return_index=True)[1][1:]


def make_atlas(
    regions: Sequence[str], latitude: Floats, longitude: Floats, polygons: Polygons | None = None
) -> Atlas | None:
    """None if no region is located."""
    located = np.isfinite(latitude + longitude)
    if not located.any():
        return None
    plane = _equal_area(latitude[located], longitude[located])
    shape_of = np.full(len(regions), -1)
    if polygons is not None and len(regions) <= MOST_SHAPES:
        shapes = _outlines(regions, polygons, plane)
        if (drawn := shapely.area(shapes) > 0).any():
            shape_of[drawn] = np.arange(drawn.sum())
            return Atlas(_simplified(shapes[drawn]), shape_of)
    move = pyproj.Transformer.from_crs(LONGITUDE_LATITUDE, plane, always_xy=True).transform
    centres = np.column_stack(move(longitude[located].tolist(), latitude[located].tolist()))
    extent = np.ptp(centres, axis=0).max() or 1.0
    if len(centres) <= MOST_SHAPES:
        gap = np.median(KDTree(centres).query(centres, 2)[0][:, 1])
        radius = np.clip(gap / 2, extent / 250, extent / 30)
        shape_of[located] = np.arange(len(centres))
        return Atlas(shapely.buffer(shapely.points(centres), radius, quad_segs=3), shape_of)
    column, row = ((centres - centres.min(axis=0)) / extent * (_CELLS - 1e-6)).astype(int).T
    cells, shape_of[located] = np.unique(row * _CELLS + column, return_inverse=True)
    y, x = np.divmod(cells, _CELLS)
    return Atlas(shapely.box(x, y, x + 1, y + 1), shape_of, pooled=True)


class MapMaker:
    """Draws several maps on one atlas. `rows` gives each region's row in the finder, or -1."""

    def __init__(self, atlas: Atlas, regions: np.ndarray, rows: Ints) -> None:
        self.outlines, first = atlas.outlines(), atlas.first_region()
        if atlas.pooled:
            counts = atlas.total(np.ones(len(regions)))
            self.names, self.rows = [f"Regions: {n:,.0f}" for n in counts], np.full(len(first), -1)
        else:
            self.names, self.rows = [literal(name) for name in regions[first]], rows[first]
        west, south, east, north = shapely.total_bounds(atlas.shapes)
        sides = np.array([east - west, north - south])
        self.size = (sides / sides.max() * _STEPS / _STEPS_PER_DEGREE).tolist()
        self.height = int(np.clip(360 * sides[1] / sides[0], 160, 380)) + 70

    def figure(
        self, by_shape: Floats, column: Column, colours: Sequence[str], *, about_zero: bool = False
    ) -> Figure:
        known = np.isfinite(by_shape)
        low, high = _colour_range(by_shape[known], about_zero)
        key = {
            "title": {"text": literal(column.unit), "side": "bottom", "font": {"color": GREY}},
            "tickformat": ".3~p" if column.format in ("share", "rate") else "",
            "orientation": "h",
            "thickness": 10,
            "outlinewidth": 0,
            "len": 0.9,
            "y": 0,
            "yanchor": "top",
            "nticks": 6,
            "tickangle": 0,
        }
        coloured = self._layer(known, by_shape, column) | {
            "colorscale": [[n / (len(colours) - 1), colour] for n, colour in enumerate(colours)],
            "zmin": low,
            "zmax": high,
            "colorbar": key,
        }
        blank = self._layer(~known, by_shape, column) | {
            "colorscale": [[0, _NO_FIGURE], [1, _NO_FIGURE]],
            "showscale": False,
        }
        geo = {
            "visible": False,
            "fitbounds": False,
            "projection": {"type": "equirectangular"},
            "lonaxis": {"range": [0, self.size[0]]},
            "lataxis": {"range": [0, self.size[1]]},
        }
        layout = {
            "geo": geo,
            "height": self.height,
            "margin": {"l": 0, "r": 0, "t": 4, "b": 66},
            "font": FONT,
        }
        layers = [coloured] * bool(known.any()) + [blank] * (not known.all())
        return {"data": layers, "layout": layout}

    def _layer(self, drawn: np.ndarray, values: Floats, column: Column) -> dict[str, Any]:
        shapes = np.flatnonzero(drawn)
        width = 0.8 if len(values) < 300 else 0.15
        return {
            "type": "choropleth",
            "geojson": self.outlines,
            "locationmode": "geojson-id",
            "locations": shapes,
            "z": significant(np.nan_to_num(values[shapes]), 5),
            "text": [f"{self.names[n]}<br>{column.show(values[n])}" for n in shapes],
            "hoverinfo": "text",
            "customdata": self.rows[shapes],
            "marker": {"line": {"color": "#8793a0" if width < 0.5 else "white", "width": width}},
        }


def _colour_range(values: Floats, about_zero: bool) -> tuple[float, float]:
    """A few extreme regions must not wash out the rest."""
    low, high = np.quantile(values, [0.02, 0.98]) if len(values) else (0.0, 0.0)
    if about_zero:
        high = max(-low, high) or 0.01
        return -float(high), float(high)
    if high - low <= 0.01 * abs(high):
        low, high = min(low, 0), max(high, 0) or 0.01
    return float(low), float(high)


def _equal_area(latitude: Floats, longitude: Floats) -> pyproj.CRS:
    vectors = unit_vectors(latitude, longitude)
    x, y, z = middle = vectors.mean(axis=0)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    if (vectors @ middle).min() > 0.2 * np.linalg.norm(middle):
        return pyproj.CRS(f"+proj=laea +lat_0={lat:.3f} +lon_0={lon:.3f} +datum=WGS84")
    return pyproj.CRS("+proj=eqearth +datum=WGS84 +over")


def _outlines(regions: Sequence[str], polygons: Polygons, plane: pyproj.CRS) -> np.ndarray:
    by_key = dict(zip(map(id_key, polygons.ids), polygons.shapes, strict=True))
    shapes = np.array([by_key.get(id_key(region), shapely.Polygon()) for region in regions])
    move = pyproj.Transformer.from_crs(polygons.crs, plane, always_xy=True).transform
    shapes = shapely.transform(shapes, move, interleaved=False)
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = shapely.Polygon()
    return shapes


def _simplified(shapes: np.ndarray) -> np.ndarray:
    west, south, east, north = shapely.total_bounds(shapes)
    tolerance = max(east - west, north - south) / _STEPS
    while True:
        simple = shapely.simplify(shapes, tolerance, preserve_topology=False)
        # What is too small to see keeps its bounding box, or a speck, and so its place.
        lost = shapely.is_empty(simple)
        simple[lost] = shapely.envelope(shapely.get_geometry(shapes[lost], 0))
        if shapely.get_num_coordinates(simple).sum() <= _MOST_VERTICES:
            return simple
        tolerance *= 2


def _clockwise_area(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x[1:] @ y[:-1] - x[:-1] @ y[1:]) / 2
