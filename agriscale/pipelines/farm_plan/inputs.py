"""A farm-plan job's files as one panel, and that panel as equally likely scenarios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data import farm_tables
from agriscale.data.farm_tables import ALL_YEARS
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some, which
from agriscale.farm import Crop, Policy
from agriscale.farm.prices import simulate_prices
from agriscale.pipelines.farm_plan.settings import FarmPlanJob

_LACKS = {
    "no-yield": "a yield for some crop or planting date",
    "no-price": "a price for some crop",
    "no-phase": "a phase",
}
_OUT_OF_SCALE = 3.0


@dataclass(frozen=True)
class Farm:
    """A scenario is a year with one draw of prices."""

    names: list[str]
    dates: list[list[str]]
    crops: list[Crop]
    year_of: Ints
    phase_of: np.ndarray
    phases: list[str]
    """The last is all years together."""
    years: pd.DataFrame
    """Every year of the tables, with its phase and its status."""

    def within(self, phase: str) -> Mask:
        return (self.phase_of == phase) | (phase == ALL_YEARS)

    def crops_in(self, phase: str) -> list[Crop]:
        return [crop.in_scenarios(self.within(phase)) for crop in self.crops]

    def n_years(self, phase: str) -> int:
        return len(np.unique(self.year_of[self.within(phase)]))

    def fills_tail(self, phase: str, tail: float) -> bool:
        return self.n_years(phase) * tail >= 1 - 1e-9


def read_inputs(
    job: FarmPlanJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None = None
) -> xr.Dataset:
    crops = [crop.name for crop in job.crops]
    yields = farm_tables.read_yields(job.yields, crops, notes)
    prices = farm_tables.read_prices(job.prices, crops, notes)
    yields, prices = xr.align(yields, prices, join="outer")
    panel = yields.assign(price=prices).assign(
        farm_tables.read_policies(job.policies, crops, notes).data_vars
    )
    if job.phases:
        panel["phase"] = (
            "year",
            farm_tables.read_phases(job.phases, job.yields, panel.year.values, notes),
        )
    return panel


def describe_inputs(job: FarmPlanJob, panel: xr.Dataset, notes: Notes) -> None:
    as_farm(job, panel, notes)


def as_farm(job: FarmPlanJob, panel: xr.Dataset, notes: Notes) -> Farm:
    phase = (
        panel["phase"].values.astype(object)
        if job.phases
        else np.full(panel.sizes["year"], ALL_YEARS, object)
    )
    years = _years(job, panel, phase, notes)
    used = np.isin(panel.year.values, years["year"][years["status"] == "ok"])
    draws, prices = job.prices.draws, _prices(job, panel, phase, used, notes)
    crops, dates = [], []
    for number, terms in enumerate(job.crops):
        own = panel["sowing_crop"].values == terms.name
        yields = np.repeat(panel["yield"].values[own][:, used].T, draws, axis=0)
        numbers = (terms.area, terms.cost, terms.aph_yield, terms.price_election)
        crops.append(Crop(*numbers, yields, prices[:, number], _policies(job, panel, number)))
        dates.append(panel["sowing_date"].values[own].tolist())
    year_of, phase_of = (np.repeat(each[used], draws) for each in (panel.year.values, phase))
    phases = [*sorted(set(phase_of) - {ALL_YEARS}), ALL_YEARS]
    farm = Farm([crop.name for crop in job.crops], dates, crops, year_of, phase_of, phases, years)
    _check(job, farm, notes)
    return farm


def _years(job: FarmPlanJob, panel: xr.Dataset, phase: np.ndarray, notes: Notes) -> pd.DataFrame:
    years, has_yield = panel.year.values, panel["yield"].notnull().values
    priced = panel["price"].notnull().values.all(axis=0) | job.prices.simulate
    status = np.select([~has_yield.all(axis=0), ~priced, phase == ""], list(_LACKS), "ok")
    first, last = job.yields.years or (0, 9999)
    if job.prices.simulate and has_yield.any():  # the prices' other years are only their history
        first, last = years[has_yield.any(axis=0)][[0, -1]]
    table = pd.DataFrame({"year": years, "phase": phase, "status": status})
    table = table[(years >= first) & (years <= last)].reset_index(drop=True)
    lacking = [
        f"{which(listed.tolist(), 'year')} without {what}"
        for name, what in _LACKS.items()
        if len(listed := table["year"][table["status"] == name])
    ]
    if (table["status"] == "ok").sum() < 2:
        raise InputError(
            f"A plan needs two years or more with every yield, price and phase. There are "
            f"{'; '.join(lacking) or 'no more in the tables'}. Complete the tables, or drop a "
            "planting date with yields.where. A date's label must be the same in every year."
        )
    for each in lacking:
        notes.warn(f"Left out {each}. See years.csv.")
    return table


def _prices(
    job: FarmPlanJob, panel: xr.Dataset, phase: np.ndarray, used: Mask, notes: Notes
) -> Floats:
    """(scenario, crop)."""
    history = panel["price"].values.T
    if not job.prices.simulate:
        return history[used]
    known = np.isfinite(history).all(axis=1) & (phase != "")
    for each in sorted(set(phase[used])):
        if (count := int((phase[known] == each).sum())) < 2:
            raise InputError(
                f"Simulated prices need two years or more of history, with every crop's price, in "
                f"each phase; {each!r} has {count}. Give a longer history, with its years' phases."
            )
    if (unused := np.isfinite(history).any(axis=1) & ~known).any():
        notes.warn(
            f"The price history leaves out {which(panel.year.values[unused].tolist(), 'year')} "
            "without a phase, or without some crop's price."
        )
    notes.say(
        f"Prices are simulated from {counted(int(known.sum()), 'year')} of history, with "
        f"{counted(job.prices.draws, 'draw')} for each year of yields."
    )
    codes, years = np.unique(phase, return_inverse=True)[1], panel.year.values[used]
    prices = simulate_prices(
        history[known], codes[known], years, codes[used], job.prices.draws, job.seed
    )
    return prices.reshape(-1, len(job.crops))


def _policies(job: FarmPlanJob, panel: xr.Dataset, crop: int) -> list[Policy]:
    own, name = panel["policy_crop"].values == crop, job.crops[crop].name
    columns = (
        panel[f"policy_{key}"].values[own].tolist()
        for key in ("name", "type", "coverage", "premium")
    )
    offered = [
        Policy(label, kind, coverage, premium, job.plan.harvest_price)
        for label, kind, coverage, premium in zip(*columns, strict=True)
    ]
    if not job.plan.needs_cover(name):
        return [Policy(), *offered]
    if not offered:
        raise InputError(
            f"plan.must_insure asks for cover on {name}, which has no policy. Add one, or list the "
            'crops that need cover, as in must_insure = ["cotton"].'
        )
    return offered


def _check(job: FarmPlanJob, farm: Farm, notes: Notes) -> None:
    notes.say(f"Years: {some((f'{farm.n_years(phase)} {phase}' for phase in farm.phases), 8)}.")
    tail = job.plan.tail
    for phase in farm.phases:
        if not farm.fills_tail(phase, tail):
            notes.warn(
                f"The phase {phase!r} has {counted(farm.n_years(phase), 'year')}, too few for a "
                f"tail of {tail:g}, which needs {np.ceil(1 / tail - 1e-9):.0f}. Its CVaR rests on "
                "its worst year, and is marked too-few-years. Raise plan.tail, or add years."
            )
    for name, crop in zip(farm.names, farm.crops, strict=True):
        pairs = {"aph_yield": crop.yields.mean(), "price_election": crop.prices.mean()}
        for key, mean in pairs.items():
            if not mean / _OUT_OF_SCALE <= getattr(crop, key) <= mean * _OUT_OF_SCALE:
                notes.warn(
                    f"The {key} of {name} is {getattr(crop, key):g}, and the mean in its table "
                    f"{mean:.4g}. Check that they have the same unit."
                )
