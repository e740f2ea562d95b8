"""The rival: one cvxpy problem, compiled once and solved again with new parameters."""

import time

import cvxpy as cp
import numpy as np

from benchmarks.common import synthetic_book

SOLVERS = ("CLARABEL", "HIGHS")


def solver_loop(loss, index, solver, max_premium, tail=0.1, loading=1.2, max_payout=1.0):
    """Seconds for each solve, and the objectives. It makes no search for the cheapest optimum."""
    n_years = loss.shape[1]
    losses, indices = cp.Parameter(n_years), cp.Parameter(n_years)
    slope, intercept, threshold = cp.Variable(nonneg=True), cp.Variable(), cp.Variable()
    line = slope * indices + intercept
    cost = loading * cp.sum(cp.pos(line)) / n_years
    excess = cp.pos(losses - cp.minimum(line, max_payout) - threshold)
    risk = threshold + cp.sum(excess) / (tail * n_years)
    problem = cp.Problem(cp.Minimize(risk + cost), [cost <= max_premium])
    assert problem.is_dpp()

    def solve(row):
        losses.value, indices.value = loss[row], index[row]
        with np.errstate(invalid="ignore"):
            return problem.solve(solver=solver)

    solve(0)
    start = time.perf_counter()
    objectives = [solve(row) for row in range(len(loss))]
    return (time.perf_counter() - start) / len(loss), np.array(objectives)


def seconds_per_resampled_solve(solver, n_solves=1000):
    loss, index = synthetic_book(n_solves, 98)
    years = np.random.default_rng(1).integers(0, 98, loss.shape)
    resampled = (np.take_along_axis(table, years, axis=1) for table in (loss, index))
    return solver_loop(*resampled, solver, max_premium=0.1)[0]
