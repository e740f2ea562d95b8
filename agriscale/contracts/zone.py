"""One zone's part of a joint design: its contract LP, at given prices for each year's payout.

A zone has an objective, a premium and a net risk (its CVaR with that premium). All three are
convex and piecewise linear in the line, so the dual simplex method finds the optimum from a few
tangent planes, and with it what each limit costs. As in the exact search, the index is in units
of the sample's spread, and a plane is its two derivatives and its height at the origin.
"""

from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats
from agriscale.compiled import compiled, helper
from agriscale.contracts.sample import (
    Sample,
    SortedScenarios,
    first_beyond,
    load_sample,
    tail_risk,
    without_dominated,
    workspace,
)
from agriscale.contracts.simplex import Cut, Vector, make_basis, pivot, shortfall
from agriscale.contracts.terms import Terms

CHUNK = 128  # zones whose payouts are summed together, so that no cut into blocks changes a bit

# The rows of the questions put to the zones, and those of their answers.
SHARE, BUDGET, LIMIT, GIVEN_SLOPE, GIVEN_INTERCEPT = range(5)
SLOPE, INTERCEPT, RISK, MEAN, PREMIUM, HEIGHT, BY_BUDGET, BY_LIMIT = range(8)
# What the height is: the objective; the excess over the limit, the budget, or the worse of the
# two; or nothing, where the lines are given.
LEAST_OBJECTIVE, LEAST_NET_RISK, LEAST_PREMIUM, LEAST_EXCESS, ASSESS = range(5)

_OTHER, _BUDGET_CUT, _LIMIT_CUT = range(3)
_PREMIUM_PRICE = 1e-9  # a faint dislike of cover picks the cheapest of equal contracts
_ROUNDING = 1e-13
_STEEPEST = 1e6
_MAX_PIVOTS = 400
_STALLED = "The search for a zone's contract did not converge. Please report the inputs."


class Objective(NamedTuple):
    """``risk * CVaR(loss - L) + loading * E[U] + prices . U``."""

    risk: float
    loading: float
    prices: Floats


class Tariff(NamedTuple):
    """A zone's premium: ``loading * E[U] + (base + extra) . U``.

    `extra` is the sum `free`, put on the zone's highest payouts with at most `room` on a year.
    With `own_years`, the room is for a zone that has every year, and grows if it lacks some.
    """

    base: Floats
    room: Floats
    free: float
    own_years: bool


# Down to and with each scenario, the sums of price and of price times level.
_SUMS = np.dtype([(name, "f8") for name in ("level", "goal", "goal_x", "premium", "premium_x")])


@compiled
def answer_all(
    scenarios: SortedScenarios,
    questions: Floats,
    weights: Floats,
    terms: Terms,
    mode: int,
    objective: Objective,
    tariff: Tariff,
) -> tuple[Floats, Floats]:
    """Each zone's answer, and for each chunk of zones the sum of ``share * U`` by year.

    The premium is held to the zone's budget, and the net risk to its limit. An answer is NaN
    where the share is, or where the two cannot be met.
    """
    n_zones, n_years = scenarios.level.shape
    answers = np.full((8, n_zones), np.nan)
    paid = np.zeros(((n_zones + CHUNK - 1) // CHUNK, n_years))
    space, all_sums, all_weight = workspace(n_years), np.zeros(n_years, _SUMS), weights.sum()
    for zone in range(n_zones):
        share = questions[SHARE, zone]
        if np.isnan(share):
            continue
        sample = load_sample(scenarios, zone, weights, terms.tail, space)
        if len(sample.ranked) == 0:
            continue
        sample, sums = without_dominated(sample), all_sums[: len(sample.priced)]
        _sum_prices(sample, terms, weights, all_weight, objective, tariff, sums)
        spread = sample.spread if sample.spread > 0 else 1.0
        if mode == ASSESS:
            slope = terms.sign * questions[GIVEN_SLOPE, zone]
            point = (slope * spread, questions[GIVEN_INTERCEPT, zone] + slope * sample.top, 0.0)
            by_budget = by_limit = 0.0
        else:
            limits = (questions[BUDGET, zone], questions[LIMIT, zone])
            point, by_budget, by_limit = _search(sample, terms, sums, mode, objective.risk, limits)
        if np.isnan(point[1]):
            continue

        slope, mean = point[0] / spread, 0.0
        for entry in sample.priced:
            upper = slope * entry.index + point[1]
            if upper <= 0:
                break
            mean += weights[entry.scenario] * upper
            paid[zone // CHUNK, entry.scenario] += share * upper
        offset = slope * sample.top
        answers[SLOPE, zone] = terms.sign * slope + 0.0
        answers[INTERCEPT, zone] = point[1] - offset - 2e-15 * abs(offset)
        answers[RISK, zone] = tail_risk(sample, slope, point[1], -np.inf, terms.max_payout)[0]
        answers[MEAN, zone] = mean / sample.price_weight
        answers[PREMIUM, zone] = _at(_price_planes(sums, point)[1], point)
        answers[HEIGHT, zone] = point[2]
        answers[BY_BUDGET, zone], answers[BY_LIMIT, zone] = by_budget, by_limit
    return answers, paid


@helper
def _sum_prices(
    sample: Sample,
    terms: Terms,
    weights: Floats,
    all_weight: float,
    objective: Objective,
    tariff: Tariff,
    sums: np.ndarray,
) -> None:
    unit, per_weight = 1 / sample.spread if sample.spread > 0 else 0.0, 1 / sample.price_weight
    stretch, free = all_weight * per_weight if tariff.own_years else 1.0, tariff.free
    goal = goal_x = premium = premium_x = 0.0
    for place, entry in enumerate(sample.priced):
        year, level = entry.scenario, entry.index * unit
        probability, extra = weights[year] * per_weight, min(stretch * tariff.room[year], free)
        free -= extra
        price = max(objective.loading * probability + objective.prices[year], 0.0)
        price += _PREMIUM_PRICE * probability
        goal, goal_x = goal + price, goal_x + price * level
        price = max(terms.loading * probability + tariff.base[year] + extra, 0.0)
        premium, premium_x = premium + price, premium_x + price * level
        slot = sums[place]
        slot.level, slot.goal, slot.goal_x = level, goal, goal_x
        slot.premium, slot.premium_x = premium, premium_x


@helper
def _search(
    sample: Sample,
    terms: Terms,
    sums: np.ndarray,
    mode: int,
    risk_weight: float,
    limits: tuple[float, float],
) -> tuple[Vector, float, float]:
    """The lowest point, and how fast its height falls with the budget and with the limit."""
    budget, limit = limits
    budget_gives = 1.0 if mode in (LEAST_PREMIUM, LEAST_EXCESS) else 0.0
    limit_gives = 1.0 if mode in (LEAST_NET_RISK, LEAST_EXCESS) else 0.0
    floor = 0.0
    for entry in sample.ranked:
        floor = min(floor, entry.loss)
    floor -= 2 * terms.max_payout + (abs(limit) if limit < np.inf else 0.0)
    floor -= min(abs(budget), 1e3 * terms.max_payout) if budget_gives and budget < np.inf else 0.0
    rising = Cut((1.0, 0.0, 0.0), 0.0)
    basis = make_basis(rising, Cut((0.0, 1.0, 0.0), 0.0), Cut((0.0, 0.0, 1.0), floor))
    unpaid = first_beyond(sample, terms.max_frequency)
    walls = (
        rising,
        Cut((0.0, 1.0, 0.0), 0.0),
        Cut((-1.0, 0.0, 0.0), -_STEEPEST * terms.max_payout),
        Cut((-sums[unpaid].level, -1.0, 0.0), 0.0) if unpaid < len(sums) else rising,
    )
    kinds, slack = (_OTHER, _OTHER, _OTHER), 1.0
    unit = 1 / sample.spread if sample.spread > 0 else 0.0
    for pivots in range(_MAX_PIVOTS):
        point = basis.corner
        # Should rounding make the pivots go round in a circle, the tolerance grows to end it.
        slack *= 1.1 if pivots > _MAX_PIVOTS - 100 else 1.0
        rounding = _ROUNDING * (terms.max_payout + abs(point[0]) + abs(point[1]) + abs(point[2]))
        cut, kind = walls[0], _OTHER
        for wall in walls:
            if shortfall(wall, point) > shortfall(cut, point):
                cut = wall
        if shortfall(cut, point) <= rounding * slack:
            goal, premium = _price_planes(sums, point)
            cut, kind = _below(premium, budget, budget_gives), _BUDGET_CUT
            if shortfall(cut, point) <= rounding * slack:
                risk = _risk_plane(sample, terms, unit, point)
                cut, kind = _below(_plus(premium, risk, 1.0), limit, limit_gives), _LIMIT_CUT
                if mode == LEAST_OBJECTIVE and shortfall(cut, point) <= rounding * slack:
                    cut, kind = _below(_plus(goal, risk, risk_weight), 0.0, 1.0), _OTHER
        if shortfall(cut, point) <= rounding * slack:
            by_budget = by_limit = 0.0
            for place in range(3):
                by_budget += max(basis.edges[place][2], 0.0) * (kinds[place] == _BUDGET_CUT)
                by_limit += max(basis.edges[place][2], 0.0) * (kinds[place] == _LIMIT_CUT)
            # A little lower, so that the walls and the budget hold in full.
            intercept = point[1] - 2 * rounding * slack
            if intercept <= 0:
                return (0.0, 0.0, point[2]), by_budget, by_limit
            return (max(point[0], 0.0) * (unit > 0), intercept, point[2]), by_budget, by_limit

        p, q, _ = basis.cuts
        basis, is_feasible = pivot(basis, cut)
        if not is_feasible:
            return (np.nan, np.nan, np.nan), np.nan, np.nan
        if not _same(basis.cuts[0], p):
            kinds = (kinds[1], kinds[2], kind)
        else:
            kinds = (kinds[0], kinds[1] if _same(basis.cuts[1], q) else kinds[2], kind)
    raise ArithmeticError(_STALLED)


@helper
def _price_planes(sums: np.ndarray, point: Vector) -> tuple[Vector, Vector]:
    """The tangents of the objective's priced part and of the premium."""
    if point[1] <= 0:
        return (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    place, span = 0, len(sums)
    while span > 1:
        half = span // 2
        place += half * (point[0] * sums[place + half].level + point[1] > 0)
        span -= half
    edge = sums[place]
    return (edge.goal_x, edge.goal, 0.0), (edge.premium_x, edge.premium, 0.0)


@helper
def _risk_plane(sample: Sample, terms: Terms, unit: float, point: Vector) -> Vector:
    slope = point[0] * unit
    risk, by_slope, by_intercept = tail_risk(sample, slope, point[1], -np.inf, terms.max_payout)
    return by_slope * unit, by_intercept, risk - by_slope * slope - by_intercept * point[1]


@helper
def _at(plane: Vector, point: Vector) -> float:
    return plane[0] * point[0] + plane[1] * point[1] + plane[2]


@helper
def _plus(plane: Vector, other: Vector, times: float) -> Vector:
    return plane[0] + times * other[0], plane[1] + times * other[1], plane[2] + times * other[2]


@helper
def _below(plane: Vector, bound: float, gives: float) -> Cut:
    """``plane <= bound + gives * height``."""
    return Cut((-plane[0], -plane[1], gives), plane[2] - bound)


@helper
def _same(one: Cut, other: Cut) -> bool:
    return one.bound == other.bound and one.normal == other.normal
