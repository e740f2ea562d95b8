import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agriscale.weather.geography import distance_km, unit_vectors
from agriscale.weather.interpolation import Interpolator, Variogram, fit_variogram

MODEL = Variogram(0.2, 1.0, 80.0)


def scattered(rng, count):
    return unit_vectors(rng.uniform(40, 43, count), rng.uniform(-95, -91, count))


def by_definition(method, stations, readings, target, count, most_km):
    km = distance_km(stations, target)
    near = [n for n in np.argsort(km) if np.isfinite(readings[n]) and km[n] <= most_km][:count]
    if not near:
        return np.nan
    if method == "nearest":
        return readings[near[0]]
    if method == "inverse-distance":
        return np.average(readings[near], weights=km[near] ** -2)
    # The generalised least-squares form, in covariances: not the system that the package solves.
    between = 1.2 - MODEL(distance_km(stations[near, None], stations[near]))
    inverse, ones = np.linalg.inv(between), np.ones(len(near))
    mean = ones @ inverse @ readings[near] / (ones @ inverse @ ones)
    return mean + (1.2 - MODEL(km[near])) @ inverse @ (readings[near] - mean)


@settings(max_examples=40)
@given(
    st.sampled_from(["nearest", "inverse-distance", "kriging"]),
    st.integers(0, 999),
    st.integers(1, 9),
    st.sampled_from([np.inf, 120]),
)
def test_estimates_gaps_and_left_out_stations_follow_the_definition(method, seed, count, most_km):
    rng = np.random.default_rng(seed)
    stations, targets = scattered(rng, 7), scattered(rng, 3)
    readings = np.where(rng.random((4, 7)) < 0.3, np.nan, rng.normal(size=(4, 7)))
    interpolator = Interpolator(stations, method, count, 2.0, most_km, MODEL)

    def expected(row, target):
        return by_definition(method, stations, row, target, count, most_km)

    at_targets = [[expected(row, target) for target in targets] for row in readings]
    np.testing.assert_allclose(interpolator.at(readings, targets), at_targets, atol=1e-7)
    from_others = np.array(
        [
            [expected(np.where(np.arange(7) == n, np.nan, row), stations[n]) for n in range(7)]
            for row in readings
        ]
    )
    gaps = np.isnan(readings)
    np.testing.assert_allclose(
        interpolator.filled(readings), np.where(gaps, from_others, readings), atol=1e-7
    )
    np.testing.assert_allclose(
        interpolator.left_out(readings), np.where(gaps, np.nan, from_others), atol=1e-7
    )


@pytest.mark.parametrize("method", ["inverse-distance", "kriging"])
def test_a_station_is_its_own_estimate_and_twins_share_their_weight(method):
    stations = scattered(np.random.default_rng(0), 4)[[0, 1, 2, 3, 3]]
    interpolator = Interpolator(stations, method, variogram=Variogram(0, 1, 80))
    estimates = interpolator.at(np.array([[1.0, 2, 3, 4, 6]]), stations)
    np.testing.assert_allclose(estimates, [[1, 2, 3, 5, 5]], atol=1e-4)


def test_the_variogram_of_a_simulated_field_is_recovered():
    rng = np.random.default_rng(0)
    stations = scattered(rng, 60)
    covariance = 1.2 - MODEL(distance_km(stations[:, None], stations))
    readings = 280 + rng.multivariate_normal(np.zeros(60), covariance, 800)
    readings[rng.random(readings.shape) < 0.2] = np.nan
    km = np.array([20.0, 50, 100, 250])
    np.testing.assert_allclose(fit_variogram(readings, stations)(km), MODEL(km), rtol=0.06)
