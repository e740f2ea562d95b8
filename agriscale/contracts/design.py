"""The public entry to contract design: check the arguments, then call a solver."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale import locks
from agriscale.arrays import Floats
from agriscale.contracts.batch import NO_TILT, design_all
from agriscale.contracts.sample import sort_scenarios
from agriscale.contracts.terms import make_terms
from agriscale.errors import InputError
from agriscale.risk import broadcast_scenarios, check_tail


@dataclass(frozen=True)
class Contracts:
    """Designed contracts. Each field has the inputs' shape without the scenario axis.

    No cover is ``slope = intercept = 0``. Every field is NaN where there is no contract: no
    scenario has both a loss and an index, or ``max_cvar`` cannot be met.
    """

    slope: Floats
    intercept: Floats
    objective: Floats
    """What was minimised: the net CVaR with the premium, or for "min-premium" the premium."""


def solve(
    loss: ArrayLike,
    index: ArrayLike,
    tail: float = 0.1,
    loading: float = 1.2,
    max_payout: float = 1.0,
    max_premium: float | None = 0.1,
    weights: ArrayLike | None = None,
    method: str = "lp",
    solver: str = "kernel",
    *,
    objective: str = "min-cvar",
    max_cvar: float | None = None,
    direction: str = "up",
    max_frequency: float = 1.0,
) -> Contracts:
    """Design one contract for each sample, on one thread.

    With ``r = slope * index + intercept``, ``U = max(r, 0)`` and ``L = min(r, max_payout)``::

        minimise    CVaR_tail(loss - L) + loading * E[U]
        subject to  loading * E[U] <= max_premium

    Among equal optima the cheapest is returned.

    Parameters
    ----------
    loss, index : array_like of shape (..., scenarios)
        The loss is a fraction of the sum insured; the index may be in any unit. A scenario with
        no loss (NaN) counts for the price alone, and one with no index is left out.
    tail : float
        The share of worst outcomes.
    loading : float
        Premium per unit of expected payout.
    max_payout, max_premium : float
        Fractions of the sum insured. ``max_premium`` may be None or infinite.
    weights : array_like, optional
        Relative likelihoods of the scenarios, broadcast against ``loss``.
    method : {"lp", "exact"}
        "exact" puts the payout ``I`` in the place of both ``L`` and ``U``. That problem is not
        convex; its global optimum is found by branch and bound.
    solver : {"kernel", "cvxpy"}
        The compiled kernel, or the readable and much slower reference for "lp".
    objective : {"min-cvar", "min-premium"}
        "min-premium" finds the cheapest contract that keeps the above within ``max_cvar``.
    direction : {"up", "down"}
        Whether the contract pays on a high index, or on a low one such as rainfall.
    max_frequency : float
        The greatest likelihood of a payout.
    """
    _check_choice("method", method, "lp", "exact")
    _check_choice("solver", solver, "kernel", "cvxpy")
    if (method, solver) == ("exact", "cvxpy"):
        raise InputError("method='exact' is not convex, so cvxpy cannot solve it; drop `solver`.")
    if not 0 < max_frequency <= 1:
        raise InputError(f"max_frequency must be above 0 and at most 1, got {max_frequency}.")
    _check_choice("objective", objective, "min-cvar", "min-premium")
    _check_choice("direction", direction, "up", "down")
    check_tail(tail)
    for name, value in {"loading": loading, "max_payout": max_payout}.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above 0, got {value}.")
    if max_premium is not None and not max_premium >= 0:
        raise InputError(f"max_premium must be 0 or more, or None for no cap; got {max_premium}.")
    if (objective == "min-premium") != (max_cvar is not None and math.isfinite(max_cvar)):
        raise InputError("Give objective='min-premium' and a finite max_cvar, both or neither.")
    terms = make_terms(
        tail, loading, max_payout, max_premium, max_cvar, direction, max_frequency, method
    )

    arrays = broadcast_scenarios(weights, loss=loss, index=index)
    shape = arrays[0].shape
    losses, indices, likelihoods = (array.reshape(-1, shape[-1]) for array in arrays)
    if np.isinf(losses).any() or np.isinf(indices).any():
        raise InputError("loss or index has infinite values; write NaN where a value is missing.")

    if solver == "kernel":
        scenarios = sort_scenarios(losses, indices, terms.sign)
        own_weights = np.array(likelihoods, order="C")
        solutions = design_all(scenarios, own_weights, terms, np.zeros(len(losses)), NO_TILT)
    else:
        from agriscale.contracts.reference import solve_reference  # cvxpy is slow to import

        rows = zip(losses, indices, likelihoods, strict=True)
        with locks.CVXPY:
            solutions = np.array([solve_reference(*row, terms) for row in rows]).reshape(-1, 4).T
    slope, intercept, value, cost = solutions.reshape(4, *shape[:-1])
    return Contracts(slope, intercept, value if objective == "min-cvar" else cost)


def _check_choice(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
