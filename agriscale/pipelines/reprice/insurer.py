"""The insurer's tables: how often the book pays how much, and where its capital goes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agriscale.arrays import Floats, ratio
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import some
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.study import Study
from agriscale.portfolio.copula import YEARS_IN_BLOCK, Copula, fit_copula, simulate_payouts
from agriscale.portfolio.exceedance import (
    RETURN_PERIODS,
    exceedance_curve,
    range_in_short_records,
    return_period_payouts,
)
from agriscale.portfolio.insurer import capital_alone, standalone_capital
from agriscale.risk import cvar

TABLES = ("exceedance", "return_periods", "groups", "reinsurance")
_PERIODS = np.array(RETURN_PERIODS, dtype=float)
_REGULATORY_PERIOD = 200
_LEVEL = 0.99  # of the ranges that the record is checked against; there are up to seven


@dataclass(frozen=True)
class Simulation:
    payouts: Floats  # of the book, by simulated year
    about: dict[str, Any]


@dataclass(frozen=True)
class _Simulator:
    copula: Copula
    lines: Floats
    exposure: Floats
    max_payout: float


def simulate(engine: Engine, study: Study, design: Design, designing: Any) -> Simulation | None:
    """A task for each block of years. `designing` is the future of `design`."""
    n_years = study.job.portfolio.simulated_years
    if not n_years:
        return None
    if not _covered(design).any():
        return Simulation(np.zeros(n_years), {})
    simulator = engine.submit(_fit, designing)
    blocks = range(-(-n_years // YEARS_IN_BLOCK))
    payouts = engine.map("simulation", _simulate_block, blocks, simulator, study.job.seed)
    return Simulation(
        np.concatenate(list(payouts))[:n_years], engine.result(engine.submit(_about, simulator))
    )


def insurer_tables(
    study: Study, design: Design, contracts: pd.DataFrame, simulation: Simulation | None
) -> dict[str, pd.DataFrame]:
    records = {"historical": design.priced.capital.portfolio_payout}
    if simulation is not None:
        records["simulated"] = simulation.payouts
    curves, periods = [], []
    for source, record in records.items():
        sizes, probability = exceedance_curve(record)
        curve = {"return_period": 1 / probability, "probability": probability, "payout": sizes}
        curves.append(pd.DataFrame({"source": source} | curve))
        columns = {
            "return_period": RETURN_PERIODS,
            "payout": return_period_payouts(record, _PERIODS),
        }
        table = pd.DataFrame({"source": source} | columns)
        if source == "simulated":
            table["record_low"], table["record_high"] = _ranges(design, record)
        periods.append(table.dropna(subset="payout"))
    tables = {
        "exceedance": pd.concat(curves, ignore_index=True),
        "return_periods": pd.concat(periods, ignore_index=True),
    }
    if study.groups is not None:
        tables["groups"] = _groups(design, contracts)
    return {name: table for name, table in tables.items() if len(table)}


def insurer_figures(design: Design, simulation: Simulation | None, notes: Notes) -> dict[str, Any]:
    """For `summary.portfolio`."""
    alone = float(np.nansum(standalone_capital(design.pricer.book, design.rules, design.priced)))
    figures: dict[str, Any] = {
        "standalone_capital": alone,
        "diversification_benefit": float(1 - ratio(design.priced.capital.total, alone)),
    }
    if simulation is not None:
        figures["simulated"] = _simulated_figures(design, simulation, notes)
    return figures


def _simulated_figures(design: Design, simulation: Simulation, notes: Notes) -> dict[str, Any]:
    rules, payouts = design.rules, simulation.payouts
    covered = expected = float(payouts.mean())
    if rules.capital_rule == "premium-cap":
        insured = design.fit.book.exposure[np.isfinite(design.priced.slope)].sum()
        covered = float(insured) * rules.terms.max_premium
    (rare,) = return_period_payouts(payouts, np.array([_REGULATORY_PERIOD]))

    record = design.priced.capital.portfolio_payout
    history, (low, high) = return_period_payouts(record, _PERIODS), _ranges(design, payouts)
    rounding = 1e-9 * payouts.max()
    outside = _PERIODS[(history < low - rounding) | (history > high + rounding)]
    if outside.size:
        notes.warn(
            "The simulated years disagree with the record, whose payouts at return periods of "
            f"{some(outside.astype(int), 7)} years lie outside {_LEVEL:.0%} of simulated records "
            "of its length. Do not rely on the simulated figures; see return_periods.csv."
        )
    return {
        "years": len(payouts),
        "expected_payout": expected,
        "capital": max(float(cvar(payouts, rules.capital_tail)) - covered, 0.0),
        "payout_1_in_200": rare,
        "capital_1_in_200": max(rare - covered, 0.0),
        "agrees_with_history": not outside.size,
    } | simulation.about


def _ranges(design: Design, simulated: Floats) -> Floats:
    n_years = int(np.isfinite(design.priced.capital.portfolio_payout).sum())
    return range_in_short_records(simulated, _PERIODS, n_years, _LEVEL)


def _groups(design: Design, contracts: pd.DataFrame) -> pd.DataFrame:
    """Totals in money over each group's regions that have a contract."""
    rows, book = [], contracts[contracts["premium"].notna()]
    for name, group in book.groupby("group"):
        money = group[["premium", "expected_payout"]].mul(group["exposure"], axis=0).sum()
        alone = capital_alone(design.pricer.book, design.rules, design.priced, group.index.values)
        rows.append(
            {"group": name, "regions": len(group), "exposure": group["exposure"].sum(), **money}
            | {"capital": group["capital"].sum(), "standalone_capital": alone}
        )
    return pd.DataFrame(rows)


def _covered(design: Design) -> np.ndarray:
    return np.nan_to_num(abs(design.priced.slope) + abs(design.priced.intercept)) > 0


def _fit(design: Design) -> _Simulator:
    book, priced, terms, covered = (
        design.fit.book,
        design.priced,
        design.rules.terms,
        _covered(design),
    )
    lines = np.array([terms.sign * priced.slope[covered], priced.intercept[covered]])
    copula = fit_copula(terms.sign * book.index[covered])
    return _Simulator(copula, lines, book.exposure[covered], terms.max_payout)


def _simulate_block(block: int, simulator: _Simulator, seed: int) -> Floats:
    contracts = (simulator.lines, simulator.max_payout, simulator.exposure)
    return simulate_payouts(simulator.copula, *contracts, seed, block)


def _about(simulator: _Simulator) -> dict[str, Any]:
    copula = simulator.copula
    return {
        "factors": copula.loadings.shape[1],
        "degrees_of_freedom": copula.degrees_of_freedom,
        "tail_shape": copula.tail_shape,
    }
