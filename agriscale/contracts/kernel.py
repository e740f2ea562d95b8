"""The contract LP, solved as a search along one line.

Write `spend` for the weighted sum of ``U``. A slope and a spend fix the intercept, since paying
more at the same cost never hurts. The objective is convex and piecewise linear in each of the
two, so crossing the tangents at the ends of a bracket reaches its exact minimum in a few steps.
Every search returns its leftmost minimum, which makes the contract the cheapest of the best.
"""

from typing import NamedTuple

import numpy as np

from agriscale.compiled import helper
from agriscale.contracts.sample import Line, Sample, first_beyond, last_paid, tail_risk
from agriscale.contracts.terms import Terms

_FLAT = 1e-11  # a derivative without unit that is this small is rounding
_EQUAL = 1e-14  # likewise a relative difference between values
_MAX_STEPS = 1000
_STALLED = "The contract search did not converge. Please report the inputs."


class _Search(NamedTuple):
    """What stays fixed while the slope is searched."""

    spend: float
    max_depth: float  # the trigger goes no lower than the scenario of this depth
    ceiling: float
    refund: bool  # whether what is left of the spend comes off the objective


class _Point(NamedTuple):
    """A contract met on a search: where it lies, and the objective's derivatives there."""

    at: float
    gradient: float
    by_spend: float
    line: Line


@helper
def solve_lp(sample: Sample, terms: Terms, budget: float, guess: float) -> Line:
    """The best contract that costs at most `budget`; NaN if none meets the terms.

    `guess` is a slope to start from, or 0. It changes the time taken, not the optimum.
    """
    if len(sample.ranked) == 0:
        return Line(np.nan, np.nan, np.nan, np.nan)
    if not guess > 0:
        guess = 0.5 / sample.spread if sample.spread > 0 else 1.0
    # Cover that costs more than its own limit is worse than none.
    spend = min(budget, terms.max_payout) * sample.price_weight / terms.loading
    if np.isnan(terms.max_cvar):
        line = _least_cvar(sample, terms, spend, guess)
    else:
        line = _least_premium(sample, terms, spend, guess)
    if line.cost <= 0:
        return Line(0.0, 0.0, line.value, 0.0)
    return line


@helper
def _least_cvar(sample: Sample, terms: Terms, spend: float, guess: float) -> Line:
    if terms.loading >= 1:
        # Without the payout limit, the best trigger for any slope is the one that is passed with
        # probability 1 / loading, if the budget allows. That leaves the slope alone to search.
        knee = len(sample.priced) - 1
        enough = sample.price_weight * (1 - _FLAT) / terms.loading
        while knee > 0 and sample.priced[knee - 1].reach >= enough:
            knee -= 1
        depth = min(sample.priced[knee].depth, _frequency_depth(sample, terms))
        line = _best_slope(sample, terms, _Search(spend, depth, np.inf, True), guess).line
        if line.intercept <= terms.max_payout:
            return line

    flat = _FLAT / sample.price_weight
    high = _best_for_spend(sample, terms, spend, guess)
    if high.gradient < -flat:
        return high.line
    low = _best_for_spend(sample, terms, 0.0, 0.0)
    if low.gradient >= -flat:
        return low.line
    for _ in range(_MAX_STEPS):
        at = _crossing(low, high)
        if at <= low.at or at >= high.at:
            return low.line if at <= low.at else high.line
        point = _best_for_spend(sample, terms, at, high.line.slope)
        if _lies_on_a_tangent(point, low, high):
            return point.line
        if point.gradient < -flat:
            low = point
        else:
            high = point
    raise ArithmeticError(_STALLED)


@helper
def _least_premium(sample: Sample, terms: Terms, spend: float, guess: float) -> Line:
    """Newton's method from no cover: on a convex curve it never steps past the first solution."""
    point = _best_for_spend(sample, terms, 0.0, 0.0)
    for _ in range(_MAX_STEPS):
        excess = point.line.value - terms.max_cvar
        if excess <= _FLAT * max(abs(terms.max_cvar), terms.max_payout):
            return point.line
        if point.at >= spend or point.gradient >= -_FLAT / sample.price_weight:
            return Line(np.nan, np.nan, np.nan, np.nan)
        at = min(point.at - excess / point.gradient, spend)
        point = _best_for_spend(sample, terms, at, guess)
        guess = point.line.slope
    raise ArithmeticError(_STALLED)


@helper
def _best_for_spend(sample: Sample, terms: Terms, spend: float, guess: float) -> _Point:
    """The frontier at one spend, with a tangent to it."""
    search = _Search(spend, _frequency_depth(sample, terms), terms.max_payout, False)
    best = _best_slope(sample, terms, search, guess)
    return _Point(spend, best.by_spend, best.by_spend, best.line)


@helper
def _frequency_depth(sample: Sample, terms: Terms) -> float:
    unpaid = first_beyond(sample, terms.max_frequency)
    return sample.priced[unpaid].depth if unpaid < len(sample.priced) else np.inf


@helper
def _best_slope(sample: Sample, terms: Terms, search: _Search, guess: float) -> _Point:
    flat = _FLAT * sample.spread
    low = high = _probe(sample, terms, search, guess if sample.spread > 0 else 0.0)
    stride = 1.15
    while high.gradient < -flat:
        low = high
        further = low.at * stride if low.at > 0 else 0.5 / sample.spread
        high = _probe(sample, terms, search, further)
        stride = min(stride * stride, 4.0)
    while low.gradient >= -flat:
        if low.at == 0:
            return low
        high = low
        low = _probe(sample, terms, search, high.at / stride if stride < 2 else 0.0)
        stride *= stride

    for _ in range(_MAX_STEPS):
        at = _crossing(low, high)
        if at <= low.at or at >= high.at:
            point = low if at <= low.at else high
        else:
            point = _probe(sample, terms, search, at)
        if point.at in (low.at, high.at) or _lies_on_a_tangent(point, low, high):
            # The blend of the two tangent planes that is level in the slope touches the frontier.
            blend = min(low.gradient / (low.gradient - high.gradient), 1.0)
            by_spend = low.by_spend + blend * (high.by_spend - low.by_spend)
            return _Point(point.at, 0.0, by_spend, point.line)
        if point.gradient < -flat:
            low = point
        else:
            high = point
    raise ArithmeticError(_STALLED)


@helper
def _probe(sample: Sample, terms: Terms, search: _Search, slope: float) -> _Point:
    """The objective at one slope, with the highest intercept that the search allows."""
    slack = search.max_depth < np.inf and slope * search.max_depth < search.spend
    if slack:
        spent = slope * search.max_depth
        edge = sample.priced[last_paid(sample.priced, 1.0, search.max_depth)]
    else:
        spent = search.spend
        edge = sample.priced[last_paid(sample.priced, slope, spent)]
    intercept = (spent - slope * edge.depth) / edge.reach - slope * edge.index
    risk, by_slope, by_intercept = tail_risk(sample, slope, intercept, -np.inf, search.ceiling)

    unit_price = terms.loading / sample.price_weight
    gradient = by_slope - by_intercept * (edge.index + edge.depth / edge.reach)
    by_spend = unit_price if slack else unit_price + by_intercept / edge.reach
    if slack:
        gradient += (by_intercept / edge.reach + unit_price * search.refund) * search.max_depth
    cost = unit_price * (spent if search.refund else search.spend)
    return _Point(slope, gradient, by_spend, Line(slope, intercept, risk + cost, cost))


@helper
def _tangent(point: _Point, at: float) -> float:
    return point.line.value + point.gradient * (at - point.at)


@helper
def _rounding(low: _Point, high: _Point) -> float:
    return _EQUAL * (abs(low.line.value) + abs(high.line.value) + abs(high.line.intercept))


@helper
def _crossing(low: _Point, high: _Point) -> float:
    """Where the two tangents meet. A gap that is only rounding must not buy a sliver of cover."""
    gap = low.line.value - _tangent(high, low.at)
    return low.at if gap <= _rounding(low, high) else low.at + gap / (high.gradient - low.gradient)


@helper
def _lies_on_a_tangent(point: _Point, low: _Point, high: _Point) -> bool:
    same_piece = point.gradient <= low.gradient or point.gradient >= high.gradient
    return same_piece or point.line.value - _tangent(low, point.at) <= _rounding(low, high)
