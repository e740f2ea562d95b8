import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agriscale import risk
from agriscale.contracts import solve
from agriscale.contracts.linear import MEASURES, LinearProblem, SearchSettings
from agriscale.contracts.terms import make_terms


def sample(seed, n=200, size=3):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, size))
    return x, np.clip(0.15 * x[:, 0] + 0.05 * rng.normal(size=n), 0, 1).round(2)


@given(st.integers(0, 10**6), st.sampled_from(MEASURES), st.sampled_from([0.003, 0.05, 0.3]))
def test_the_compiled_objective_is_risk_plus_premium_plus_penalty(seed, measure, tail):
    x, loss = sample(seed)
    loss[::9] = np.nan
    theta = np.random.default_rng(seed).normal(scale=0.1, size=4)
    problem = LinearProblem(x, loss, make_terms(tail, 1.2, 0.3, None), measure, 0.02)
    paid = np.clip(theta[0] + x @ theta[1:], 0, 0.3)
    net = (loss - paid)[np.isfinite(loss)]
    expected = getattr(risk, measure)(net, tail) + 1.2 * paid.mean() + 0.02 * np.abs(theta).sum()
    assert problem(theta[None])[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("plain", [False, True])
def test_on_one_variable_the_search_nears_the_exact_contract(plain):
    x, loss = sample(0, size=1)
    problem = LinearProblem(x, loss, make_terms(0.1, 1.2, 1, None, method="mars"), "cvar")
    theta = problem.search(SearchSettings(20_000, 1.0, not plain, not plain), [0])
    best = solve(loss, x[:, 0], method="exact", max_premium=None).objective
    assert best - 1e-8 <= problem(theta[None])[0] <= best + (3e-3 if plain else 1e-6)


def test_bagging_takes_the_mean_unless_one_run_is_better():
    problem = LinearProblem(*sample(0), make_terms(0.1, 1.2, 1, None), "cvar")
    good, aside = np.array([0, 0.15, 0, 0]), np.array([0, 0, 0.1, 0])
    np.testing.assert_allclose(problem.bag(np.array([good + aside, good - aside])), good)
    np.testing.assert_array_equal(problem.bag(np.array([good, -good])), good)
