"""The exact contract, by branch and bound on its trigger and its exit.

The payout is ``max(line, 0) - max(line - limit, 0)``. The first hinge spoils convexity where it
is credited against a loss, the second where it saves premium. Given a range for the trigger and
one for the exit, putting a chord over each hinge leaves a convex problem and a lower bound. The
bound is exact once no scenario that matters lies inside a range, so ranges are split there.

Here the index is in units of the sample's spread: 0 at the top, and -1 at the bottom. A tangent
plane is its two derivatives and its height at the origin.
"""

from typing import NamedTuple

import numpy as np

from agriscale.compiled import helper
from agriscale.contracts.sample import (
    Line,
    Sample,
    assess,
    first_beyond,
    gather_tail,
    paid_above,
)
from agriscale.contracts.simplex import (
    SLOPE_PRICE,
    Basis,
    Cut,
    Vector,
    make_basis,
    pivot,
    shortfall,
)
from agriscale.contracts.terms import Terms

_COST_PRICE = 1e-8  # a faint dislike of cost picks the cheapest of equal contracts
_ROUNDING = 1e-13
_STEEPEST = 1e6  # limits over the index's spread; scenarios closer than this are as good as tied
_MAX_PIVOTS = 400
_BEATEN, _SOLVED, _TOO_LOOSE = range(3)
_STALLED = "The exact search did not converge. Please report the inputs."


class _Ranges(NamedTuple):
    """The trigger lies between two levels, and the exit between two scenarios.

    A trigger of -inf is below every scenario, and an exit at -1 is above every one.
    """

    trigger_low: float
    trigger_high: float
    exit_low: int
    exit_high: int


@helper
def solve_exact(sample: Sample, terms: Terms, budget: float) -> Line:
    """The best contract that costs at most `budget`, on a sample whose index is not constant."""
    best = assess(sample, terms, 0.0, 0.0)
    least_premium = not np.isnan(terms.max_cvar)
    score = best.value
    if least_premium:
        if best.value <= terms.max_cvar + 10 * _ROUNDING:
            return best
        best, score = Line(np.nan, np.nan, np.nan, np.nan), np.inf
    budget = min(budget, terms.max_payout)  # cover that costs more than its limit is no use

    stack = [
        (ranges, _first_basis(sample, terms, ranges)) for ranges in _roots(sample, terms, budget)
    ]
    while stack:
        ranges, basis = stack.pop()
        if ranges.exit_high >= 0:  # a trigger above the next scenario down would change no payout
            top = min(ranges.trigger_high, _level(sample, ranges.exit_high + 1))
            ranges = _Ranges(ranges.trigger_low, top, ranges.exit_low, ranges.exit_high)
            if top < ranges.trigger_low:
                continue
        basis, outcome = _solve_relaxation(sample, terms, budget, ranges, basis, score)
        if outcome == _BEATEN:
            continue
        point, cost_gap = basis.corner, 0.0
        slope, rounding = max(point[0], 0.0), _rounding(terms, point)
        intercept = point[1] - 2 * rounding  # so that the walls and the budget hold in full
        if outcome == _SOLVED:
            line = assess(sample, terms, slope / sample.spread, intercept)
            cost_gap = line.cost - _height(_cost_plane(sample, terms, ranges, point), point)
            if (
                line.cost <= budget + 2 * rounding
                and not line.value > terms.max_cvar + 8 * rounding
            ):
                goal = line.cost if least_premium else line.value + _COST_PRICE * line.cost
                if goal + SLOPE_PRICE * slope < score - rounding:
                    best, score = line, goal + SLOPE_PRICE * slope
        credit_gap, level = _most_flattered(sample, ranges, point)
        if max(cost_gap, credit_gap) <= rounding:
            continue
        low, high, lowest, highest = ranges
        if credit_gap >= cost_gap:
            below = _Ranges(low, level, lowest, highest)
            above = _Ranges(level, high, lowest, highest)
            is_below = slope * level + intercept > 0
        else:
            place = _exit_split(sample, terms, ranges, point)
            if place < 0:
                continue
            below, above = _Ranges(low, high, lowest, place), _Ranges(low, high, place, highest)
            is_below = slope * _level(sample, place) + intercept > terms.max_payout
        stack.append((above if is_below else below, basis))
        stack.append((below if is_below else above, basis))
    return best


@helper
def _roots(sample: Sample, terms: Terms, budget: float) -> list[_Ranges]:
    """Ranges that between them hold every contract; the likeliest, with no exit, comes last."""
    last = len(sample.priced) - 1
    unpaid = first_beyond(sample, terms.max_frequency)
    unsaturated = min(first_beyond(sample, budget / terms.loading / terms.max_payout), last)
    lowest_trigger = _level(sample, min(unpaid, last))
    roots = []
    for exit_low, exit_high in ((unsaturated, 0), (0, -1)):
        saturates = exit_high == 0
        if saturates and _level(sample, exit_low) == 0:
            continue
        # Paying every scenario is paying a sure sum, which a loading of 1 or more never repays.
        if unpaid > last and (saturates or terms.loading < 1):
            roots.append(_Ranges(-np.inf, -1.0, exit_low, exit_high))
        if lowest_trigger < 0:
            roots.append(_Ranges(lowest_trigger, 0.0, exit_low, exit_high))
    return roots


@helper
def _first_basis(sample: Sample, terms: Terms, ranges: _Ranges) -> Basis:
    """A floor under any goal, and the least slope and intercept."""
    floor = 0.0
    for entry in sample.ranked:
        floor = min(floor, entry.loss)
    least_intercept = terms.max_payout if ranges.exit_high == 0 else 0.0
    return make_basis(
        Cut((1.0, 0.0, 0.0), 0.0),
        Cut((0.0, 1.0, 0.0), least_intercept),
        Cut((0.0, 0.0, 1.0), floor - 2 * terms.max_payout),
    )


@helper
def _solve_relaxation(
    sample: Sample, terms: Terms, budget: float, ranges: _Ranges, basis: Basis, score: float
) -> tuple[Basis, int]:
    """Pivot until the optimum, or until it is plain that `score` is better or a split is due."""
    walls, slack = _walls(sample, terms, ranges), 1.0
    for pivots in range(_MAX_PIVOTS):
        point = basis.corner
        # Should rounding make the pivots go round in a circle, the tolerance grows to end it.
        slack *= 1.1 if pivots > _MAX_PIVOTS - 100 else 1.0
        rounding = _rounding(terms, point) * slack
        if point[2] + SLOPE_PRICE * point[0] >= score - rounding:
            return basis, _BEATEN
        cut = walls[0]
        for wall in walls:
            if shortfall(wall, point) > shortfall(cut, point):
                cut = wall
        if shortfall(cut, point) <= rounding:
            cost = _cost_plane(sample, terms, ranges, point)
            cut = _at_most(cost, budget)
            if shortfall(cut, point) <= rounding:
                risk = _risk_plane(sample, terms, ranges, point)
                if np.isnan(terms.max_cvar):
                    cut = _under_height(_plus(risk, cost, 1 + _COST_PRICE))
                    if _is_too_loose(sample, ranges, point, shortfall(cut, point), score, rounding):
                        return basis, _TOO_LOOSE
                else:
                    cut = _at_most(_plus(risk, cost, 1.0), terms.max_cvar)
                    if shortfall(cut, point) <= rounding:
                        cut = _under_height(cost)
                if shortfall(cut, point) <= rounding:
                    return basis, _SOLVED
        basis, is_feasible = pivot(basis, cut)
        if not is_feasible:
            return basis, _BEATEN
    raise ArithmeticError(_STALLED)


@helper
def _is_too_loose(
    sample: Sample, ranges: _Ranges, point: Vector, gap: float, score: float, rounding: float
) -> bool:
    """Whether the trigger's chord keeps the bound under `score`, so that more pivots are wasted."""
    if ranges.exit_high >= 0 or gap <= 16 * rounding or point[2] + gap >= score:
        return False
    return _most_flattered(sample, ranges, point)[0] > gap / 4


@helper
def _walls(sample: Sample, terms: Terms, ranges: _Ranges) -> tuple[Cut, ...]:
    limit, rising = terms.max_payout, Cut((1.0, 0.0, 0.0), 0.0)
    exit_low, exit_high = _level(sample, ranges.exit_low), _level(sample, max(ranges.exit_high, 0))
    return (
        rising,
        Cut((-1.0, 0.0, 0.0), -_STEEPEST * limit),
        Cut((ranges.trigger_high, 1.0, 0.0), 0.0),
        Cut((-ranges.trigger_low, -1.0, 0.0), 0.0) if ranges.trigger_low > -np.inf else rising,
        Cut((exit_high, 1.0, 0.0), limit) if ranges.exit_high >= 0 else rising,
        Cut((-exit_low, -1.0, 0.0), -limit),
    )


@helper
def _cost_plane(sample: Sample, terms: Terms, ranges: _Ranges, point: Vector) -> Vector:
    unit = 1 / sample.spread
    by_slope, by_intercept = paid_above(sample.priced, point[0] * unit, point[1])
    saturated = 0.0
    if ranges.exit_high >= 0:
        low, high = sample.priced[ranges.exit_low], sample.priced[ranges.exit_high]
        saturated = (low.depth - high.depth) / (high.index - low.index)
        by_slope -= saturated * high.index + high.depth
    price = terms.loading / sample.price_weight
    return (
        price * by_slope * unit,
        price * (by_intercept - saturated),
        price * saturated * terms.max_payout,
    )


@helper
def _risk_plane(sample: Sample, terms: Terms, ranges: _Ranges, point: Vector) -> Vector:
    unit, limit = 1 / sample.spread, terms.max_payout
    slope, intercept, high = point[0] * unit, point[1], ranges.trigger_high * sample.spread
    low = max(ranges.trigger_low, -2.0) * sample.spread
    steepness = 1 / max(high - low, 1e-200)
    for entry in sample.ranked:
        part = min(max((entry.index - low) * steepness, 0.0), 1.0)
        credit = part * (slope * max(entry.index, high) + intercept)
        entry.net = entry.loss - credit + max(slope * entry.index + intercept - limit, 0.0)

    by_slope = by_intercept = risk = 0.0
    left = sample.tail_weight
    for entry in sample.ranked[: gather_tail(sample.ranked, left)]:
        share = min(entry.weight, left)
        left -= share
        risk += share * entry.net
        part = min(max((entry.index - low) * steepness, 0.0), 1.0)
        is_full = slope * entry.index + intercept > limit
        by_slope += share * (entry.index * is_full - part * max(entry.index, high))
        by_intercept += share * (is_full - part)
    scale = 1 / sample.tail_weight
    at_origin = risk - by_slope * slope - by_intercept * intercept
    return by_slope * unit * scale, by_intercept * scale, at_origin * scale


@helper
def _most_flattered(sample: Sample, ranges: _Ranges, point: Vector) -> tuple[float, float]:
    """How far the trigger's chord can understate the risk, and the level that it flatters most.

    It reads the tail that the last evaluation left at the front of the sample.
    """
    low, high, left = ranges.trigger_low, ranges.trigger_high, sample.tail_weight
    gap = largest = worst_level = 0.0
    for entry in sample.ranked:
        level, share = entry.index / sample.spread, min(entry.weight, left)
        if low < level < high:
            chord = (level - low) / (high - low) * (point[0] * high + point[1])
            excess = share * (chord - max(point[0] * level + point[1], 0.0))
            gap += excess
            if excess > largest:
                largest, worst_level = excess, level
        left -= share
        if left <= 0:
            break
    return gap / sample.tail_weight, worst_level


@helper
def _exit_split(sample: Sample, terms: Terms, ranges: _Ranges, point: Vector) -> int:
    """The scenario strictly inside the exit's range that pays nearest to the limit; -1 if none."""
    best, nearest = -1, np.inf
    low, high = _level(sample, ranges.exit_low), _level(sample, max(ranges.exit_high, 0))
    for place in range(ranges.exit_high + 1, ranges.exit_low):
        level = _level(sample, place)
        distance = abs(point[0] * level + point[1] - terms.max_payout)
        if low < level < high and distance < nearest:
            best, nearest = place, distance
    return best


@helper
def _level(sample: Sample, place: int) -> float:
    return sample.priced[place].index / sample.spread


@helper
def _rounding(terms: Terms, point: Vector) -> float:
    return _ROUNDING * (terms.max_payout + abs(point[0]) + abs(point[1]) + abs(point[2]))


@helper
def _height(plane: Vector, point: Vector) -> float:
    return plane[0] * point[0] + plane[1] * point[1] + plane[2]


@helper
def _plus(plane: Vector, other: Vector, times: float) -> Vector:
    return plane[0] + times * other[0], plane[1] + times * other[1], plane[2] + times * other[2]


@helper
def _under_height(plane: Vector) -> Cut:
    return Cut((-plane[0], -plane[1], 1.0), plane[2])


@helper
def _at_most(plane: Vector, limit: float) -> Cut:
    return Cut((-plane[0], -plane[1], 0.0), plane[2] - limit)
