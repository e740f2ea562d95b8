import doctest

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from agriscale import InputError, risk
from tests import definitions

MEASURES = [risk.var, risk.cvar, risk.evar]
tails = st.sampled_from([0.001, 0.05, 0.1, 0.3, 0.5, 0.9])
samples = st.lists(st.tuples(st.integers(-20, 20), st.integers(0, 4)), min_size=1, max_size=25).map(
    lambda pairs: np.array([(7, 1), *pairs], dtype=float).T
)


def test_the_examples_in_the_docstrings():
    results = doctest.testmod(risk)
    assert results.attempted > 0
    assert results.failed == 0


def test_the_scenario_on_the_edge_counts_in_part():
    assert risk.cvar([0, 0, 10, 20, 70], tail=0.3) == pytest.approx(80 / 1.5)


def test_rounding_does_not_move_the_edge():
    assert risk.cvar(np.arange(1, 11), tail=1 - 0.9) == pytest.approx(10)
    assert risk.var(np.arange(1, 11), tail=1 - 0.9) == 9
    assert risk.var(np.arange(1, 11), tail=0.3) == 7


@given(samples, tails)
def test_cvar_and_var_meet_their_definitions(sample, tail):
    losses, counts = sample
    assert risk.cvar(losses, tail, counts) == pytest.approx(definitions.cvar(losses, tail, counts))
    repeated = losses.repeat(counts.astype(int))
    assert risk.var(losses, tail, counts) == min(
        x for x in repeated if (repeated > x).mean() <= tail
    )


@given(samples, tails)
def test_evar_meets_its_definition(sample, tail):
    losses, counts = sample
    losses, counts = losses[counts > 0], counts[counts > 0]

    def bound(log_t):
        return np.exp(log_t) * logsumexp(losses / np.exp(log_t), b=counts / counts.sum() / tail)

    least = minimize_scalar(bound, bounds=(-20, 10), options={"xatol": 1e-9}).fun
    assert risk.evar(losses, tail, counts) == pytest.approx(least, abs=1e-6)
    assert risk.cvar(losses, tail, counts) - 1e-9 <= risk.evar(losses, tail, counts) <= losses.max()


@given(samples, tails)
def test_tail_weights_give_the_cvar_whatever_the_order(sample, tail):
    losses, counts = sample
    weights = risk.tail_weights(losses, tail, counts)
    assert weights @ losses == pytest.approx(definitions.cvar(losses, tail, counts))
    assert weights == pytest.approx(risk.tail_weights(losses[::-1], tail, counts[::-1])[::-1])


@pytest.mark.parametrize("measure", MEASURES)
def test_scenarios_lie_on_the_last_axis(measure):
    losses = np.random.default_rng(0).normal(size=(2, 3, 40))
    assert measure(losses)[1, 2] == pytest.approx(measure(losses[1, 2]))
    assert isinstance(measure(losses[0, 0]), float)


@pytest.mark.parametrize("measure", MEASURES)
def test_missing_losses_are_refused_unless_they_have_no_weight(measure):
    losses = np.array([1, 2, 3, 4, *[np.nan] * 4])
    for gappy in (losses, np.ma.masked_equal([1, 2, 3, 4, 0, 0, 0, 0], 0)):
        with pytest.raises(InputError, match="4 missing"):
            measure(gappy, tail=0.25)
    assert measure(losses, 0.25, np.isfinite(losses)) == measure([1, 2, 3, 4], 0.25)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("tail", [0, -0.1, 95, np.nan])
def test_a_bad_tail_is_refused(measure, tail):
    with pytest.raises(InputError, match="tail"):
        measure([1, 2], tail)
