"""The contract LP in cvxpy, written as its formulas are. The kernel is tested against it."""

import math

import cvxpy as cp
import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.terms import Terms
from agriscale.errors import RunError

_TOLERANCE = 1e-10
_HIGHS_OPTIONS = {
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
}


def solve_reference(
    loss: Floats, index: Floats, weights: Floats, terms: Terms
) -> tuple[float, float, float, float]:
    """One region's slope, intercept, objective and cost; NaN if no contract meets the terms."""
    priced = (weights > 0) & np.isfinite(index)
    loss, index, weights = loss[priced], index[priced], weights[priced]
    has_loss = np.flatnonzero(np.isfinite(loss))
    if has_loss.size == 0:
        return (math.nan,) * 4
    # Solvers' tolerances are absolute, so the index goes in on a scale of one.
    centre, scale = index.mean(), np.ptp(index) or 1.0
    x = terms.sign * (index - centre) / scale
    p = weights / weights.sum()
    q = weights[has_loss] / weights[has_loss].sum()

    slope, intercept, threshold = cp.Variable(nonneg=True), cp.Variable(), cp.Variable()
    r = slope * x + intercept
    upper = cp.pos(r)
    lower = cp.minimum(r[has_loss], terms.max_payout)
    cost = terms.loading * (p @ upper)
    objective = threshold + q @ cp.pos(loss[has_loss] - lower - threshold) / terms.tail + cost
    limits = [cost <= terms.max_premium] if math.isfinite(terms.max_premium) else []
    too_often = np.array([p[x >= level].sum() for level in x]) > terms.max_frequency * (1 + 1e-12)
    limits += [r[np.flatnonzero(too_often)] <= 0] if too_often.any() else []

    least = _minimise(objective, limits)
    limit = least if math.isnan(terms.max_cvar) else terms.max_cvar
    if least > limit + _TOLERANCE:
        return (math.nan,) * 4
    cheapest = _minimise(cost, [*limits, objective <= max(limit, least + _TOLERANCE / 100)])
    if cheapest <= 10 * _TOLERANCE:
        return 0.0, 0.0, limit, 0.0
    raw_slope = terms.sign * float(slope.value) / scale
    return raw_slope, float(intercept.value) - raw_slope * centre, limit, cheapest


def _minimise(goal: cp.Expression, constraints: list[cp.Constraint]) -> float:
    """Both stages are feasible by construction, so any status but optimal is a failure."""
    problem = cp.Problem(cp.Minimize(goal), constraints)
    with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by zeros
        problem.solve(solver=cp.HIGHS, **_HIGHS_OPTIONS)
    if problem.status != cp.OPTIMAL:
        raise RunError(f"HiGHS stopped with status {problem.status!r}; use solver='kernel'.")
    return float(problem.value)
