import numpy as np
import pytest
from pyproj import Geod
from scipy.stats import kendalltau

from agriscale.weather.geography import kendall_by_distance, neighbour_weights, unit_vectors
from tests import inputs

LAT, LON = np.array([40.0, 40.5, 41.0, 50.0]), np.array([-90.0, -89.5, -90.2, -80.0])
KM = Geod(a=6371.0, b=6371.0).inv(*np.broadcast_arrays(LON[:, None], LAT[:, None], LON, LAT))[2]


def test_neighbours_weigh_by_the_quadratic_kernel():
    kernel = np.maximum(1 - (KM / 100) ** 2, 0) * (KM > 0)
    kernel[3, 3] = 1
    weights = neighbour_weights(unit_vectors(LAT, LON), 100).toarray()
    np.testing.assert_allclose(weights, kernel / kernel.sum(axis=1, keepdims=True))


def test_kendalls_tau_is_that_of_scipy():
    loss = inputs.book(4)[0]
    loss[0, :5] = np.nan
    found = kendall_by_distance(loss, unit_vectors(LAT, LON), np.random.default_rng(0))
    for one, other, distance, tau in zip(*np.triu_indices(4, 1), *found, strict=True):
        assert distance == pytest.approx(KM[one, other])
        assert tau == pytest.approx(kendalltau(loss[one], loss[other], nan_policy="omit").statistic)
