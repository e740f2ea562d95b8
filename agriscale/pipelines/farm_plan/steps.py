"""A farm-plan job, from its panel to its result."""

import math
from itertools import product

import numpy as np
import xarray as xr

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import counted
from agriscale.farm import best_plan
from agriscale.pipelines.farm_plan import outputs
from agriscale.pipelines.farm_plan.inputs import Farm, as_farm
from agriscale.pipelines.farm_plan.outputs import MOST_RANKED, Solved
from agriscale.pipelines.farm_plan.settings import FarmPlanJob
from agriscale.pipelines.farm_plan.solving import as_solution, solve_safest, solve_within
from agriscale.pipelines.result import Result
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
from agriscale.report.farm_plan.overview import overview
from agriscale.report.headlines import as_text

FILES = (
    *("frontier.csv", "plans.csv", "phases.csv", "ranking.csv"),
    *("profits.csv", "years.csv", "phase_value.csv"),
)
_DEFAULT_LIMITS = 10


def run(job: FarmPlanJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    farm = as_farm(job, panel, notes)
    solved = _solve(job, farm, engine, work)
    arrays = stores.stamped(outputs.dataset(solved), synthetic=job.synthetic)
    tables = {
        "frontier": outputs.frontier(solved),
        "plans": outputs.plans(solved),
        "phases": outputs.phases(solved),
        "ranking": outputs.ranking(solved),
        "profits": outputs.profit_table(arrays),
        "years": farm.years,
    }
    value = None
    if job.phases:
        tables["phase_value"] = outputs.phase_values(solved)
        value = {"in_sample": tables["phase_value"]["value"].iloc[-1]} | outputs.held_out_value(
            farm
        )

    combinations = math.prod(len(crop.policies) for crop in farm.crops)
    if combinations > MOST_RANKED:
        notes.warn(f"The ranking holds the best {MOST_RANKED:,} of {combinations:,} combinations.")
    solutions = [*solved.safest.values(), *solved.frontier.values()]
    if stopped := sum(found.status == "time-limit" for found in solutions):
        notes.warn(
            f"{counted(stopped, 'solve')} stopped at plan.time_limit, {job.plan.time_limit:g} "
            "seconds, and proved nothing. See their gap in frontier.csv and phases.csv, and allow "
            "more time."
        )
    figures = {
        "crops": farm.names,
        "combinations": combinations,
        "tail": job.plan.tail,
        "simulated_prices": job.prices.simulate,
        "phases": tables["phases"].set_index("phase").to_dict("index"),
        "value_of_phase": value,
        "frontier": {
            status: sum(found.status == status for found in solved.frontier.values())
            for status in ("optimal", "infeasible", "time-limit")
        },
    }
    summary = summarise(job, figures, notes)
    return Result(job, summary, tables, arrays, panel, as_text(overview(summary), summary))


def _solve(job: FarmPlanJob, farm: Farm, engine: Engine, work: Work) -> Solved:
    tail, crops = job.plan.tail, {phase: farm.crops_in(phase) for phase in farm.phases}
    shared = (crops, tail, job.plan.time_limit)
    found = map_kept(engine, work, "Least limit", solve_safest, farm.phases, *shared)
    safest = dict(zip(farm.phases, map(as_solution, found), strict=True))
    unlimited = {phase: best_plan(crops[phase], tail=tail) for phase in farm.phases}

    limits = job.plan.cvar_limits
    if limits is None:
        least, most = ([each.cvar for each in plans.values()] for plans in (safest, unlimited))
        limits = [*least, *most, *np.linspace(min(least), max(most), _DEFAULT_LIMITS).tolist()]
    limits = sorted(set(map(float, limits)))
    keys = list(product(farm.phases, limits))
    tasks = [(phase, limit, safest[phase]) for phase, limit in keys]
    found = map_kept(engine, work, "Frontier", solve_within, tasks, *shared)
    frontier = dict(zip(keys, map(as_solution, found), strict=True))
    return Solved(farm, tail, limits, safest, unlimited, frontier)
