from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from agriscale.actuarial.experience import describe, detrended, differenced, longest_run, loss_costs
from agriscale.actuarial.fitting import fit_erlang_mixture, fit_rows, rank_families
from agriscale.actuarial.layers import Layer, layer_mean
from agriscale.errors import InputError


def draws(seed, size, shapes=(3, 20)):
    rng = np.random.default_rng(seed)
    return rng.gamma(rng.choice(shapes, size, p=[0.7, 0.3]), 0.02)


def test_a_mixture_is_recovered_and_ranks_first():
    best = rank_families(sample := draws(0, 800))[0]
    assert best.positive.shapes.tolist() == [3, pytest.approx(20, abs=1)]
    assert best.positive.weights[0] == pytest.approx(0.7, abs=0.04)
    assert best.distribution.expectation() == pytest.approx(sample.mean())
    assert best.bic == pytest.approx(4 * np.log(800) - 2 * best.log_likelihood)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_is_as_good_as_trying_every_pair_of_shapes(seed):
    x = draws(seed, 36)
    shapes = np.array(list(combinations(range(1, 31), 2)))[..., None]
    weights = np.full(shapes.shape, 0.5)
    constant = (shapes - 1) * np.log(x) - np.log(np.cumprod(np.r_[1.0, 1:30]))[shapes - 1]
    for _ in range(100):
        scale = x.mean() / (weights * shapes).sum(axis=1, keepdims=True)
        joint = weights * np.exp(constant - x / scale - shapes * np.log(scale))
        weights = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=2, keepdims=True)
    best = np.log(joint.sum(axis=1)).sum(axis=1).max()
    assert fit_erlang_mixture(x, 2, 30).bic <= 4 * np.log(36) - 2 * best + 1e-3


def test_clustered_values_cannot_make_the_fit_degenerate():
    x = np.repeat([0.1, 0.2, 0.4], 4) * (1 + 1e-5 * np.arange(12))
    fit = fit_erlang_mixture(x, max_components=12)
    assert len(fit.positive.shapes) <= 2
    assert fit.positive.shapes.max() <= 100
    with pytest.raises(InputError, match="distinct"):
        fit_erlang_mixture([0, 0, 0, 0.1, 0.1, 0.2])


def test_zeros_stay_zeros():
    sample = np.r_[np.zeros(10), draws(1, 30)]
    fit = fit_erlang_mixture(sample)
    assert fit.distribution.quantile([0.1, 0.24]).tolist() == [0, 0]
    assert fit.distribution.survival(fit.distribution.quantile(0.6)) == pytest.approx(0.4)
    assert layer_mean(fit.distribution, Layer()) == pytest.approx(sample.mean())


def test_a_fit_does_not_depend_on_its_neighbours():
    table = np.array([draws(seed, 30) for seed in range(4)])
    table[1, 3:] = np.nan
    together, alone = fit_rows(table, 3, 100), fit_rows(table[2:3], 3, 100)
    assert list(together) == [0, 2, 3]
    assert together[2].bic == alone[0].bic
    assert fit_rows(table[1:2], 3, 100) == {}


def test_the_usual_families_reach_the_likelihood_of_scipy():
    x = draws(2, 40)
    found = {fit.family: fit.log_likelihood for fit in rank_families(x)}
    theirs = {"gamma": stats.gamma, "weibull": stats.weibull_min, "loglogistic": stats.fisk}
    for name, family in (theirs | {"lognormal": stats.lognorm, "beta": stats.beta}).items():
        fixed = {"floc": 0} | ({"fscale": 1} if name == "beta" else {})
        assert found[name] == pytest.approx(
            family.logpdf(x, *family.fit(x, **fixed)).sum(), abs=1e-4
        )
    assert "beta" not in {fit.family for fit in rank_families(10 * x)}


def test_description():
    x = np.arange(10.0) ** 2
    found = {name: value[0] for name, value in describe([[*x, np.nan]]).items()}
    moments = [found[name] for name in ("sd", "skewness", "excess_kurtosis")]
    assert moments == pytest.approx([x.std(ddof=1), stats.skew(x), stats.kurtosis(x)])
    assert (found["years"], found["var_90"], found["cte_90"]) == (10, 64, 81)
    assert np.isnan(found["cte_95"])
    np.testing.assert_array_equal(loss_costs([0, 30, 5], [100, 100, 0]), [0, 0.3, np.nan])


def test_detrending_and_differencing():
    years = np.array([2000, 2001, 2002, 2004, 2005])
    x = np.array(
        [0.2 * 1.03 ** (years - 2005), np.zeros(5), [0, 0, 0, 0, 0.3], [0.1, *[np.nan] * 4]]
    )
    restated, growth = detrended(x, years)
    np.testing.assert_allclose(restated, [np.full(5, 0.2), *x[1:]])
    np.testing.assert_allclose(growth, [0.03, 0, np.expm1(0.1), 0])
    assert detrended(x[[0, 1, 3]], years, together=True)[1] == pytest.approx(0.03)
    change, shift = differenced(np.array([[1.0, 3, 2, 9, 9]]), years)
    np.testing.assert_allclose(change - shift, [[np.nan, 2, -1, np.nan, 0]])
    assert np.nanmin(change) == 1.5
    assert longest_run(np.arange(5.0), years).tolist() == [0, 1, 2]
