"""One region's scenarios, laid out for the compiled searches.

The sorting is done once for all weights. Loading a sample then drops the scenarios of weight
zero, which in a bootstrap replicate are over a third of the years.
"""

from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats, row_blocks
from agriscale.compiled import helper
from agriscale.contracts.terms import Terms

# Scenarios with an index, highest first. `reach` is the weight down to and with this one, and
# `depth` the weighted payout of a contract of slope 1 whose trigger is this scenario's index.
_PRICED = np.dtype([("index", "f8"), ("reach", "f8"), ("depth", "f8"), ("scenario", "i8")])
# Scenarios with a loss too. The last tail found stays at the front.
_RANKED = np.dtype([("index", "f8"), ("loss", "f8"), ("weight", "f8"), ("net", "f8")])
_SHORT_LIST = 128


class Line(NamedTuple):
    """A contract on a sample's own index, with its objective and its loaded expected payout."""

    slope: float
    intercept: float
    value: float
    cost: float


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
    shape = index.shape
    level, ranked, scenario = np.empty(shape), np.empty(shape), np.empty(shape, np.int32)
    for rows in row_blocks(index):
        scenario[rows] = order = np.argsort(-sign * index[rows], axis=-1, kind="stable")
        level[rows] = sign * np.take_along_axis(index[rows], order, axis=-1)
        ranked[rows] = np.take_along_axis(loss[rows], order, axis=-1)
    return SortedScenarios(level, ranked, scenario)


@helper
def workspace(n_scenarios: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros(n_scenarios, _PRICED), np.zeros(n_scenarios, _RANKED)


@helper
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


@helper
def tilted(sample: Sample, terms: Terms, weights: Floats, tilt: Floats) -> tuple[Sample, Terms]:
    """The problem in which a scenario's payout costs `tilt` times as much; an empty tilt is none.

    It overwrites the sample's `reach` and `depth`, and leaves the risk as it is.
    """
    if len(tilt) == 0 or len(sample.priced) == 0:
        return sample, terms
    unpaid = first_beyond(sample, terms.max_frequency)
    reach = depth = previous = 0.0
    for entry in sample.priced:
        depth += reach * (previous - entry.index)
        reach += weights[entry.scenario] * tilt[entry.scenario]
        previous = entry.index
        entry.reach, entry.depth = reach, depth
    tail, loading, max_payout, max_premium, max_cvar, sign, _, exact = terms
    loading *= reach / sample.price_weight
    frequency = sample.priced[unpaid - 1].reach / reach if unpaid else 0.0
    return (
        Sample(sample.priced, sample.ranked, sample.top, sample.spread, reach, sample.tail_weight),
        Terms(tail, loading, max_payout, max_premium, max_cvar, sign, frequency, exact),
    )


@helper
def without_dominated(sample: Sample) -> Sample:
    """A freshly loaded sample, less the scenarios that no rising payout can put in the tail.

    Such a scenario has a whole tail of others with a lower index and a loss at least as large.
    """
    ranked = sample.ranked
    start, checked, edge, held = len(ranked), 0, -np.inf, 0.0
    for k in range(len(ranked) - 1, -1, -1):
        if ranked[k].loss > edge:
            start -= 1
            ranked[start] = ranked[k]
            ranked[start].net = ranked[start].loss
            held += ranked[start].weight
            if held >= sample.tail_weight and len(ranked) - start > 1.15 * checked + 1:
                checked = len(ranked) - start
                edge = ranked[start + gather_tail(ranked[start:], sample.tail_weight) - 1].loss
    priced, _, top, spread, price_weight, tail_weight = sample
    return Sample(priced, ranked[start:], top, spread, price_weight, tail_weight)


@helper
def tail_risk(
    sample: Sample, slope: float, intercept: float, floor: float, ceiling: float
) -> tuple[float, float, float]:
    """CVaR of ``loss - clip(line, floor, ceiling)``, and its derivatives in slope and intercept."""
    for entry in sample.ranked:
        entry.net = entry.loss - max(min(slope * entry.index + intercept, ceiling), floor)
    risk = by_slope = by_intercept = 0.0
    left = sample.tail_weight
    for entry in sample.ranked[: gather_tail(sample.ranked, sample.tail_weight)]:
        share = min(entry.weight, left)
        left -= share
        risk += share * entry.net
        if floor < slope * entry.index + intercept < ceiling:
            by_slope -= share * entry.index
            by_intercept -= share
    scale = 1 / sample.tail_weight
    return risk * scale, by_slope * scale, by_intercept * scale


@helper
def gather_tail(ranked: np.ndarray, tail_weight: float) -> int:
    """Move the worst `net` values to the front, the one on the edge last, and count them.

    A short list keeps its tail sorted. That changes little between calls, so most scenarios cost
    one comparison. A long list is first narrowed down to the edge by partitions.
    """
    start, end = 0, len(ranked)
    while end - start > _SHORT_LIST:
        a, b, c = ranked[start].net, ranked[(start + end) // 2].net, ranked[end - 1].net
        pivot, low, high = max(min(a, b), min(max(a, b), c)), start - 1, end
        while True:
            low, high = low + 1, high - 1
            while ranked[low].net > pivot:
                low += 1
            while ranked[high].net < pivot:
                high -= 1
            if low >= high:
                break
            one, other = ranked[low], ranked[high]
            one.index, other.index = other.index, one.index
            one.loss, other.loss = other.loss, one.loss
            one.weight, other.weight = other.weight, one.weight
            one.net, other.net = other.net, one.net
        split = min(high + 1, end - 1)
        weight = 0.0
        for entry in ranked[start:split]:
            weight += entry.weight
        if weight >= tail_weight:
            end = split
        else:
            start, tail_weight = split, tail_weight - weight

    top, held, edge = start, 0.0, -np.inf
    for k in range(start, end):
        net = ranked[k].net
        if net <= edge:
            continue
        index, loss, weight = ranked[k].index, ranked[k].loss, ranked[k].weight
        ranked[k] = ranked[top]
        place = top
        while place > start and ranked[place - 1].net < net:
            ranked[place] = ranked[place - 1]
            place -= 1
        entry = ranked[place]
        entry.index, entry.loss, entry.weight, entry.net = index, loss, weight, net
        top += 1
        held += weight
        while top > start + 1 and held - ranked[top - 1].weight >= tail_weight:
            top -= 1
            held -= ranked[top].weight
        if held >= tail_weight:
            edge = ranked[top - 1].net
    return top


@helper
def paid_above(priced: np.ndarray, slope: float, intercept: float) -> tuple[float, float]:
    """The derivatives of the weighted sum of ``max(line, 0)``, which is homogeneous in the line."""
    if intercept <= 0:
        return 0.0, 0.0
    place, span = 0, len(priced)
    while span > 1:
        half = span // 2
        place += half * (slope * priced[place + half].index + intercept > 0)
        span -= half
    edge = priced[place]
    return edge.reach * edge.index + edge.depth, edge.reach


@helper
def expected_cost(sample: Sample, terms: Terms, slope: float, intercept: float) -> float:
    """``loading * E[I]``."""
    by_slope, by_intercept = paid_above(sample.priced, slope, intercept)
    paid = by_slope * slope + by_intercept * intercept
    by_slope, by_intercept = paid_above(sample.priced, slope, intercept - terms.max_payout)
    paid -= by_slope * slope + by_intercept * (intercept - terms.max_payout)
    return terms.loading * paid / sample.price_weight


@helper
def assess(sample: Sample, terms: Terms, slope: float, intercept: float) -> Line:
    """A contract with the net CVaR and the cost of its true payout."""
    if intercept <= 0:
        slope = intercept = 0.0
    cost = expected_cost(sample, terms, slope, intercept)
    risk = tail_risk(sample, slope, intercept, 0.0, terms.max_payout)[0]
    return Line(slope, intercept, risk + cost, cost)


@helper
def first_beyond(sample: Sample, probability: float) -> int:
    """The first scenario that takes the likelihood past `probability`; or else their number."""
    place, limit = len(sample.priced), probability * sample.price_weight * (1 + 1e-12)
    while place > 0 and sample.priced[place - 1].reach > limit:
        place -= 1
    return place


@helper
def last_paid(priced: np.ndarray, slope: float, spend: float) -> int:
    """The lowest scenario that a line of this slope pays, given the weighted sum of ``U``."""
    place, span = 0, len(priced)
    while span > 1:
        half = span // 2
        place += half * (slope * priced[place + half].depth < spend)
        span -= half
    return place
