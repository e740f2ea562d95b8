from itertools import permutations

import numpy as np
import pytest

from agriscale.index.components import fit_components
from agriscale.index.formula import standardise
from agriscale.index.regression import fit_regression
from agriscale.index.skill import LEAST_SKILL, skill_score
from agriscale.index.terms import FeatureLayout

YEARS = np.arange(1961, 2021)
LAYOUT = FeatureLayout(["rain", "rain", "heat", "heat"], [6, 7, 6, 7])
FOLDS = np.where(YEARS <= 2010, YEARS % 5, -1)


def anomalies(rng):
    return 0.7 * rng.normal(size=(60, 4)) + 0.7 * rng.normal(size=(12, 60, 4))


def test_only_the_curved_index_learns_that_both_extremes_harm():
    rng = np.random.default_rng(0)
    z = anomalies(rng)
    loss = 0.05 * z[..., 1] ** 2 + 0.01 * rng.normal(size=(12, 60))

    def agreement_in_new_years(layout):
        formula = fit_regression(100 + 30 * z, YEARS, loss, FOLDS, layout).formula
        index = formula(100 + 30 * z, YEARS)
        return np.corrcoef(index[:, FOLDS < 0].ravel(), loss[:, FOLDS < 0].ravel())[0, 1]

    assert agreement_in_new_years(LAYOUT) > 0.85
    assert agreement_in_new_years(None) < 0.4


def test_the_index_does_not_depend_on_units():
    rng = np.random.default_rng(1)
    z = anomalies(rng) + rng.normal(size=(12, 1, 4))
    loss = 0.1 * z[..., 3] + 0.05 * rng.normal(size=(12, 60))
    one, other = (
        fit_regression(weather, YEARS, loss, FOLDS, LAYOUT).formula(weather, YEARS)
        for weather in (z, z * [25.4, 25.4, 1.8, 1.8] + [0, 0, 32, 32])
    )
    np.testing.assert_allclose(one, other, atol=1e-9)


def test_useless_weather_seldom_passes_for_skilful():
    rng = np.random.default_rng(2)
    scores = [
        fit_regression(anomalies(rng), YEARS, anomalies(rng)[..., 0], FOLDS, LAYOUT).skill
        for _ in range(60)
    ]
    assert np.mean(np.array(scores) >= LEAST_SKILL) <= 0.05


@pytest.mark.parametrize("n_regions", [2, 9])
def test_the_skill_score_is_that_of_all_shuffles(n_regions):
    index, loss = np.random.default_rng(3).normal(size=(2, n_regions, 6))
    sums = np.array([(index[:, order] * loss).sum() for order in permutations(range(6))])
    assert skill_score(index, loss) == pytest.approx((sums[0] - sums.mean()) / sums.std())


def test_detrended_anomalies_are_the_residuals_of_a_line():
    weather = anomalies(np.random.default_rng(4)) + 0.05 * YEARS[:, None]
    weather[3, :7] = np.nan
    series, years = weather[3, 7:, 2], YEARS[7:]
    residual = series - np.polynomial.Polynomial.fit(years, series, 1)(years)
    z = standardise(weather, YEARS, detrend=True)(weather, YEARS)
    np.testing.assert_allclose(z[3, 7:, 2], residual / residual.std(), atol=1e-9)


@pytest.mark.parametrize("min_max", [False, True])
def test_components_are_those_of_the_singular_value_decomposition(min_max):
    rng = np.random.default_rng(5)
    weather = anomalies(rng) @ rng.normal(size=(4, 4))
    if min_max:
        scaled = weather / np.ptp(weather, axis=(0, 1))
    else:
        scaled = (weather - weather.mean(1, keepdims=True)) / weather.std(1, keepdims=True)
    rows = scaled.reshape(-1, 4)
    left, values, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    components = fit_components(weather, YEARS, min_max=min_max, count=2)
    scores = components.scores(weather, YEARS)
    np.testing.assert_allclose(components.shares, values**2 / (values**2).sum())
    np.testing.assert_allclose(abs(scores.reshape(-1, 2)), abs(left[:, :2]) * 720**0.5, atol=1e-8)
    theta = np.array([0.3, -0.2])
    np.testing.assert_allclose(components.formula(theta)(weather, YEARS), scores @ theta, atol=1e-9)
