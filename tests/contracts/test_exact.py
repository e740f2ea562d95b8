import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from agriscale import InputError
from agriscale.contracts import solve
from tests import definitions
from tests.contracts.problems import problems


def true_risk(contract, problem):
    """Net CVaR, cost and frequency of the payout itself."""
    paid = np.clip(contract.slope * problem["index"] + contract.intercept, 0, problem["max_payout"])
    cost = problem["loading"] * definitions.mean(paid, problem["weights"])
    risk = definitions.cvar(problem["loss"] - paid, problem["tail"], problem["weights"])
    return risk + cost, cost, definitions.mean(np.sign(paid), problem["weights"])


def brute_force(
    loss,
    index,
    weights,
    direction,
    tail,
    loading,
    max_payout,
    max_premium,
    max_frequency,
    max_cvar=None,
):
    """The best of one LP for each way to split the scenarios into unpaid, sloped and full."""
    kept = np.isfinite(index) & (weights > 0)
    loss, x, p = loss[kept], index[kept] * (1 if direction == "up" else -1), weights[kept]
    x, p = (x - x.min()) / (np.ptp(x) or 1), p / p.sum()
    known, levels = np.isfinite(loss), [*np.unique(x), np.inf]
    n, best = known.sum(), np.inf
    line = np.c_[
        x, np.ones(len(x)), np.zeros((len(x), 1 + n))
    ]  # slope, intercept, threshold, excess
    for number, first_paid in enumerate(levels):
        for first_full in levels[number:]:
            unpaid, full = x < first_paid, x >= first_full
            if p[~unpaid].sum() > max_frequency + 1e-12:
                continue
            sloped = ~unpaid & ~full
            paid, fixed = line * sloped[:, None], max_payout * full
            cost, fixed_cost = loading * p @ paid, loading * p @ fixed
            value = cost + np.r_[0, 0, 1, p[known] / p[known].sum() / tail]
            rows = [
                (
                    -paid[known] - np.c_[np.zeros((n, 2)), np.ones(n), np.eye(n)],
                    (fixed - loss)[known],
                ),
                (line[unpaid], np.zeros(unpaid.sum())),
                (-line[~unpaid], -fixed[~unpaid]),
                (line[~full], np.full((~full).sum(), max_payout)),
                (cost[None], [min(max_premium, 99) - fixed_cost]),
                (value[None], [(99 if max_cvar is None else max_cvar) - fixed_cost]),
            ]
            matrix, limits = (np.concatenate(part) for part in zip(*rows, strict=True))
            bounds = [(0, None), (None, None), (None, None)] + [(0, None)] * n
            result = linprog(value if max_cvar is None else cost, matrix, limits, bounds=bounds)
            best = min(best, result.fun + fixed_cost) if result.status == 0 else best
    return best if best < np.inf else np.nan


@settings(max_examples=150)
@given(problems(sizes=(2, 4, 7, 10)))
def test_the_exact_contract_is_the_global_optimum(problem):
    assert solve(**problem, method="exact").objective == pytest.approx(
        brute_force(**problem), abs=1e-7
    )


@settings(max_examples=60)
@given(problems(sizes=(4, 7, 10)), st.sampled_from([-0.01, 0.002, 0.02, 0.1]))
def test_the_exact_least_premium_is_the_global_optimum(problem, slack):
    problem["max_cvar"] = solve(**problem, method="exact").objective + slack
    contract = solve(**problem, method="exact", objective="min-premium")
    assert contract.objective == pytest.approx(brute_force(**problem), abs=1e-7, nan_ok=True)


@settings(max_examples=600)
@given(problems())
def test_it_keeps_its_limits_and_beats_the_lp_and_a_grid(problem):
    exact = solve(**problem, method="exact")
    value, cost, frequency = true_risk(exact, problem)
    assert value == pytest.approx(exact.objective, abs=1e-8)
    assert cost <= problem["max_premium"] + 1e-9
    assert frequency <= problem["max_frequency"] + 1e-12
    assert value <= true_risk(solve(**problem), problem)[0] + 1e-8

    signed = problem["index"] * (1 if problem["direction"] == "up" else -1)
    rng, spread = np.random.default_rng(0), np.nanmax(signed) - np.nanmin(signed)
    for trigger in rng.choice(signed[np.isfinite(signed)], 8) if spread else ():
        slope = np.exp(rng.uniform(-3, 2)) / spread
        rival = type(exact)(
            slope * (1 if problem["direction"] == "up" else -1), -slope * trigger, 0
        )
        rival_value, rival_cost, rival_frequency = true_risk(rival, problem)
        if rival_cost <= problem["max_premium"] and rival_frequency <= problem["max_frequency"]:
            assert value <= rival_value + 1e-8


def test_it_gives_up_on_a_bad_year_that_the_index_missed():
    loss = np.array([0.4] + [0.0] * 18 + [0.5])
    index = np.array([-5.0] + [0.0] * 18 + [1.0])
    assert solve(loss, index).slope == 0
    exact = solve(loss, index, method="exact")
    assert (exact.slope, exact.intercept) == pytest.approx((0.5, 0))
    assert exact.objective == pytest.approx(0.2 + 1.2 * 0.025)


def test_cvxpy_is_not_offered_for_it():
    with pytest.raises(InputError, match="not convex"):
        solve([0, 1], [0, 1], method="exact", solver="cvxpy")
