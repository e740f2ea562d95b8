import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agriscale import InputError
from agriscale.contracts import solve
from tests import definitions
from tests.contracts.problems import problems


def score(contract, problem):
    names = ["loss", "index", "tail", "loading", "max_payout", "weights"]
    return definitions.lp_objective(
        slope=contract.slope, intercept=contract.intercept, **{k: problem[k] for k in names}
    )


@settings(max_examples=500)
@given(problems())
def test_kernel_and_cvxpy_agree_on_least_cvar(problem):
    kernel, reference = solve(**problem), solve(**problem, solver="cvxpy")
    assert kernel.objective == pytest.approx(reference.objective, abs=1e-7)
    value, cost = score(kernel, problem)
    reference_value, reference_cost = score(reference, problem)
    assert value == pytest.approx(kernel.objective, abs=1e-9)
    assert reference_value == pytest.approx(reference.objective, abs=1e-7)
    assert cost == pytest.approx(reference_cost, abs=1e-7)
    assert cost <= problem["max_premium"] + 1e-10
    assert kernel.slope * (1 if problem["direction"] == "up" else -1) >= 0
    pays = np.where(
        np.isnan(problem["index"]), np.nan, kernel.slope * problem["index"] + kernel.intercept > 0
    )
    assert definitions.mean(pays, problem["weights"]) <= problem["max_frequency"] + 1e-12
    if reference_cost == 0:
        assert (kernel.slope, kernel.intercept) == (0, 0)


@settings(max_examples=300)
@given(problems(), st.sampled_from([-0.1, 0.0, 0.02, 0.3, 0.9, 1.2]))
def test_kernel_and_cvxpy_agree_on_least_premium(problem, position):
    best = solve(**problem).objective
    bare = definitions.cvar(
        problem["loss"] + 0 * problem["index"], problem["tail"], problem["weights"]
    )
    limit = best + position * max(bare - best, 0.01)
    problem = problem | {"objective": "min-premium", "max_cvar": limit}
    kernel, reference = solve(**problem), solve(**problem, solver="cvxpy")
    assert kernel.objective == pytest.approx(reference.objective, abs=1e-7, nan_ok=True)
    assert np.isnan(kernel.slope) == (position < 0)
    if position >= 0:
        value, cost = score(kernel, problem)
        assert value <= limit + 1e-9
        assert cost == pytest.approx(kernel.objective, abs=1e-9)


@given(problems())
def test_true_net_risk_is_never_above_the_objective(problem):
    contract = solve(**problem)
    paid = np.clip(contract.slope * problem["index"] + contract.intercept, 0, problem["max_payout"])
    net = problem["loss"] - paid + problem["loading"] * definitions.mean(paid, problem["weights"])
    assert definitions.cvar(net, problem["tail"], problem["weights"]) <= contract.objective + 1e-9


@pytest.mark.parametrize("solver", ["kernel", "cvxpy"])
def test_a_perfect_index_pays_the_loss(solver):
    loss = np.array([0.0] * 9 + [0.5])
    contract = solve(loss, 100 * loss, solver=solver)
    assert contract.slope == pytest.approx(0.01)
    assert contract.intercept == pytest.approx(0, abs=1e-9)
    assert contract.objective == pytest.approx(1.2 * 0.05)


@pytest.mark.parametrize("solver", ["kernel", "cvxpy"])
def test_an_index_that_points_the_wrong_way_buys_nothing(solver):
    loss = np.linspace(0, 0.5, 20)
    contract = solve(loss, -loss, solver=solver)
    assert (contract.slope, contract.intercept) == (0, 0)
    assert contract.objective == pytest.approx(loss[-2:].mean())


@pytest.mark.parametrize("solver", ["kernel", "cvxpy"])
def test_the_cvar_threshold_may_be_negative(solver):
    contract = solve([-4, -3, -2, -1], [0, 0, 0, 0], tail=0.5, solver=solver)
    assert contract.objective == pytest.approx(-1.5)


def test_whole_weights_repeat_scenarios():
    rng = np.random.default_rng(0)
    index = rng.normal(size=(40, 30))
    loss = np.maximum(0.2 * index + 0.05 * rng.normal(size=index.shape), 0)
    counts = rng.poisson(1.0, 30)
    weighted = solve(loss, index, weights=counts)
    repeated = solve(loss.repeat(counts, axis=1), index.repeat(counts, axis=1))
    np.testing.assert_allclose(weighted.slope, repeated.slope, atol=1e-10)
    np.testing.assert_allclose(weighted.intercept, repeated.intercept, atol=1e-10)


def test_batches_broadcast_and_keep_their_shape():
    rng = np.random.default_rng(1)
    index = rng.normal(size=(3, 25))
    loss = np.maximum(0.2 * index + 0.05 * rng.normal(size=index.shape), 0)
    weights = rng.exponential(size=(4, 1, 25))
    batch = solve(loss, index, weights=weights)
    assert batch.slope.shape == batch.intercept.shape == batch.objective.shape == (4, 3)
    assert batch.slope[2, 1] == solve(loss[1], index[1], weights=weights[2, 0]).slope
    assert solve(np.empty((0, 5)), np.empty((0, 5))).slope.shape == (0,)


@pytest.mark.parametrize("solver", ["kernel", "cvxpy"])
def test_a_sample_with_nothing_known_has_no_contract(solver):
    nan = np.nan
    contracts = solve(
        [[nan, nan], [0.1, 0.2], [0, 0.3]], [[1, 2], [nan, nan], [1, 2]], solver=solver
    )
    assert np.isnan(contracts.slope).tolist() == [True, True, False]
    assert np.isnan(contracts.objective).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"tail": 90}, "write 0.1"),
        ({"loading": 0}, "loading"),
        ({"max_premium": np.nan}, "max_premium"),
        ({"weights": [1, -1]}, "not negative"),
        ({"weights": [0, 0]}, "all zero"),
        ({"index": [1, 2, 3]}, "same scenarios"),
        ({"index": [1, np.inf]}, "infinite"),
        ({"solver": "glpk"}, "'cvxpy'"),
        ({"objective": "min-premium"}, "max_cvar"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        solve(**{"loss": [0.1, 0.2], "index": [1, 2]} | arguments)
