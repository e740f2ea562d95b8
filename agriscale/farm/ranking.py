"""Plans without a limit on risk.

Expected profit is convex in the areas, so it is highest with each crop on one date, and each crop
can be planned alone. No solver is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.farm.model import Crop, Plan
from agriscale.risk import cvar

_PLANS_AT_ONCE = 1_000


@dataclass(frozen=True)
class Ranking:
    """Combinations of policies, each on its best dates, from the most profitable down."""

    policies: Ints
    dates: Ints
    """Both (combination, crop)."""
    expected_profit: Floats
    cvar: Floats


def most_profitable(crops: Sequence[Crop]) -> Plan:
    policies, areas = [], []
    for crop in crops:
        means = crop.profits_on_one_date().mean(axis=1)
        policy, date = divmod(int(means.argmax()), means.shape[1])
        policies.append(policy)
        areas.append(crop.area * (np.arange(means.shape[1]) == date))
    return Plan(policies, areas)


def rank_combinations(crops: Sequence[Crop], tail: float, most: int) -> Ranking:
    """Every combination, or the best `most` of them."""
    policies, expected, best_dates, outcomes = np.zeros((1, 0), np.int64), np.zeros(1), [], []
    for crop in crops:
        table = crop.profits_on_one_date()
        best_dates.append(table.mean(axis=1).argmax(axis=1))
        outcomes.append(table[np.arange(len(table)), :, best_dates[-1]])
        sums = (expected[:, None] + outcomes[-1].mean(axis=1)).ravel()
        order = np.argsort(-sums, kind="stable")[:most]
        earlier, chosen = np.divmod(order, len(table))
        policies, expected = np.column_stack([policies[earlier], chosen]), sums[order]
    risks = [
        cvar(-sum(each[block[:, n]] for n, each in enumerate(outcomes)), tail)
        for block in np.split(policies, range(_PLANS_AT_ONCE, len(policies), _PLANS_AT_ONCE))
    ]
    dates = np.column_stack([each[policies[:, n]] for n, each in enumerate(best_dates)])
    return Ranking(policies, dates, expected, np.concatenate(risks))


def held_out_gains(crops: Sequence[Crop], year_of: Ints, phase_of: Ints) -> Floats:
    """In each year, what its phase's plan earns over the plan for all years, both made without it.

    `year_of` and `phase_of` are by scenario. A year alone in its phase gains nothing.
    """
    years, first = np.unique(year_of, return_index=True)
    others = 1 - np.eye(len(years))
    alike = others * (phase_of[first] == phase_of[first, None])
    alike = np.where(alike.any(axis=1, keepdims=True), alike, others)
    gains, each = np.zeros(len(years)), np.arange(len(years))
    for crop in crops:
        table = crop.profits_on_one_date()
        yearly = np.array([table[:, year_of == year].mean(axis=1).ravel() for year in years])
        gains += yearly[each, (alike @ yearly).argmax(axis=1)]
        gains -= yearly[each, (others @ yearly).argmax(axis=1)]
    return gains
