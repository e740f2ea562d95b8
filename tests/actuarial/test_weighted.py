"""The multivariate weighted premium: the properties of Zhu's section 5.4, copulas and markets."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from agriscale.actuarial import market, multivariate
from agriscale.actuarial.distributions import Gamma, Lognormal
from agriscale.actuarial.layers import Layer, layer_mean
from agriscale.actuarial.multivariate import copula_premium
from agriscale.actuarial.principles import esscher_premium, weighted_premium
from agriscale.errors import InputError

losses = arrays(float, 8, elements=st.integers(0, 100))
auxiliaries = arrays(float, (8, 2), elements=st.integers(0, 5))
weights = st.sampled_from(["linear", "exponential"])
few = settings(max_examples=25)
ALPHA = np.array([0.5, 0.2])


def premium(x, y, weight, layer=None):
    return multivariate.sample_weighted_premium(x, y, weight, ALPHA, 1.0, layer)


@few
@given(losses, auxiliaries, weights)
def test_the_loading_is_the_covariance_with_the_weight_and_no_rip_off(x, y, weight):
    w = 1 + y @ ALPHA if weight == "linear" else np.exp(y @ ALPHA)
    loading = np.cov(x, w, ddof=0)[0, 1] / w.mean()
    assert premium(x, y, weight) - x.mean() == pytest.approx(loading, abs=1e-9)
    assert premium(x, y, weight) <= x.max() + 1e-9
    assert premium(np.full(8, x[0]), y, weight) == pytest.approx(x[0])


@few
@given(losses, losses, auxiliaries, weights)
def test_linear_and_additive(x, other, y, weight):
    expected = 3 * premium(x, y, weight) + premium(other, y, weight) + 7
    assert premium(3 * x + other + 7, y, weight) == pytest.approx(expected)


@few
@given(losses, losses, auxiliaries, weights, st.integers(0, 100))
def test_dominance_and_stop_loss_order_hold_under_one_copula(x, extra, y, weight, deductible):
    lower, higher = np.sort(x), np.sort(x + extra)
    for layer in (None, Layer(deductible)):
        assert premium(higher, y, weight, layer) >= premium(lower, y, weight, layer) - 1e-9


@few
@given(losses, auxiliaries, weights)
def test_layers_add_up_and_cost_less_the_higher_they_lie(x, y, weight):
    ladder = [premium(x, y, weight, Layer(attach, 20)) for attach in range(0, 100, 20)]
    assert sum(ladder) == pytest.approx(premium(x, y, weight))
    assert (np.diff(ladder) <= 1e-9).all()


@few
@given(losses, auxiliaries, weights)
def test_a_weight_that_rises_with_the_loss_fattens_the_tail_more_and_more(x, y, weight):
    x, y = np.sort(x), np.sort(y, axis=0)
    relative = [premium(x > level, y, weight) / np.mean(x > level) for level in np.unique(x)[:-1]]
    assert (np.diff([1, *relative]) >= -1e-9).all()


def test_a_positive_covariance_alone_does_not_fatten_the_tail():
    x, w = np.array([0, 1, 10]), [2, 0.1, 2]
    assert multivariate.sample_weighted_premium(x, w, "linear", 1) > x.mean()
    assert multivariate.sample_weighted_premium(x > 0, w, "linear", 1) < np.mean(x > 0)


def test_only_a_weight_common_to_the_layers_adds_up():
    loss, halves = Gamma(3, 2), [Layer(0, 5), Layer(5)]
    assert sum(weighted_premium(loss, "exponential", 0.2, h) for h in halves) == pytest.approx(10)
    assert sum(esscher_premium(loss, 0.2, half) for half in halves) < 9.5


def test_a_negative_linear_weight_is_refused():
    with pytest.raises(InputError, match="negative"):
        multivariate.sample_weighted_premium([1, 2], [-3, 4], "linear", 1)


@pytest.mark.parametrize("rho", [-0.5, 0.6, 0.98])
def test_gaussian_copula_against_the_bivariate_lognormal(rho):
    loss, tau = Lognormal(0.1, 0.5), 2 / np.pi * np.arcsin(rho)
    moved = Lognormal(0.1 + rho * 0.5 * 0.4, 0.5)
    for layer in (None, Layer(1.5, 1)):
        found = copula_premium(loss, Lognormal(0.3, 0.4), tau, layer=layer)
        assert found == pytest.approx(layer_mean(moved, layer), rel=1e-4)
    falling = multivariate.bivariate_lognormal_premium(loss, loss, rho, "exponential", -0.7)
    z, mass = np.polynomial.hermite_e.hermegauss(60)
    w = mass * np.exp(-0.7 * np.exp(0.1 + 0.5 * z))
    assert falling == pytest.approx(w @ np.exp(0.1 + 0.5 * rho * z + (1 - rho**2) / 8) / w.sum())


@pytest.mark.parametrize("copula", ["clayton", "gumbel"])
def test_archimedean_copulas_against_their_distribution_functions(copula):
    grid = np.linspace(1e-12, 1, 601)
    if copula == "clayton":
        cdf = (grid**-2 + grid[:, None] ** -2 - 1) ** -0.5
    else:
        cdf = np.exp(-np.hypot(np.log(grid), np.log(grid)[:, None]))
    mass, middle = np.diff(np.diff(cdf), axis=0), (grid[1:] + grid[:-1]) / 2
    layer, w = Layer(2, 2), stats.gamma.ppf(middle, 9)
    expected = layer.payout(stats.gamma.ppf(middle, 2)) @ mass @ w / w.mean()
    assert copula_premium(Gamma(2, 1), Gamma(9, 1), 0.5, copula, layer) == pytest.approx(
        expected, 1e-3
    )


def test_gamma_market_gives_the_premiums_of_table_5_6():
    unlayered = market.gamma_market_premiums([1, 2, 3], 0.5, 0.5 * 0.1 / 1.1)
    np.testing.assert_allclose(unlayered, [2.2, 4.4, 6.6])
    layered = market.gamma_market_premiums([1, 2, 3], 0.5, 0.04583, Layer(4.9, 49.6))
    np.testing.assert_allclose(layered, [2.2, 4.4, 6.6], rtol=1e-4)


def test_economic_premiums_and_their_standard_errors_against_repeated_samples():
    books = np.random.default_rng(0).gamma([[1], [2], [3]], 2, (400, 3, 400))
    found = [market.economic_premiums(book, [1 / 11, 1 / 11]) for book in books]
    premiums = np.array([each.premium for each in found])
    np.testing.assert_allclose(premiums.mean(axis=0), [2.2, 4.4, 6.6], rtol=0.01)
    errors = np.mean([each.standard_error for each in found], axis=0)
    np.testing.assert_allclose(errors, premiums.std(axis=0), rtol=0.1)


def test_the_auxiliary_layer_keeps_the_loading_at_the_least_error():
    book = np.random.default_rng(1).gamma([[1], [2], [3]], 2, (3, 1000))
    best = market.auxiliary_layer(book, 0.1)
    assert best.premium.sum() == pytest.approx(1.1 * book.sum(axis=0).mean())
    for layer in (None, Layer(4.9, 49.6), Layer(15, 5)):
        other = market.market_premiums(book, 0.1, layer).standard_error
        assert np.linalg.norm(best.standard_error) < np.linalg.norm(other)
    assert (best.standard_error < market.own_esscher_errors(book, 0.1)).all()
    with pytest.raises(InputError, match="lower loading"):
        market.auxiliary_layer(book, 9)
