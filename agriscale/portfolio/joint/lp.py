"""The joint LP of a book: solve it, price it, and hold the true premiums to the limits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.contracts import batch, zone
from agriscale.portfolio.blocks import Blocks
from agriscale.portfolio.book import JointOutcome, JointRules, PricedBook, PricingRules, quote
from agriscale.portfolio.joint.feasibility import Screened, screen
from agriscale.portfolio.joint.model import make_model
from agriscale.portfolio.joint.rounds import Solution, relative_gap, solve_by_rounds
from agriscale.portfolio.joint.stand_in import Frozen, charges_at, freeze, is_exact
from agriscale.portfolio.joint.zones import Zones
from agriscale.portfolio.pricing import Pricer

_MAX_PASSES = 10
_TRIAL_PASSES = 4  # after them charges only grow, so that the passes come to an end
_FIRST_MARGIN = 2e-4
_CLOSE = 2e-3  # of the greatest charge: a stand-in this near the true one is not tried again
_ROUNDING = 1e-8
_BINDS = 1e-6  # a limit with less slack than this may have shaped a contract


@dataclass(frozen=True)
class _Pass:
    """One convex problem, solved and priced."""

    zones: Zones
    solution: Solution
    priced: PricedBook
    overstated: Floats  # (zone,): the stand-in for the premium, less the true one
    excess: Floats  # (zone,): the true figures over their limits
    binds: bool


class JointLP:
    """Designs one book on one set of weights. `separate` is its separate design."""

    def __init__(
        self,
        pricer: Pricer,
        rules: PricingRules,
        weights: Floats,
        separate: PricedBook,
        blocks: Blocks,
    ) -> None:
        self._pricer, self._book, self._weights = pricer, pricer.book, weights
        self._rules, self._joint = rules, rules.joint or JointRules()
        self._separate, self._blocks = separate, blocks
        self._solvable = (np.isfinite(self._book.loss + self._book.index) & (weights > 0)).any(
            axis=1
        )

    def price(self) -> PricedBook:
        rules, priced, rounds = self._rules, self._separate, 0
        frozen = freeze(priced, rules, self._weights, _FIRST_MARGIN)
        for number in range(1, _MAX_PASSES + 1):
            screened = self._screen(frozen)
            if screened.zones is None:
                return self._empty(screened, rounds)
            last = self._solve(screened, priced)
            priced, rounds = last.priced, rounds + last.solution.rounds
            holds = not (last.excess > 0).any()
            charge = np.nanmax(abs(rules.cost_of_capital * priced.capital.share))
            close = np.nanmax(last.overstated) <= _CLOSE * charge + _ROUNDING
            # Euler shares on tied years stay overstated however often they are tried.
            tried = number >= (_TRIAL_PASSES if rules.shares_are_scaled else 2)
            if holds and (is_exact(rules) or close or tried or not last.binds):
                break
            frozen = self._refrozen(frozen, last, number)

        solution, joint = last.solution, self._joint
        exact = (is_exact(rules) or not last.binds) and last.zones.model.rebate_is_whole
        outcome = JointOutcome(
            solved="joint-lp" if exact else "convex-stand-in",
            objective=solution.objective,
            bound=solution.bound,
            gap=solution.gap,
            converged=holds and solution.gap <= joint.tolerance,
            rounds=rounds,
            total=solution.total,
            least_limit=screened.least_limit,
        )
        if not holds:
            return self._measured(self._forced(last), outcome)
        priced = replace(priced, joint=outcome)
        return priced if exact and outcome.converged else self._no_worse_than_separate(priced)

    def _screen(self, frozen: Frozen) -> Screened:
        def zones_of(members: Mask) -> Zones | None:
            problem = (self._book, self._rules, self._weights, members)
            model = make_model(*problem, charges_at(frozen, *problem))
            return None if model is None else Zones(model, self._blocks)

        return screen(zones_of, self._solvable, self._joint)

    def _solve(self, screened: Screened, before: PricedBook) -> _Pass:
        zones, terms = screened.zones, self._rules.terms
        assert zones is not None
        model = zones.model
        tail = before.capital.tail_weights
        if not np.array_equal(
            np.isfinite(before.capital.portfolio_payout) & (model.weights > 0),
            model.probability > 0,
        ):
            tail = model.probability
        solution = solve_by_rounds(zones, self._joint, tail, screened.feasible)
        answers, limits = solution.answers, solution.limits
        priced = self._quote(answers.lines)

        capital, risk = model.capital(answers.payout), answers.rows[zone.RISK]
        most = np.minimum(limits.premium, limits.net_risk - risk) + _ROUNDING
        excess = priced.premium - np.minimum(most, terms.max_premium)
        left_out = bool(np.isfinite(screened.least_limit).any())
        binds = left_out or bool((zones.slack(answers, limits, capital) < _BINDS).any())
        overstated = zones.premium(answers, capital) - priced.premium
        return _Pass(zones, solution, priced, overstated, excess, binds)

    def _refrozen(self, frozen: Frozen, last: _Pass, number: int) -> Frozen:
        margin = _FIRST_MARGIN * 3 ** max(number - 2, 0)
        fresh = freeze(last.priced, self._rules, self._weights, margin)
        if number == 1:
            return fresh
        covering = frozen.covering(fresh)
        if number < _TRIAL_PASSES:
            return replace(covering, scales=fresh.scales, fixed=fresh.fixed)
        understated = np.nan_to_num(np.maximum(-last.overstated, 0.0))
        return replace(covering, fixed=covering.fixed + 2 * understated)

    def _forced(self, last: _Pass) -> PricedBook:
        """The last resort: scale down what is over the cap, or leave out what is over a limit."""
        priced, rows, terms = last.priced, last.solution.answers.rows, self._rules.terms
        if math.isnan(terms.max_cvar):
            cost = terms.loading * rows[zone.MEAN]
            solutions = np.array([priced.slope, priced.intercept, rows[zone.RISK] + cost, cost])
            keeper = replace(self._pricer.keeper(self._rules, self._weights), way=batch.SCALE_DOWN)
            return keeper.within_cap(solutions)
        most = np.minimum(terms.max_premium, terms.max_cvar + _ROUNDING - rows[zone.RISK])
        while (over := priced.premium > most).any():
            lines = np.where(over, np.nan, [priced.slope, priced.intercept])
            priced = self._quote(lines)
        return priced

    def _no_worse_than_separate(self, priced: PricedBook) -> PricedBook:
        """A stand-in can cost more than designing jointly saves."""
        outcome, separate = priced.joint, self._separate
        assert outcome is not None
        same_book = np.array_equal(np.isnan(priced.slope), np.isnan(separate.slope))
        # A separate design's limit on the net risk leaves the capital charge out.
        if not (same_book and math.isnan(self._rules.terms.max_cvar)):
            return priced
        ours, theirs = (self._measured(each, outcome) for each in (priced, separate))
        assert ours.joint is not None
        assert theirs.joint is not None
        if relative_gap(ours.joint.objective, theirs.joint.objective) <= self._joint.tolerance:
            return priced
        kept = replace(theirs.joint, solved="separate", gap=outcome.gap, bound=math.nan)
        return replace(separate, joint=kept)

    def _measured(self, priced: PricedBook, outcome: JointOutcome) -> PricedBook:
        """With the objective of these contracts at their true premiums."""
        model = make_model(self._book, self._rules, self._weights, np.isfinite(priced.slope))
        if model is None:
            return replace(priced, joint=replace(outcome, objective=math.nan, total=math.nan))
        zones = Zones(model, self._blocks)
        answers = zones.assess(np.array([priced.slope, priced.intercept]))
        objective = total = zones.total(answers)
        if self._joint.worst_zone:
            risk = answers.rows[zone.RISK] * (not model.least_premium)
            objective = float(np.nanmax(risk + priced.premium))
        gap = max(outcome.gap, relative_gap(objective, outcome.bound))
        return replace(priced, joint=replace(outcome, objective=objective, total=total, gap=gap))

    def _empty(self, screened: Screened, rounds: int) -> PricedBook:
        """No zone can meet the limit, or no year counts for capital."""
        nan, least = math.nan, screened.least_limit
        outcome = JointOutcome("joint-lp", nan, nan, nan, True, rounds, nan, least)
        priced = self._quote(np.full((2, len(least)), np.nan))
        capital = priced.capital
        if (self._solvable & np.isnan(least)).any():
            capital = replace(capital, total=nan)
        return replace(priced, capital=capital, joint=outcome)

    def _quote(self, lines: Floats) -> PricedBook:
        return quote(self._book, self._rules, lines[0], lines[1], self._weights)
