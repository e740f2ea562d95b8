from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agriscale.actuarial.credibility import buhlmann_straub, kmeans_groups, prior_factors
from agriscale.actuarial.regression_credibility import regression_credibility
from agriscale.errors import InputError

NAN = np.nan


def test_hachemeister_as_actuar_publishes_it(public_data):
    folder = public_data / "ratemaking"
    table = pd.read_csv(folder / "hachemeister.csv").pivot(index="state", columns="quarter")
    published = pd.read_csv(folder / "hachemeister_published_results.csv", index_col="model")
    for model, exposure in (("buhlmann", None), ("buhlmann_straub", table["claim_count"])):
        fit = buhlmann_straub(table["average_claim"], exposure)
        found = [fit.collective, fit.between_variance, fit.within_variance]
        assert np.round(found).tolist() == published.loc[model].tolist()
    assert fit.rate.round(2).tolist() == [2055.17, 1523.71, 1793.44, 1442.97, 1603.29]


def modified_book(regions):
    rng = np.random.default_rng(3)
    a, b = rng.uniform(0.5, 2, (2, regions, 1))
    exposure = rng.uniform(1, 9, (regions, 6))
    x = rng.normal(a * rng.normal(5, 1, a.shape), np.sqrt(a * 20 / (b * exposure)))
    return np.where(rng.random(x.shape) < 0.4, NAN, x), exposure, a[:, 0], b[:, 0]


def test_the_modified_model_recovers_its_parameters_from_a_ragged_panel():
    fit = buhlmann_straub(*modified_book(20_000))
    assert [fit.collective, fit.between_variance, fit.within_variance] == pytest.approx(
        [5, 1, 20], 0.04
    )


def test_rates_solve_the_normal_equations():
    x, exposure, a, b = modified_book(30)
    fit = buhlmann_straub(x, exposure, a, b)
    for i, known in enumerate(np.isfinite(x)):
        shared, prior = a[i] ** 2 * fit.between_variance, a[i] * fit.collective
        covariance = shared + np.diag(a[i] * fit.within_variance / (b[i] * exposure[i, known]))
        best = prior + shared * np.linalg.solve(covariance, x[i, known] - prior).sum()
        assert fit.rate[i] == pytest.approx(best)


def test_zeros_gaps_and_short_records():
    x = [[0, 0, 0.3], [0.9, 0.8, 5], [0.5, NAN, NAN], [NAN, NAN, NAN]]
    fit = buhlmann_straub(x, [[1, 1, 1], [1, 1, 0], [1, 1, 1], [1, 1, 1]])
    np.testing.assert_allclose(fit.own_mean, [0.1, 0.85, 0.5, NAN])
    assert fit.credibility[0] > fit.credibility[2] > fit.credibility[3] == 0
    assert fit.rate[3] == fit.collective
    assert not buhlmann_straub(np.zeros((2, 3))).rate.any()
    assert buhlmann_straub([[0, 0, 0.3]]).rate == pytest.approx([0.1])


def test_a_negative_variance_estimate_gives_all_the_overall_mean():
    fit = buhlmann_straub([[0, 1, 0.5], [1, 0, 0.8]])
    assert fit.unfloored_between_variance < fit.between_variance == 0
    assert fit.rate == pytest.approx([0.55, 0.55])


def test_refusals():
    with pytest.raises(InputError, match="two years"):
        buhlmann_straub([[0.1, NAN], [NAN, 0.2]])
    with pytest.raises(InputError, match="negative"):
        buhlmann_straub([[0.1, 0.2]], [[1, -1]])


@settings(max_examples=50)
@given(st.lists(st.integers(0, 30), min_size=4, max_size=9), st.integers(1, 4))
def test_kmeans_is_the_best_of_all_partitions(values, count):
    x, group = np.array(values), kmeans_groups(values, count)
    squares = lambda parts: sum(part.var() * len(part) for part in parts)  # noqa: E731
    cuts = combinations(range(1, len(x)), count - 1)
    least = min(squares(np.split(np.sort(x), cut)) for cut in cuts)
    assert squares(x[group == each] for each in set(group)) == pytest.approx(least)
    assert set(group) == set(range(min(count, len(set(values)))))


def test_prior_factors():
    a, b = prior_factors(np.r_[1, 1, 4, NAN], np.r_[1, 3, 8, NAN], np.r_[0, 0, 1, -1])
    np.testing.assert_allclose([a, b], [[0.5, 0.5, 2, 1], [1, 1, 1, 1]])


def regression_book(regions, years=12):
    rng = np.random.default_rng(0)
    design = np.dstack([np.ones((regions, years)), rng.normal(size=(regions, years))])
    slopes = rng.multivariate_normal([2, -1], [[0.5, 0.2], [0.2, 0.3]], regions)
    return design, np.einsum("rtp,rp->rt", design, slopes) + rng.normal(0, 1.5, (regions, years))


def test_regression_credibility_against_its_definition():
    design, target = regression_book(4000)
    target[0, 1:], target[1] = NAN, NAN
    fit = regression_credibility(design, target)
    np.testing.assert_allclose(fit.between_covariance, [[0.5, 0.2], [0.2, 0.3]], atol=0.04)
    assert [*fit.collective, fit.within_variance, fit.trust] == pytest.approx(
        [2, -1, 2.25, 1], 0.03
    )
    w, between = design[2], fit.between_covariance
    factor = between @ np.linalg.inv(between + fit.within_variance * np.linalg.inv(w.T @ w))
    expected = fit.collective + factor @ (np.linalg.lstsq(w, target[2])[0] - fit.collective)
    np.testing.assert_allclose(fit.coefficients[1:3], [fit.collective, expected])
    rescaled = regression_credibility(design * [1, 1000], target)
    np.testing.assert_allclose(rescaled.coefficients * [1, 1000], fit.coefficients)


def test_the_new_estimator_forecasts_better_when_the_model_is_wrong():
    """The regions are all alike, but the noise grows with the weather and feigns differences."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1000, 15, 1))
    fit = regression_credibility(x, x[..., 0] * (1 + 2 * rng.normal(size=(1000, 15))))
    assert fit.trust < 0.3
    assert ((fit.new_coefficients - 1) ** 2).mean() < 0.2 * ((fit.coefficients - 1) ** 2).mean()
