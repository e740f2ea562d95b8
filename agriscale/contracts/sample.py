"""One region's scenarios, laid out for the compiled searches.

The sorting is done once for all weights. Loading a sample then drops the scenarios of weight
zero, which in a bootstrap replicate are over a third of the years.
"""

from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats
from agriscale.compiled import compiled

# Scenarios with an index, highest first. `reach` is the weight down to and with this one, and
# `depth` the weighted payout of a contract of slope 1 whose trigger is this scenario's index.
_PRICED = np.dtype([("index", "f8"), ("reach", "f8"), ("depth", "f8"), ("scenario", "i8")])
# Scenarios with a loss too. The last tail found stays at the front, worst first.
_RANKED = np.dtype([("index", "f8"), ("loss", "f8"), ("weight", "f8"), ("net", "f8")])


class SortedScenarios(NamedTuple):
    """(region, scenario) arrays by falling `level`, the signed index. Missing ones come last."""

    level: Floats
    loss: Floats
    scenario: np.ndarray


class Sample(NamedTuple):
    """A loaded region. Its index is measured from `top`, so an offset costs no precision."""

    priced: np.ndarray
    ranked: np.ndarray
    top: float
    spread: float
    price_weight: float
    tail_weight: float


def sort_scenarios(loss: Floats, index: Floats, sign: float) -> SortedScenarios:
    order = np.argsort(-sign * index, axis=-1, kind="stable")
    return SortedScenarios(
        level=np.ascontiguousarray(sign * np.take_along_axis(index, order, axis=-1)),
        loss=np.ascontiguousarray(np.take_along_axis(loss, order, axis=-1)),
        scenario=np.ascontiguousarray(order, dtype=np.int32),
    )


@compiled
def workspace(n_scenarios: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(n_scenarios, _PRICED), np.zeros(n_scenarios, _RANKED)


@compiled
def load_sample(
    scenarios: SortedScenarios,
    region: int,
    weights: Floats,
    tail: float,
    space: tuple[np.ndarray, np.ndarray],
) -> Sample:
    """Fill the workspace with one region's scenarios that have a weight."""
    priced, ranked = space
    index, loss, scenario = scenarios.level, scenarios.loss, scenarios.scenario
    first, end = 0, index.shape[1]
    while end > 0 and np.isnan(index[region, end - 1]):
        end -= 1
    while first < end - 1 and weights[scenario[region, first]] == 0:
        first += 1
    top = index[region, first]

    n_priced = n_ranked = 0
    reach = depth = risk_weight = previous = 0.0
    for k in range(first, end):
        # Each slot is written first and kept after: a branch here would be mispredicted.
        weight, level = weights[scenario[region, k]], index[region, k] - top
        depth += reach * (previous - level)
        reach += weight
        previous = level
        slot = priced[n_priced]
        slot.index, slot.reach, slot.depth = level, reach, depth
        slot.scenario = scenario[region, k]
        n_priced += weight > 0
        has_loss = not np.isnan(loss[region, k])
        entry = ranked[n_ranked]
        entry.index, entry.loss, entry.weight = level, loss[region, k], weight
        n_ranked += (weight > 0) & has_loss
        risk_weight += weight * has_loss
    spread = -priced[max(n_priced - 1, 0)].index
    return Sample(priced[:n_priced], ranked[:n_ranked], top, spread, reach, tail * risk_weight)


@compiled
def tail_risk(
    sample: Sample, slope: float, intercept: float, floor: float, ceiling: float
) -> tuple[float, float, float]:
    """CVaR of ``loss - clip(line, floor, ceiling)``, and its derivatives in slope and intercept.

    Only the tail is kept sorted. It changes little between calls, so most scenarios cost one
    comparison.
    """
    ranked, tail_weight = sample.ranked, sample.tail_weight
    size, held, edge = 0, 0.0, -np.inf
    for k in range(len(ranked)):
        index, loss = ranked[k].index, ranked[k].loss
        net = loss - max(min(slope * index + intercept, ceiling), floor)
        if net <= edge:
            continue
        weight = ranked[k].weight
        ranked[k] = ranked[size]
        place = size
        while place > 0 and ranked[place - 1].net < net:
            ranked[place] = ranked[place - 1]
            place -= 1
        entry = ranked[place]
        entry.index, entry.loss, entry.weight, entry.net = index, loss, weight, net
        size += 1
        held += weight
        while size > 1 and held - ranked[size - 1].weight >= tail_weight:
            size -= 1
            held -= ranked[size].weight
        if held >= tail_weight:
            edge = ranked[size - 1].net

    risk = by_slope = by_intercept = 0.0
    left = tail_weight
    for k in range(size):
        entry = ranked[k]
        share = min(entry.weight, left)
        left -= share
        risk += share * entry.net
        if floor < slope * entry.index + intercept < ceiling:
            by_slope -= share * entry.index
            by_intercept -= share
    return risk / tail_weight, by_slope / tail_weight, by_intercept / tail_weight


@compiled
def last_paid(priced: np.ndarray, slope: float, spend: float) -> int:
    """The lowest scenario that a line of this slope pays, given the weighted sum of ``U``."""
    place, span = 0, len(priced)
    while span > 1:
        half = span // 2
        place += half * (slope * priced[place + half].depth < spend)
        span -= half
    return place
