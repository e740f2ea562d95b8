import numpy as np
import pyproj
import pytest
import shapely

from agriscale.data.polygons import Polygons
from agriscale.report.maps import make_atlas


def drawn(shapes, crs="OGC:CRS84"):
    names = [str(number) for number in range(len(shapes))]
    polygons = Polygons(names, np.array(shapes), pyproj.CRS(crs))
    lon, lat = shapely.get_coordinates(
        shapely.centroid(polygons.shapes_in(pyproj.CRS("OGC:CRS84")))
    ).T
    return as_shapes(make_atlas(names, lat, lon, polygons))


def as_shapes(atlas):
    return [shapely.geometry.shape(each["geometry"]) for each in atlas.outlines()["features"]]


def test_neighbours_across_the_date_line_stay_neighbours():
    west, east = drawn([shapely.box(178, -18, 180, -16), shapely.box(-180, -18, -178, -16)])
    assert west.centroid.x < east.centroid.x
    assert west.distance(east) < 0.01
    assert west.area == pytest.approx(east.area, rel=0.01)


def test_areas_are_true_whatever_the_files_projection():
    boxes = np.array([shapely.box(0, 20, 4, 24), shapely.box(0, 58, 4, 62)])
    move = pyproj.Transformer.from_crs("OGC:CRS84", "EPSG:3857", always_xy=True).transform
    south, north = drawn(shapely.transform(boxes, move, interleaved=False), "EPSG:3857")
    assert north.area / south.area == pytest.approx(0.5 / np.cos(np.radians(22)), rel=0.02)


def test_rings_turn_as_plotly_needs_and_a_speck_keeps_its_place():
    ring = shapely.box(0, 0, 10, 10).difference(shapely.box(4, 4, 6, 6))
    ring, speck = (shape.geoms[0] for shape in drawn([ring, shapely.box(5, 5, 5.0001, 5.0001)]))
    assert [r.is_ccw for r in (ring.exterior, *ring.interiors, speck.exterior)] == [
        False,
        True,
        False,
    ]
    assert shapely.Polygon(ring.interiors[0]).contains(speck)


@pytest.mark.parametrize("longitudes", [[10.0], [10.0, 10.0], [-120.0, 0.0, 120.0], [0.0, 350.0]])
def test_stations_are_dots(longitudes):
    lon = np.array([*longitudes, np.nan])
    atlas = make_atlas(list("abcd")[: len(lon)], 0 * lon + 5, lon)
    assert atlas.shape_of.tolist() == [*range(len(longitudes)), -1]
    assert all(shape.area > 0 for shape in as_shapes(atlas))
