"""The multi-zone problem in cvxpy, as one piece. The rounds are tested against it."""

import math
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from agriscale.arrays import Floats, Mask, ratio
from agriscale.errors import RunError
from agriscale.locks import CVXPY
from agriscale.portfolio.book import Book
from agriscale.portfolio.joint.model import JointModel


class Optimum(NamedTuple):
    """NaN throughout if the limits cannot be met."""

    objective: float
    total: float
    slope: Floats
    intercept: Floats


def solve_monolithic(
    book: Book,
    model: JointModel,
    worst_zone: bool = False,
    held: float | None = None,
    solver: str = cp.CLARABEL,
    **options: Any,
) -> Optimum:
    """Solve the model. A second stage holds the worst zone at `held`, or else at its optimum."""
    with CVXPY:
        terms, zones, charges = model.terms, model.members, model.charges
        loss, index, share = book.loss[zones], book.index[zones], model.share[zones]
        has_index = np.isfinite(index) & (model.weights > 0)
        p = _probabilities(has_index, model.weights)
        p_of_loss = _probabilities(has_index & np.isfinite(loss), model.weights)
        # Solvers' tolerances are absolute, so the index goes in on a scale of one.
        centre = (p * np.nan_to_num(index)).sum(axis=1, keepdims=True)
        x = np.where(has_index, terms.sign * (index - centre), 0.0)
        scale = np.ptp(x, axis=1, keepdims=True)
        scale[scale < 1e-14 * abs(centre) + 1e-300] = np.inf
        x /= scale

        slope = cp.Variable((len(x), 1), nonneg=True)
        intercept, threshold = cp.Variable((len(x), 1)), cp.Variable((len(x), 1))
        upper, capital = cp.Variable(x.shape, nonneg=True), cp.Variable(nonneg=True)
        r = cp.multiply(slope, x) + intercept
        beyond = cp.pos(np.nan_to_num(loss) - cp.minimum(r, terms.max_payout) - threshold)
        risk = threshold[:, 0] + cp.sum(cp.multiply(p_of_loss, beyond), axis=1) / terms.tail
        cost = terms.loading * cp.sum(cp.multiply(p, upper), axis=1)
        payout = cp.sum(cp.multiply(share[:, None] * has_index / model.coverage, upper), axis=0)
        edge = cp.Variable()
        tail_payout = edge + model.probability @ cp.pos(payout - edge) / model.capital_tail
        premium = (
            cp.sum(cp.multiply(_premium_prices(model, x, p), upper), axis=1)
            + charges.fixed[zones]
            + charges.per_capital[zones] * capital
        )

        limits = [upper >= r, capital >= tail_payout - model.offset]
        if math.isfinite(terms.max_premium):
            limits.append(premium <= terms.max_premium)
        if model.least_premium:
            limits.append(risk + premium <= terms.max_cvar)
        if terms.max_frequency < 1:
            reach = np.einsum("zj,zkj->zk", p, x[:, None, :] >= x[:, :, None])
            too_often = has_index & (reach > terms.max_frequency * (1 + 1e-12))
            limits.append(cp.multiply(too_often, r) <= 0)

        own = cost if model.least_premium else risk + cost
        total = share @ own + model.cost_of_capital * capital - model.rebate @ payout
        worst = math.nan
        if worst_zone:
            each = premium if model.least_premium else risk + premium
            worst = _minimise(cp.max(each), limits, solver, options)
            if not math.isnan(worst):
                limits.append(each <= (worst + 1e-7 if held is None else held))
        least = _minimise(total, limits, solver, options)

        lines = np.full((2, len(zones)), np.nan)
        if not math.isnan(least):
            raw_slope = terms.sign * slope.value / scale
            lines[:, zones] = raw_slope[:, 0], (intercept.value - raw_slope * centre)[:, 0]
        return Optimum(worst if worst_zone else least, least, lines[0], lines[1])


def _probabilities(known: Mask, weights: Floats) -> Floats:
    likelihood = np.where(known, weights, 0.0)
    return ratio(likelihood, likelihood.sum(axis=1, keepdims=True))


def _premium_prices(model: JointModel, x: Floats, p: Floats) -> Floats:
    """The tariff as a price for each zone and year."""
    tariff, known = model.charges.tariff, p > 0
    room = known * tariff.room
    if tariff.own_years:
        room *= model.weights.sum() / (known * model.weights).sum(axis=1, keepdims=True)
    highest_first = np.argsort(-x, axis=1, kind="stable")
    filled = np.minimum(np.take_along_axis(room, highest_first, axis=1).cumsum(axis=1), tariff.free)
    extra = np.empty(x.shape)
    np.put_along_axis(extra, highest_first, np.diff(filled, prepend=0.0), axis=1)
    return np.where(known, np.maximum(model.terms.loading * p + tariff.base + extra, 0.0), 0.0)


def _minimise(
    goal: cp.Expression, limits: list[cp.Constraint], solver: str, options: dict[str, Any]
) -> float:
    """NaN only where the solver proves that no solution exists. A stall is an error."""
    problem = cp.Problem(cp.Minimize(goal), limits)
    with np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
        try:
            problem.solve(solver=solver, **options)
        except cp.SolverError as error:
            raise RunError(f"{solver} failed on the joint problem: {error}") from None
    if problem.status == cp.INFEASIBLE:
        return math.nan
    if problem.status != cp.OPTIMAL:
        raise RunError(f"{solver} stopped on the joint problem with status {problem.status!r}.")
    return float(problem.value)
