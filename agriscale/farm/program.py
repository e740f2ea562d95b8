"""The exact plan under a CVaR limit, as a mixed-integer program for cvxpy and HiGHS.

The indemnity ``max(shortfall, 0)`` is convex in the areas and is maximised, so a binary says in
which scenarios it is paid. Each policy has its own copy of the areas, zero unless it is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from agriscale.arrays import Floats
from agriscale.errors import InputError, RunError
from agriscale.farm.model import Crop, Plan, count_scenarios, profits
from agriscale.farm.ranking import most_profitable
from agriscale.locks import CVXPY
from agriscale.risk import check_tail, cvar

_SPREAD = 100.0  # of the profits, in the program's unit of money
_TOLERANCE = 1e-7  # in that unit
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 10 * _TOLERANCE,
    "mip_feasibility_tolerance": _TOLERANCE,
    "parallel": "off",
    # On programs this small, these searches cost more than the branching that they save.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


@dataclass(frozen=True)
class Solution:
    """`cvar` is that of the loss, the negative of profit. Without a plan, figures are NaN."""

    status: Literal["optimal", "infeasible", "time-limit"]
    plan: Plan | None = None
    expected_profit: float = np.nan
    cvar: float = np.nan
    bound: float = np.nan
    """What no plan can beat: an expected profit, or for the safest plan a CVaR."""
    gap: float = np.nan
    """From the plan to the bound, in money."""


def best_plan(
    crops: Sequence[Crop],
    cvar_limit: float = np.inf,
    tail: float = 0.1,
    time_limit: float = 60.0,
    fallback: Plan | None = None,
) -> Solution:
    """The highest expected profit among plans whose CVaR of loss is at most `cvar_limit`.

    After `time_limit` seconds the best plan so far is returned with its gap, or `fallback` if that
    is better and within the limit. Such a solve is never called optimal or infeasible.
    """
    if not cvar_limit > -np.inf:
        raise InputError(f"cvar_limit must be a number, or inf for none; got {cvar_limit}.")
    program = _Program(crops, tail, time_limit)
    top_profit, top_cvar = program.measure(top := most_profitable(crops))
    if top_cvar <= cvar_limit:
        return Solution("optimal", top, top_profit, top_cvar, top_profit, 0.0)
    slack = _TOLERANCE * program.unit
    spare = fallback if fallback and program.measure(fallback)[1] <= cvar_limit + slack else None
    status, found, bound = program.solve(cvar_limit)
    if status == "infeasible" and spare:  # at the least feasible limit, rounding may decide
        status, found, bound = program.solve(cvar_limit + 10 * slack)
    bound = min(-bound, top_profit)
    if found and program.measure(found)[1] > cvar_limit + 100 * slack:
        raise _failure("a plan over the CVaR limit")
    if status == "infeasible":
        if spare:
            raise _failure("that no plan meets a limit, though one does")
        return Solution(status)
    plans = [plan for plan in (found, spare if status == "time-limit" else None) if plan]
    if not plans:
        return Solution(status, bound=bound)
    profit, risk = program.measure(plan := max(plans, key=program.measure))
    gap = 0.0 if status == "optimal" else max(bound - profit, 0.0)
    return Solution(status, plan, profit, risk, profit + gap, gap)


def safest_plan(crops: Sequence[Crop], tail: float = 0.1, time_limit: float = 60.0) -> Solution:
    """A plan with the least CVaR of loss, which is the least feasible limit."""
    program = _Program(crops, tail, time_limit)
    status, found, bound = program.solve(None)
    if status == "infeasible":
        raise _failure("that there is no plan at all")
    plans = [plan for plan in (most_profitable(crops), found) if plan]
    profit, risk = program.measure(plan := min(plans, key=lambda each: program.measure(each)[1]))
    ideal = sum(crop.profits_on_one_date().max(axis=(0, 2)) for crop in crops)
    bound = risk if status == "optimal" else min(max(bound, float(cvar(-ideal, tail))), risk)
    return Solution(status, plan, profit, risk, bound, risk - bound)


class _Program:
    def __init__(self, crops: Sequence[Crop], tail: float, time_limit: float) -> None:
        check_tail(tail)
        if not time_limit > 0:
            raise InputError(f"time_limit must be above 0 seconds, got {time_limit}.")
        self.crops, self.tail, self.time_limit = crops, tail, time_limit
        self.n_scenarios = count_scenarios(crops)
        # Money is centred and scaled, so that the solver's tolerances suit any currency.
        tables = [crop.profits_on_one_date() for crop in crops]
        self.centres = [float(table.mean()) for table in tables]
        self.unit = float(sum(np.ptp(table) for table in tables)) / _SPREAD or 1.0

    def measure(self, plan: Plan) -> tuple[float, float]:
        """Expected profit and CVaR, from the policies' terms and not from the solver."""
        outcome = profits(self.crops, plan)
        return float(outcome.mean()), float(cvar(-outcome, self.tail))

    def solve(self, cvar_limit: float | None) -> tuple[Any, Plan | None, float]:
        """Minimise the expected loss within a limit, or else the CVaR. Status, plan and bound."""
        with CVXPY:
            import cvxpy as cp

            constraints: list[Any] = []
            shares, parts = zip(
                *(self._crop(cp, n, constraints) for n in range(len(self.crops))), strict=True
            )
            loss, threshold, objective = -sum(parts), cp.Variable(), cp.Variable()
            excess = cp.Variable(self.n_scenarios, nonneg=True)
            risk = threshold + cp.sum(excess) / (self.tail * self.n_scenarios)
            constraints.append(excess >= loss - threshold)
            if cvar_limit is None:
                constraints.append(objective == risk)
            else:
                constraints.append(objective == cp.sum(loss) / self.n_scenarios)
                constraints.append(risk <= (cvar_limit + sum(self.centres)) / self.unit)

            # In steps, since `solve` would take a stop without a plan for an inexact plan.
            problem = cp.Problem(cp.Minimize(objective), constraints)
            data, chain, inverse = problem.get_problem_data(cp.HIGHS)
            options = _OPTIONS | {"time_limit": float(self.time_limit)}
            raw = chain.solve_via_data(problem, data, solver_opts=options)
            statuses = {
                "kOptimal": "optimal",
                "kInfeasible": "infeasible",
                "kTimeLimit": "time-limit",
            }
            if (status := statuses.get(raw["model_status"])) is None:
                raise _failure(f"the status {raw['model_status']}")
            plan = None
            if status != "infeasible" and raw["solution"].value_valid:
                values = chain.invert(raw, inverse).primal_vars
                plan = self._plan([values[variable.id] for variable in shares])
        is_bounded = status == "optimal" or raw["info"].mip_node_count > 0
        bound = raw["info"].mip_dual_bound if is_bounded else -np.inf
        return status, plan, bound * self.unit - sum(self.centres)

    def _crop(self, cp: Any, number: int, constraints: list[Any]) -> tuple[Any, Any]:
        """One crop's shares of land by policy and date, and its profit in each scenario."""
        crop = self.crops[number]
        margins = np.hstack([crop.margins(policy) for policy in crop.policies])
        short = np.hstack([crop.shortfalls(policy) for policy in crop.policies]) / self.unit
        shares = cp.Variable(short.shape[1], nonneg=True)
        chosen = cp.Variable(len(crop.policies), boolean=True)
        of_policy = np.repeat(np.eye(len(crop.policies)), crop.yields.shape[1], axis=1)
        constraints += [of_policy @ shares == chosen, cp.sum(chosen) == 1]

        # Where a policy pays on every date or on none, its indemnity is linear.
        by_policy = short.reshape(self.n_scenarios, len(crop.policies), -1)
        is_mixed = (by_policy.max(axis=2) > 0) & (by_policy.min(axis=2) < 0)
        mixed = short * (is_mixed @ of_policy)
        linear = (margins - self.centres[number]) / self.unit + np.maximum(short - mixed, 0)
        if not (rows := is_mixed.any(axis=1)).any():
            return shares, linear @ shares
        # Scenarios that differ only in price share a binary, unless revenue is insured.
        mixed, case = np.unique(mixed[rows], axis=0, return_inverse=True)
        cases = csr_array(
            (np.ones(case.size), (np.flatnonzero(rows), case.ravel())), (len(rows), len(mixed))
        )
        paid, pays = cp.Variable(len(mixed), nonneg=True), cp.Variable(len(mixed), boolean=True)
        constraints += [
            paid <= cp.multiply(mixed.max(axis=1), pays),
            paid <= mixed @ shares - cp.multiply(mixed.min(axis=1), 1 - pays),
            paid <= np.maximum(mixed, 0) @ shares,  # the concave envelope, for a tight bound
        ]
        return shares, linear @ shares + cases @ paid

    def _plan(self, shares: Sequence[Floats]) -> Plan:
        policies, areas = [], []
        for crop, values in zip(self.crops, shares, strict=True):
            table = np.reshape(values, (len(crop.policies), -1))
            policies.append(int(table.sum(axis=1).argmax()))
            row = np.where(table[policies[-1]] > 1e-10, table[policies[-1]], 0.0)
            areas.append(crop.area * (row / row.sum()))
        return Plan(policies, areas)


def _failure(what: str) -> RunError:
    return RunError(
        f"HiGHS returned {what}. Check the yields and prices for a value far out of scale, or move "
        "the CVaR limit slightly."
    )
