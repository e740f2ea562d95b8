import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

from agriscale.weather.area_weights import area_weights

SPHERE = Geod(ellps="sphere")


def weights_of(shape, x_edges, y_edges, on_sphere=True):
    edges = np.array(x_edges, float), np.array(y_edges, float)
    weights = area_weights(np.array([shape], dtype=object), *edges, on_sphere=on_sphere)
    return weights.toarray().reshape(len(y_edges) - 1, -1)


def ground_area(shape):
    if shape.area == 0:
        return 0.0
    return abs(SPHERE.geometry_area_perimeter(shapely.orient_polygons(shape.segmentize(0.01)))[0])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_weights_are_shares_of_true_area(seed, on_sphere, falling, uneven):
    rng = np.random.default_rng(seed)
    x, y = (start + np.cumsum(rng.uniform(1, 1 + uneven, 6)) for start in (-100, 55))
    y = y[::-1] if falling else y
    points = rng.uniform([x.min() - 1, y.min() - 1], [x.max() + 1, y.max() + 1], (7, 2))
    hull = shapely.MultiPoint(points).convex_hull
    shape = hull - hull.centroid.buffer(0.4)
    area = ground_area if on_sphere else shapely.area
    expected = [
        [area(shape & shapely.box(x[j], y[i], x[j + 1], y[i + 1])) / area(shape) for j in range(5)]
        for i in range(5)
    ]
    np.testing.assert_allclose(weights_of(shape, x, y, on_sphere), expected, atol=2e-5)


def test_a_cell_on_the_date_line_does_not_wrap_round_the_globe():
    edges = [178.5, 179.5, 180.5, 181.5]
    assert weights_of(shapely.box(9, 0, 11, 1), edges, [0, 1]).sum() == 0
    astride = shapely.Polygon([(179.5, 0), (-179.5, 0), (-179.5, 1), (179.5, 1)])
    np.testing.assert_allclose(weights_of(astride, edges, [0, 1]), [[0, 1, 0]], atol=1e-6)


def test_a_region_smaller_than_a_cell_gets_that_cell():
    weights = weights_of(shapely.box(0.3, 0.1, 0.31, 0.11), [0, 0.25, 0.5], [0, 0.25])
    np.testing.assert_allclose(weights, [[0, 1]], atol=1e-6)


@pytest.mark.parametrize(("west", "columns"), [(-93.0, [267, 268]), (-1.0, [0, 359])])
def test_either_longitude_range_finds_the_cells(west, columns):
    weights = weights_of(shapely.box(west, 40, west + 2, 41), np.arange(361), [42, 41, 40])
    assert np.flatnonzero(weights[1]).tolist() == columns
    assert weights.sum() == pytest.approx(1)
