from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from agriscale.errors import InputError
from agriscale.farm import Crop, Plan, Policy, best_plan, profits, safest_plan
from agriscale.farm.prices import simulate_prices
from agriscale.farm.ranking import held_out_gains, rank_combinations
from agriscale.risk import cvar

OFFERED = [
    Policy(),
    Policy("A", "aph", 0.9, 14.0),
    Policy("R", "crc", 0.85, 17.0),
    Policy("C", "cat", premium=1.0),
]


def farm(seed, n_years, dates=(3, 2), policies=OFFERED):
    rng = np.random.default_rng(seed)
    return [
        Crop(
            10.0 + n,
            60,
            100,
            1,
            rng.uniform(20, 180, (n_years, n)),
            rng.uniform(0.7, 1.3, n_years),
            policies,
        )
        for n in dates
    ]


def terms(crop, policy):
    """Per unit area, (scenario, date): the profit before the indemnity, and the shortfall."""
    sales = crop.yields * crop.prices[:, None]
    short = {
        "none": -1 + 0 * sales,
        "aph": (policy.coverage * crop.aph_yield - crop.yields) * crop.price_election,
        "cat": (0.5 * crop.aph_yield - crop.yields) * 0.55 * crop.price_election,
        "crc": policy.coverage * crop.aph_yield * crop.price_election - sales,
    }[policy.type]
    return sales - crop.cost - policy.premium, short


def brute_force(crops, limit, tail):
    """A linear program for every choice of policies and of the years in which each one pays."""
    n, best = len(crops[0].prices), -np.inf

    def linear_pieces(crop):
        for margin, short in (terms(crop, policy) for policy in crop.policies):
            choices = [sorted({row.min() > 0, row.max() > 0}) for row in short]
            yield from (margin + short * np.c_[list(pays)] for pays in product(*choices))

    owner = np.repeat(np.eye(len(crops)), [crop.yields.shape[1] for crop in crops], axis=1)
    for pieces in product(*map(linear_pieces, crops)):
        if (
            sum(crop.area * p.mean(axis=0).max() for crop, p in zip(crops, pieces, strict=True))
            <= best
        ):
            continue
        profit = np.hstack(pieces)
        width = profit.shape[1]
        found = linprog(
            np.r_[-profit.mean(axis=0), np.zeros(n + 1)],
            np.r_[
                np.c_[-profit, -np.ones(n), -np.eye(n)],
                [np.r_[np.zeros(width), 1, np.full(n, 1 / tail / n)]],
            ],
            np.r_[np.zeros(n), limit],
            np.c_[owner, np.zeros((len(crops), n + 1))],
            [crop.area for crop in crops],
            [(0, None)] * width + [(None, None)] + [(0, None)] * n,
        )
        best = max(best, -found.fun) if found.status == 0 else best
    return best


@pytest.mark.parametrize("seed", [1, 2])
def test_the_plan_is_that_of_brute_force(seed):
    crops = farm(seed, 4)
    crops = [replace(crops[0], policies=OFFERED[1::2]), replace(crops[1], policies=OFFERED[::2])]
    safest, top = safest_plan(crops, 0.4), best_plan(crops, tail=0.4)
    assert safest.cvar < top.cvar - 1
    for limit in (safest.cvar + 1e-4, (safest.cvar + top.cvar) / 2, top.cvar):
        found = best_plan(crops, limit, 0.4)
        assert (found.status, found.gap) == ("optimal", 0)
        assert found.expected_profit == pytest.approx(brute_force(crops, limit, 0.4), rel=1e-7)
        assert found.cvar <= limit + 1e-6
    assert best_plan(crops, safest.cvar - 0.01, 0.4).status == "infeasible"
    assert brute_force(crops, safest.cvar - 0.01, 0.4) == -np.inf


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.floats(0, 1), st.sampled_from([1e-4, 1, 1e7]))
def test_no_plan_on_a_grid_is_better_in_any_currency(seed, looseness, money):
    (crop,) = farm(seed, 12, dates=(3,))
    shares = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40
    parts = [terms(crop, policy) for policy in OFFERED]
    grid = (
        money
        * crop.area
        * np.concatenate([shares @ m.T + np.maximum(shares @ s.T, 0) for m, s in parts])
    )
    risk = cvar(-grid, 0.2)
    limit = np.quantile(risk, looseness / 2)
    policies = [replace(policy, premium=money * policy.premium) for policy in OFFERED]
    crop = Crop(crop.area, 60 * money, 100, money, crop.yields, money * crop.prices, policies)
    found = best_plan([crop], limit, 0.2)
    assert found.expected_profit >= grid[risk <= limit].mean(axis=1).max() - 1e-4 * money
    assert found.cvar <= limit + 1e-4 * money


def test_the_best_plan_splits_a_crop_between_dates():
    # With the share x on the first date, the two years give 6 + 8x and 6 - 4x; the worse must be 5.
    crop = Crop(
        1, 0, 8, 1, np.array([[14, 6], [2, 6]]), np.ones(2), [Policy(), Policy("A", "aph", 0.5, 1)]
    )
    found = best_plan([crop], cvar_limit=-5, tail=0.5)
    assert (found.plan.policies, found.expected_profit) == ([0], pytest.approx(6.5))
    assert found.plan.areas[0] == pytest.approx([0.25, 0.75])
    assert best_plan([crop], -6.01, 0.5).status == "infeasible"


def test_indemnities_by_hand():
    yields, prices = np.array([[20, 60], [100, 40]]), np.array([3, 1])
    paid = {
        Policy("A", "aph", 0.75): [2 * 35, 2 * 5],  # on the whole crop's yields, 40 and 70
        Policy("C", "cat"): [1.1 * 10, 0],
        Policy("R", "crc", 0.75): [150 - 120, 150 - 70],
        Policy("H", "crc", 0.75, harvest_price=True): [225 - 120, 150 - 70],
    }
    crop = Crop(10, 30, 100, 2, yields, prices, list(paid))
    for number, expected in enumerate(paid.values()):
        found = profits([crop], Plan([number], [[5, 5]]))
        assert found == pytest.approx(10 * (np.array([120, 70]) - 30 + expected))


def test_a_solve_that_runs_out_of_time_claims_nothing():
    crops = farm(0, 20, dates=(4, 3))
    safest, top = safest_plan(crops), best_plan(crops)
    limit = (3 * safest.cvar + top.cvar) / 4
    best = best_plan(crops, limit).expected_profit

    empty = best_plan(crops, limit, time_limit=1e-9)
    assert (empty.status, empty.plan) == ("time-limit", None)
    stopped = best_plan(crops, limit, time_limit=1e-9, fallback=safest.plan)
    assert stopped.status == "time-limit"
    assert stopped.expected_profit < best <= stopped.bound
    assert stopped.gap == pytest.approx(stopped.bound - stopped.expected_profit)
    rough = safest_plan(crops, time_limit=1e-9)
    assert rough.status == "time-limit"
    assert rough.cvar - rough.gap <= safest.cvar < rough.cvar


def test_the_ranking_has_every_combination_on_its_best_dates():
    crops, expected = farm(5, 15), []
    for chosen in product(range(4), repeat=2):
        plans = (Plan(chosen, [13 * a, 12 * b]) for a, b in product(np.eye(3), np.eye(2)))
        outcome = max((profits(crops, plan) for plan in plans), key=np.mean)
        expected.append((outcome.mean(), cvar(-outcome, 0.2), *chosen))
    for most in (100, 3):
        found = rank_combinations(crops, 0.2, most)
        table = np.c_[found.expected_profit, found.cvar, found.policies]
        assert table == pytest.approx(np.array(sorted(expected, reverse=True)[:most]))


def test_held_out_gains_plan_without_the_year():
    crops, years, phase = farm(6, 9), np.arange(9), np.arange(9) % 2

    def earned(year, known):
        plan = best_plan([crop.in_scenarios(known & (years != year)) for crop in crops]).plan
        return profits(crops, plan)[year]

    expected = [earned(year, phase == phase[year]) - earned(year, True) for year in years]
    assert any(expected)
    assert held_out_gains(crops, years, phase) == pytest.approx(expected)


def test_simulated_prices_have_their_phases_mean_and_the_pooled_covariance():
    phase = np.arange(12) % 2
    logs = np.random.default_rng(0).normal(size=(12, 2)) @ [[0.2, 0.1], [0, 0.1]] + phase[:, None]
    prices = simulate_prices(np.exp(logs), phase, np.array([2000, 2001]), np.arange(2), 20_000, 0)
    pooled = (np.cov(logs[::2].T) + np.cov(logs[1::2].T)) / 2
    for each in (0, 1):
        assert prices[each].mean(axis=0) == pytest.approx(np.exp(logs[each::2]).mean(axis=0))
        assert np.cov(np.log(prices[each]).T) == pytest.approx(pooled, rel=0.05)


def test_bad_arguments():
    with pytest.raises(InputError, match="missing value"):
        Crop(1, 0, 1, 1, np.array([[np.nan]]), np.ones(1))
    with pytest.raises(InputError, match="same scenarios"):
        best_plan([*farm(0, 3), *farm(0, 4)])
    with pytest.raises(InputError, match="coverage from 0 to 1"):
        Policy("A", "aph", 75)
    with pytest.raises(InputError, match="add up"):
        profits(farm(0, 3, dates=(2,)), Plan([0], [[1, 1]]))
