from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agriscale.contracts import solve
from agriscale.contracts.terms import make_terms, payout
from agriscale.portfolio.book import Book, PricingRules
from agriscale.portfolio.capital import allocate_capital
from agriscale.portfolio.pricing import Pricer
from agriscale.portfolio.scores import score_held_out
from tests import definitions, inputs

seeds = st.integers(0, 10**6)


def price(loss, index, exposure, weights=None, cap=0.1, rate=0.1, max_payout=1.0, **terms):
    rules = PricingRules(make_terms(0.1, 1.2, max_payout, cap, **terms), 0.12, rate)
    priced = Pricer(Book(loss, index, exposure), 1.0).price(rules, weights)
    return priced, payout(index, priced.slope, priced.intercept, max_payout)


@given(seeds, st.booleans())
def test_euler_shares_are_marginal_capital(seed, resampled):
    loss, index, exposure = inputs.book(seed=seed)
    weights = np.random.default_rng(seed).poisson(1.0, 40) * 1.0 if resampled else None
    priced, paid = price(loss, index, exposure, weights)
    total = exposure @ paid
    capital = definitions.cvar(total, 0.12, weights) - definitions.mean(total, weights)
    assert priced.capital.total == pytest.approx(capital)
    expected = definitions.euler_shares(paid, exposure, 0.12, weights)
    np.testing.assert_allclose(priced.capital.share * exposure, expected, atol=1e-6)


@given(
    seeds,
    st.sampled_from([0.0, 0.004, 0.03, 0.1]),
    st.sampled_from([0.0, 0.1, 1.0]),
    st.sampled_from([1.0, 0.15]),
    st.sampled_from([0.0, 0.03]),
    st.sampled_from([1, 3, 30]),
)
def test_premiums_follow_their_formula_within_the_cap(seed, cap, rate, limit, gaps, n_regions):
    loss, index, exposure = inputs.book(n_regions, seed=seed)
    rng = np.random.default_rng(seed)
    index[rng.random(index.shape) < gaps] = np.nan
    loss[::7] = rng.permuted(loss[::7], axis=1)
    weights = rng.poisson(1.0, 40) * 1.0
    priced, paid = price(loss, index, exposure, weights, cap, rate, limit)

    assert (priced.premium <= cap).all()
    expected = np.array([definitions.mean(row, weights) for row in paid])
    np.testing.assert_allclose(
        priced.premium, 1.2 * expected + rate * priced.capital.share, atol=1e-12
    )
    total = definitions.portfolio_payout(paid, exposure)
    capital = definitions.cvar(total, 0.12, weights) - definitions.mean(total, weights)
    assert priced.capital.total == pytest.approx(capital, abs=1e-10)
    assert priced.capital.share @ exposure == pytest.approx(capital, abs=1e-10)
    assert (priced.premium[expected == 0] == 0).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_cap_is_met_by_an_optimal_contract_on_a_budget_cut_no_further_than_needed(seed):
    loss, index, exposure = inputs.book(20, seed=seed)
    priced, paid = price(loss, index, exposure, cap=0.05, rate=0.3)
    # Cuts can swap the years at the edge of the tail of 4.8, so any order of them may call for one.
    worst = np.argsort(-exposure @ paid)
    tails = [[*worst[:3], *edge] for edge in permutations(worst[3:6], 2)]
    in_tail = np.max([paid[:, tail] @ [1, 1, 1, 1, 0.8] / 4.8 for tail in tails], axis=0)
    highest = 1.2 * paid.mean(axis=1) + 0.3 * (in_tail - paid.mean(axis=1))
    uncut, n_cut = solve(loss, index, max_premium=0.05), 0
    for region in range(20):
        sample = (loss[region], index[region])
        contract = (priced.slope[region], priced.intercept[region])
        value, budget = definitions.lp_objective(*sample, *contract, 0.1, 1.2, 1.0)
        best = solve(*sample, max_premium=budget, solver="cvxpy")
        assert value == pytest.approx(best.objective, abs=1e-7)
        if value > uncut.objective[region] + 1e-9:
            n_cut += 1
            assert highest[region] >= 0.05 * (1 - 1e-6)
    assert n_cut >= 10
    assert priced.premium.max() == pytest.approx(0.05)


def test_a_year_counts_with_ninety_percent_of_the_exposure():
    nan = np.nan
    index = np.array([[0.1, 0.2, nan, 0.0], [0.3, nan, 0.5, 0.0]])
    capital = allocate_capital(
        index, np.ones(2), np.zeros(2), 1.0, np.array([9.0, 1.0]), np.ones(4), 0.2
    )
    np.testing.assert_allclose(capital.portfolio_payout, [1.2, 2.0, nan, 0.0])
    assert capital.total == pytest.approx(2.0 - 3.2 / 3)


def test_regions_that_cannot_meet_a_risk_limit_within_the_cap_leave_the_book():
    loss, index, exposure = inputs.book(30)
    priced, paid = price(loss, index, exposure, cap=0.05, max_cvar=0.24)
    alone = solve(loss, index, max_premium=0.05, objective="min-premium", max_cvar=0.24)
    kept = np.isfinite(priced.premium)
    assert 0 < kept.sum() < np.isfinite(alone.slope).sum()
    assert (priced.premium[kept] <= 0.05).all()
    np.testing.assert_allclose(priced.slope[kept], alone.slope[kept])
    np.testing.assert_allclose(priced.capital.portfolio_payout, exposure[kept] @ paid[kept])


def test_under_pricing_does_not_pass_for_protection():
    loss = np.array([[0.0, 0.0, 0.0, 0.4, np.nan]])
    paid = np.array([[0.0, 0.0, 0.0, 0.2, 0.9]])
    cheap, dear = (
        score_held_out(loss, paid, np.full((1, 5), premium), np.ones(1), 0.25, 1.2)
        for premium in (0.001, 0.1)
    )
    assert cheap.cvar_reduction == pytest.approx(1 - (0.2 + 1.2 * 0.05) / 0.4)
    assert dear.cvar_reduction == pytest.approx(cheap.cvar_reduction)
    assert (cheap.loss_ratio, dear.loss_ratio) == pytest.approx((50, 0.5))
