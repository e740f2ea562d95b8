"""The reduce step: two small LPs over what the rounds have found.

One mixes whole books of contracts, which gives a design and the next prices of the years. The
other holds the planes that lie under the optimum, which gives a bound and the next capital.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog

from agriscale.arrays import Floats
from agriscale.portfolio.joint.model import JointModel

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False},
    {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    {},
)
_HELD_ROW_SCALE = 1e3  # its entries are tiny, and HiGHS drops those under 1e-9


class StallError(Exception):
    """A round found no answer to a problem that has one."""


@dataclass(frozen=True)
class Column:
    """A contract for every zone, within its limits while the capital is at most `room`."""

    lines: Floats  # (2, zone)
    payout: Floats
    own_total: float
    worst: float
    room: float


@dataclass(frozen=True)
class Mixture:
    """Mixed lines do at least as well as the mixed figures, since the problem is convex."""

    weights: Floats  # of the columns
    value: float
    prices: Floats  # (year,): what one more unit of the book's payout would cost

    def lines(self, columns: Sequence[Column]) -> Floats:
        used = np.flatnonzero(self.weights).tolist()
        return sum((self.weights[n] * columns[n].lines for n in used), start=np.zeros(1))


@dataclass(frozen=True)
class Plane:
    """``by_value * value + by_capital * capital >= bound`` at every solution."""

    by_value: float
    by_capital: float
    bound: float


def mix(
    model: JointModel, columns: Sequence[Column], of_worst: bool, held: float = math.inf
) -> Mixture:
    """The mixture with the least worst zone, or with the least total and its worst zone `held`."""
    years = np.flatnonzero(model.probability)
    n, n_years = len(columns), len(years)
    # The unknowns: the columns' weights, each year's excess over the edge, the edge, the capital.
    rows, bounds = np.zeros((n_years + 3, n + n_years + 2)), np.zeros(n_years + 3)
    rows[:n_years, :n] = np.array([column.payout[years] for column in columns]).T
    rows[:n_years, n:-2], rows[:n_years, -2] = -np.eye(n_years), -1
    rows[-3, n:] = [*model.probability[years] / model.capital_tail, 1, -1]
    bounds[-3] = model.offset
    room, worst = np.array([(column.room, column.worst) for column in columns]).T
    if np.isfinite(room).all():
        rows[-2, :n], rows[-2, -1] = -room, 1
    if held < math.inf:
        rows[-1, :n] = (worst - held) * _HELD_ROW_SCALE

    costs, whole = np.zeros((2, rows.shape[1]))
    values = worst if of_worst else np.array([column.own_total for column in columns])
    costs[:n], whole[:n] = values - values.min(), 1
    costs[-1] = 0.0 if of_worst else model.cost_of_capital
    ranges = [(0, None)] * (n + n_years) + [(None, None), (0, None)]
    found = _solve(costs, A_ub=rows, b_ub=bounds, A_eq=[whole], b_eq=[1], bounds=ranges)
    weights, prices = np.where(found.x[:n] > 1e-13, found.x[:n], 0.0), 0 * model.probability
    prices[years] = np.maximum(-found.ineqlin.marginals[:n_years], 0.0)
    return Mixture(weights / weights.sum(), found.fun + values.min(), prices)


def lowest(planes: Sequence[Plane], most_capital: float) -> tuple[float, float]:
    """The least value that the planes allow, and the capital at which they do."""
    if most_capital == 0:
        return max(plane.bound / plane.by_value for plane in planes if plane.by_value > 0), 0.0
    rows = np.array([(plane.by_value, plane.by_capital, plane.bound) for plane in planes])
    rows /= -np.maximum(abs(rows[:, :2]).max(axis=1, keepdims=True), 1e-6)
    ranges = [(None, None), (0, most_capital if most_capital < math.inf else None)]
    value, capital = _solve([1, 0], A_ub=rows[:, :2], b_ub=rows[:, 2], bounds=ranges).x
    return float(value), float(min(max(capital, 0.0), most_capital))


def _solve(costs: Any, **problem: Any) -> Any:
    for options in _ATTEMPTS:
        found = linprog(costs, **problem, method="highs-ds", options=options)
        if found.status == 0:
            return found
    raise StallError(found.message)
