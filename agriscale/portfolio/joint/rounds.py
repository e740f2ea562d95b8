"""The multi-zone problem by decomposition: rounds of map and reduce, with a bound.

Given a price for each year's payout, and the capital whose charges they bear, the zones are
independent. Their answers make a column, which can only lower the best mixture, and a plane,
which can only raise the bound. While the two differ, a round moves at least one of them.
"""

import contextlib
import math
from dataclasses import dataclass, field

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts import zone
from agriscale.contracts.zone import Objective
from agriscale.errors import RunError
from agriscale.portfolio.book import JointRules
from agriscale.portfolio.joint.master import Column, Mixture, Plane, StallError, lowest, mix
from agriscale.portfolio.joint.zones import Answers, Limits, Zones
from agriscale.risk import tail_weights

_SLACK = 1e-9  # keeps a limit that was found by one search within reach of the next
_SMALLEST_SCALE = 1e-4  # of an objective: under it a gap is absolute, since zero has no share


@dataclass(frozen=True)
class Stage:
    """The best contracts found, their value, and a bound under any others."""

    lines: Floats
    value: float
    bound: float
    rounds: int
    columns: list[Column] = field(default_factory=list)


@dataclass(frozen=True)
class Solution:
    answers: Answers
    objective: float
    bound: float
    total: float
    gap: float  # the larger of the stages' gaps
    rounds: int
    limits: Limits  # with the worst zone's level, if that is held


def relative_gap(value: float, bound: float) -> float:
    return max(value - bound, 0.0) / max(abs(value), _SMALLEST_SCALE)


def solve_by_rounds(
    zones: Zones, rules: JointRules, tail: Floats, feasible: Floats | None = None
) -> Solution:
    """Solve a model whose limits can be met. `tail` is a guess at the portfolio's tail weights.

    Where zones share the capital, `feasible` holds lines that meet the limits; or no cover does.
    """
    model, limits, columns, held, first = zones.model, zones.limits, [], math.inf, None
    if model.shares_capital:
        lines = np.zeros((2, len(model.share))) if feasible is None else feasible
        columns = _first_columns(zones, lines, zones.limits, model.least_premium)
    if rules.worst_zone:
        first = least_worst(zones, rules, model.least_premium, columns)
        # Half of the tolerance is left to the second stage, which needs some room to move in.
        held = first.value + max(rules.tolerance / 2 * abs(first.value), _SLACK)
        columns = first.columns
        if model.least_premium:
            limits = limits._replace(premium=min(held, limits.premium))
        else:
            limits = limits._replace(net_risk=held)
    last = _least_total(zones, rules, limits, held, tail, columns)

    answers = zones.assess(last.lines)
    total = zones.total(answers)
    gap = relative_gap(total, last.bound)
    if first is None:
        return Solution(answers, total, min(last.bound, total), total, gap, last.rounds, limits)
    worst = zones.worst(answers, model.least_premium, model.capital(answers.payout))
    gap = max(gap, relative_gap(worst, first.bound))
    rounds = first.rounds + last.rounds
    return Solution(answers, worst, min(first.bound, worst), total, gap, rounds, limits)


def least_worst(
    zones: Zones,
    rules: JointRules,
    of_premium: bool,
    columns: list[Column] | None = None,
    enough: float = -math.inf,
) -> Stage:
    """Minimise the worst zone's premium or net risk, or bring it down to `enough`."""
    model = zones.model
    own_best = zones.least_premium if of_premium else zones.least_net_risk
    floor, value = _floor(zones, own_best(0.0), 0.0)
    if not model.shares_capital:
        return Stage(np.empty(0), value, value, 1)

    limits = zones.limits if of_premium else zones.limits._replace(net_risk=math.inf)
    most_capital = zones.most_capital(limits) * (1 - _SLACK)
    no_cover = np.zeros((2, len(model.share)))
    columns = list(columns or _first_columns(zones, no_cover, limits, of_premium))
    planes, bound, rounds = [floor], value, 0
    best = Mixture(np.ones(1), columns[0].worst, model.probability)
    with contextlib.suppress(StallError):
        while True:
            best = mix(model, columns, of_worst=True)
            bound, capital = lowest(planes, most_capital)
            solved = relative_gap(best.value, bound) <= rules.tolerance / 4
            if solved or best.value <= enough or rounds == rules.max_rounds:
                break
            rounds += 1
            floor, least = _floor(zones, own_best(capital), capital)
            level = max(bound, least + _SLACK)
            at = limits._replace(premium=level) if of_premium else limits._replace(net_risk=level)
            tail = _tail(zones, best, columns)
            answers = _feasible(zones, zones.best(Objective(0.0, 0.0, tail), at, capital))
            columns.append(
                Column(answers.lines, answers.payout, zones.own_total(answers), level, capital)
            )
            # No capital is under the least tail payout that the zones can have within the level.
            by_level = zones.mean(answers.rows[zone.BY_BUDGET if of_premium else zone.BY_LIMIT])
            by_capital = _by_capital(zones, answers)
            height = zones.mean(answers.rows[zone.HEIGHT]) - model.offset
            plane = Plane(
                by_level, 1 - by_capital, height + by_level * level - by_capital * capital
            )
            planes += [floor, plane]
    return Stage(best.lines(columns), best.value, bound, rounds, columns)


def _least_total(
    zones: Zones,
    rules: JointRules,
    limits: Limits,
    held: float,
    tail: Floats,
    columns: list[Column],
) -> Stage:
    model, columns, planes = zones.model, list(columns), list[Plane]()
    rate, risk = model.cost_of_capital, float(not model.least_premium)
    coupled = model.shares_capital and min(limits) < math.inf
    most_capital = zones.most_capital(limits) * (1 - _SLACK) if coupled else 0.0
    columns = columns if coupled else []
    prices, capital, bound, rounds, best = rate * tail, most_capital / 2, -math.inf, 0, None
    with contextlib.suppress(StallError):
        best = mix(model, columns, of_worst=False, held=held) if columns else None
        while rounds < rules.max_rounds:
            rounds += 1
            objective = Objective(risk, model.terms.loading, prices - model.rebate)
            answers = _feasible(zones, zones.best(objective, limits, capital))
            room = zones.room(zones.slack(answers, limits, 0.0)) if coupled else math.inf
            worst = held if held < math.inf else 0.0
            columns.append(
                Column(answers.lines, answers.payout, zones.own_total(answers), worst, room)
            )
            # The prices are tail weights times a multiple, so they understate that multiple of
            # CVaR(S) at any other contracts.
            multiple, by_capital = float(prices.sum()), _by_capital(zones, answers)
            height = zones.mean(answers.rows[zone.HEIGHT]) - multiple * model.offset
            planes.append(Plane(1.0, multiple - rate - by_capital, height - by_capital * capital))
            bound, capital = lowest(planes, most_capital)
            if not coupled and relative_gap(zones.total(answers), bound) <= rules.tolerance / 2:
                return Stage(answers.lines, zones.total(answers), bound, rounds)
            best = mix(model, columns, of_worst=False, held=held)
            if relative_gap(best.value, bound) <= rules.tolerance / 2:
                break
            prices = best.prices
    if best is None:
        raise RunError(
            "The joint design stalled before it had any contracts. Please report the inputs; "
            'portfolio.design = "separate" will price them meanwhile.'
        )
    return Stage(best.lines(columns), best.value, bound, rounds)


def _first_columns(zones: Zones, lines: Floats, limits: Limits, of_premium: bool) -> list[Column]:
    """Feasible lines at their own capital, and with capital to spare for the columns to come."""
    answers = zones.assess(lines)
    own, total = zones.model.capital(answers.payout), zones.own_total(answers)
    most = min(zones.room(zones.slack(answers, limits, 0.0)), zones.model.terms.max_payout)
    return [
        Column(answers.lines, answers.payout, total, zones.worst(answers, of_premium, room), room)
        for room in (own, max(own, most))
    ]


def _feasible(zones: Zones, answers: Answers) -> Answers:
    if math.isnan(zones.mean(answers.rows[zone.HEIGHT])):
        raise StallError("a zone found no contract")
    return answers


def _by_capital(zones: Zones, answers: Answers) -> float:
    """How fast the zones' heights rise with the capital, which eats into both their limits."""
    multipliers = answers.rows[zone.BY_BUDGET] + answers.rows[zone.BY_LIMIT]
    return zones.mean(zones.model.charges.per_capital * multipliers)


def _floor(zones: Zones, own_best: Answers, capital: float) -> tuple[Plane, float]:
    """The best that the worst zone can do at a capital, and the plane that touches it there."""
    rows = _feasible(zones, own_best).rows
    worst = np.nanargmax(rows[zone.HEIGHT])
    multiplier = rows[zone.BY_BUDGET, worst] + rows[zone.BY_LIMIT, worst]
    rise, height = zones.model.charges.per_capital[worst] * multiplier, rows[zone.HEIGHT, worst]
    return Plane(1.0, -rise, height - rise * capital), float(height)


def _tail(zones: Zones, mixture: Mixture, columns: list[Column]) -> Floats:
    if mixture.prices.sum() > 1e-9:
        return mixture.prices / mixture.prices.sum()
    payout = (mixture.weights[:, None] * [column.payout for column in columns]).sum(axis=0)
    return tail_weights(payout, zones.model.capital_tail, zones.model.probability)
