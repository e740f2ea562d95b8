"""A farm-plan run's tables and arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.data.farm_tables import ALL_YEARS
from agriscale.farm import Plan, Solution, profits
from agriscale.farm.ranking import held_out_gains, rank_combinations
from agriscale.pipelines.farm_plan.inputs import Farm

MOST_RANKED = 100_000


@dataclass(frozen=True)
class Solved:
    farm: Farm
    tail: float
    limits: list[float]
    safest: dict[str, Solution]
    unlimited: dict[str, Solution]
    frontier: dict[tuple[str, float], Solution]

    def status(self, phase: str, solution: Solution) -> str:
        is_thin = not self.farm.fills_tail(phase, self.tail)
        return "too-few-years" if is_thin and solution.status != "time-limit" else solution.status

    def described(self, plan: Plan | None) -> str | None:
        """'peanut: APH75, May 22; cotton: none, May 1 (40%) + May 8 (60%)'."""
        if plan is None:
            return None
        parts, farm = [], self.farm
        for n, (name, crop) in enumerate(zip(farm.names, farm.crops, strict=True)):
            sown = [(d, a) for d, a in zip(farm.dates[n], plan.areas[n], strict=True) if a > 0]
            dates = [d if len(sown) == 1 else f"{d} ({100 * a / crop.area:.3g}%)" for d, a in sown]
            parts.append(f"{name}: {crop.policies[plan.policies[n]].name}, {' + '.join(dates)}")
        return "; ".join(parts)

    @property
    def plans(self) -> list[tuple[str, float, Plan]]:
        return [(*key, found.plan) for key, found in self.frontier.items() if found.plan]


def frontier(solved: Solved) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "phase": phase,
            "cvar_limit": limit,
            "feasible": True if found.plan else False if found.status == "infeasible" else None,
            "expected_profit": found.expected_profit,
            "cvar": found.cvar,
            "status": solved.status(phase, found),
            "bound": found.bound,
            "gap": found.gap,
            "plan": solved.described(found.plan),
        }
        for (phase, limit), found in solved.frontier.items()
    )
    return table.astype({"feasible": "boolean" if table["feasible"].isna().any() else bool})


def plans(solved: Solved) -> pd.DataFrame:
    farm = solved.farm
    rows = [
        (phase, limit, farm.names[n], crop.policies[plan.policies[n]].name, date, area)
        for phase, limit, plan in solved.plans
        for n, crop in enumerate(farm.crops)
        for date, area in zip(farm.dates[n], plan.areas[n], strict=True)
        if area > 0
    ]
    return pd.DataFrame(rows, columns=["phase", "cvar_limit", "crop", "policy", "planting", "area"])


def phases(solved: Solved) -> pd.DataFrame:
    farm = solved.farm
    return pd.DataFrame(
        {
            "phase": phase,
            "status": solved.status(phase, safest),
            "years": farm.n_years(phase),
            "probability": farm.within(phase).mean(),
            "least_feasible_limit": safest.cvar,
            "gap": safest.gap,
            "expected_profit": solved.unlimited[phase].expected_profit,
            "cvar": solved.unlimited[phase].cvar,
            "plan": solved.described(solved.unlimited[phase].plan),
        }
        for phase, safest in solved.safest.items()
    )


def ranking(solved: Solved) -> pd.DataFrame:
    farm, parts = solved.farm, []
    for phase in farm.phases:
        ranked = rank_combinations(farm.crops_in(phase), solved.tail, MOST_RANKED)
        policies = [[policy.name for policy in crop.policies] for crop in farm.crops]
        names = {
            column: [" / ".join(labels[n][place] for n, place in enumerate(row)) for row in chosen]
            for column, labels, chosen in (
                ("policies", policies, ranked.policies),
                ("plantings", farm.dates, ranked.dates),
            )
        }
        rank = np.arange(1, len(ranked.cvar) + 1)
        figures = {"expected_profit": ranked.expected_profit, "cvar": ranked.cvar}
        parts.append(pd.DataFrame({"phase": phase, "rank": rank, **names, **figures}))
    return pd.concat(parts, ignore_index=True)


def phase_values(solved: Solved) -> pd.DataFrame:
    """What planning by phase adds to the expected profit, where every plan is known to be best."""
    farm = solved.farm

    def row(limit: float, found: dict[str, Solution]) -> dict[str, Any]:
        best = {p: s.expected_profit if s.status == "optimal" else np.nan for p, s in found.items()}
        knowing = sum(farm.within(phase).mean() * best[phase] for phase in farm.phases[:-1])
        statuses: set[str] = {s.status for s in found.values()}
        statuses |= {solved.status(p, s) for p, s in found.items() if np.isfinite(limit)}
        worst = next(
            (s for s in ("time-limit", "infeasible", "too-few-years") if s in statuses), "optimal"
        )
        return {
            "cvar_limit": limit,
            "status": worst,
            "profit_by_phase": knowing,
            "profit_all_years": best[ALL_YEARS],
            "value": knowing - best[ALL_YEARS],
        }

    limited = [
        row(limit, {phase: solved.frontier[phase, limit] for phase in farm.phases})
        for limit in solved.limits
        if np.isfinite(limit)
    ]
    return pd.DataFrame([*limited, row(np.inf, solved.unlimited)])


def held_out_value(farm: Farm) -> dict[str, float]:
    gains = held_out_gains(
        farm.crops, farm.year_of, np.unique(farm.phase_of, return_inverse=True)[1]
    )
    return {"held_out": gains.mean(), "standard_error": gains.std(ddof=1) / np.sqrt(len(gains))}


def dataset(solved: Solved) -> xr.Dataset:
    """Each plan's profit in the scenarios of its phase; NaN in the others."""
    farm = solved.farm

    def outcome(phase: str, found: Solution) -> np.ndarray:
        earned = profits(farm.crops, found.plan) if found.plan else np.nan
        return np.where(farm.within(phase), earned, np.nan)

    limited = [
        [outcome(p, solved.frontier[p, limit]) for limit in solved.limits] for p in farm.phases
    ]
    return xr.Dataset(
        {
            "profit": (("phase", "cvar_limit", "scenario"), limited),
            "unlimited_profit": (
                ("phase", "scenario"),
                [outcome(*pair) for pair in solved.unlimited.items()],
            ),
            "price": (("crop", "scenario"), [crop.prices for crop in farm.crops]),
        },
        {
            "phase": np.array(farm.phases, dtype=object),
            "cvar_limit": solved.limits,
            "crop": np.array(farm.names, dtype=object),
            "year": ("scenario", farm.year_of),
        },
    )


def profit_table(arrays: xr.Dataset) -> pd.DataFrame:
    table = arrays["profit"].to_dataframe().dropna().reset_index()
    table["draw"] = table.groupby(["phase", "cvar_limit", "year"]).cumcount() + 1
    return table[["phase", "cvar_limit", "year", "draw", "profit"]]
