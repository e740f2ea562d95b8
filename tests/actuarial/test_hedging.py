import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from agriscale.actuarial.derivatives import Derivative, price
from agriscale.actuarial.hedging import fit_hedge, hedge_effect
from agriscale.errors import InputError


def seasons(stations, count=4000, seed=0):
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=(count, 1)), rng.normal(size=(count, stations))
    return 1000 + 120 * (0.7**0.5 * common + 0.3**0.5 * own)


def test_payoffs_by_hand():
    index = [80, 95, 130, np.nan]
    for contract, expected in [
        (Derivative("call", 90, 2, limit=50), [0, 10, 50, np.nan]),
        (Derivative("put", 90, -3), [-30, 0, 0, np.nan]),
        (Derivative("swap", 100, 1, limit=15), [-15, -5, 15, np.nan]),
    ]:
        np.testing.assert_array_equal(contract.payoff(index), expected)


def test_the_price_and_its_error_agree_with_the_normal_formula():
    index = np.random.default_rng(0).normal(100, 10, (400, 500))
    value, error = price(Derivative("call", 105).payoff(index))
    exact = 10 * stats.norm.pdf(0.5) - 5 * stats.norm.sf(0.5)
    assert value.mean() == pytest.approx(exact, abs=0.03)
    assert error.mean() == pytest.approx(value.std(), rel=0.1)


def test_a_local_hedge_is_the_regression_slope_until_the_budget_binds():
    index = seasons(3)
    book, call = np.maximum(index - 1000, 0).mean(axis=1), np.maximum(index[:, 1] - 1000, 0)
    assert fit_hedge(book, index, [[1]], [1000] * 3).tick == pytest.approx(
        np.polyfit(call, book, 1)[0]
    )
    capped = fit_hedge(book, index, [[1]], [1000] * 3, budget=5, pricing_indices=index + 30)
    assert capped.payoff(index + 30).mean() == pytest.approx(5)
    assert fit_hedge(-book, index, [[1]], [1000] * 3).tick == 0


@settings(max_examples=12)
@given(st.sampled_from([[[0, 1]], [[0], [1]]]), st.floats(5, 60), st.sampled_from([1, -1]))
def test_baskets_match_a_search_over_weights_and_ticks(baskets, budget, sign):
    index, priced = seasons(2, 500), seasons(2, 400, seed=1) + 20
    book = np.maximum(sign * (index - [980, 1040]), 0) @ [0.8, 0.2]

    def unit(weight, values):
        parts = values * [weight, 1 - weight] - 500
        return sum(np.maximum(sign * parts[:, basket].sum(axis=1), 0) for basket in baskets)

    least = np.inf
    for weight in np.linspace(0, 1, 201):
        ticks = np.linspace(0, min(budget / unit(weight, priced).mean(), 1.5), 100)
        least = min(least, (book - ticks[:, None] * unit(weight, index)).var(axis=1).min())
    kind = "call" if sign > 0 else "put"
    hedge = fit_hedge(
        book, index, baskets, [1000] * 2, budget=budget, pricing_indices=priced, type=kind
    )
    assert hedge.converged
    assert hedge.weights.sum() == pytest.approx(1)
    assert hedge.payoff(priced).mean() <= budget * (1 + 1e-12)
    assert (book - hedge.payoff(index)).var() <= least * 1.002


@pytest.mark.parametrize(
    ("baskets", "equal_weights"),
    [([[0, 1, 2], [3, 4], [5, 6, 7]], 0.989), ([range(5), [5, 6, 7]], 0.985), ([range(8)], 0.979)],
)
def test_eight_like_stations_are_hedged_as_well_as_equal_weights_allow(baskets, equal_weights):
    fitted, fresh = seasons(8), seasons(8, seed=1)
    hedge = fit_hedge(np.maximum(fitted - 1000, 0).mean(axis=1), fitted, baskets, [1000] * 8)
    effect = hedge_effect(np.maximum(fresh - 1000, 0).mean(axis=1), hedge.payoff(fresh))
    assert effect.variance_removed == pytest.approx(equal_weights, abs=0.003)


def test_the_effect_by_hand():
    effect = hedge_effect([0, 0, 10, 30], [-5, -5, 0, 10], tail=0.25)
    assert effect == pytest.approx((0.75, 10, 10, 150**0.5, 37.5**0.5, 10, 10, 30, 20))
    assert np.isnan(hedge_effect([0.1] * 3, [0, 1, 2]).variance_removed)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Derivative("collar", 1),
        lambda: Derivative("call", np.nan),
        lambda: price([1, np.nan, 2]),
        lambda: fit_hedge([1, 2], [[1, 2], [3, 4]], [[0], [0]], [1, 1]),
        lambda: fit_hedge([1, 2], [[1, 2], [3, np.nan]], [[0]], [1, 1]),
        lambda: fit_hedge([1, 2], [[1, 2], [3, 4]], [[0]], [1, 1], budget=-1),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()
