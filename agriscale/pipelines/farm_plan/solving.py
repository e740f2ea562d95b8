"""The solves that workers run. They return plain data, which a run can keep and resume from."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from agriscale.farm import Crop, Plan, Solution, best_plan, safest_plan


def solve_safest(
    phase: str, crops: dict[str, Sequence[Crop]], tail: float, seconds: float
) -> dict[str, Any]:
    return asdict(safest_plan(crops[phase], tail, seconds))


def solve_within(
    task: tuple[str, float, Solution], crops: dict[str, Sequence[Crop]], tail: float, seconds: float
) -> dict[str, Any]:
    phase, limit, safest = task
    margin = 1e-6 * (abs(safest.cvar) + abs(safest.expected_profit))
    if safest.status == "optimal" and limit < safest.cvar - margin:
        return asdict(Solution("infeasible"))
    return asdict(best_plan(crops[phase], limit, tail, seconds, safest.plan))


def as_solution(kept: dict[str, Any]) -> Solution:
    return replace(Solution(**kept), plan=kept["plan"] and Plan(**kept["plan"]))
