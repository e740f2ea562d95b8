"""Bringing every whole premium, with its capital charge, within the cap."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.optimize import brentq

from agriscale.arrays import Floats, Mask
from agriscale.contracts.batch import (
    COST,
    INTERCEPT,
    NO_TILT,
    SLOPE,
    SOLVE_AGAIN,
    VALUE,
    Charge,
    refit_to_cap,
)
from agriscale.contracts.sample import SortedScenarios
from agriscale.portfolio.book import Book, PricedBook, PricingRules, quote
from agriscale.portfolio.capital import Capital

_MARGIN = 1e-9  # a premium this close under the cap, as a share of it, is at the cap
_TRIAL_ROUNDS = 3
_SCALE_PRECISION = 1e-7
_SCALE_PRECISION_WITH_JUMPS = 2e-3


@dataclass(frozen=True)
class CapKeeper:
    """Holds solutions, as (4, region) arrays, to the cap. `way` is how a contract is cut."""

    book: Book
    scenarios: SortedScenarios
    rules: PricingRules
    weights: Floats
    way: int
    tilt: Floats = field(default_factory=lambda: NO_TILT)

    def within_cap(self, solutions: Floats) -> PricedBook:
        if math.isnan(self.rules.terms.max_cvar):
            return self._shrink_budgets(solutions)
        return self._drop_unaffordable(solutions)

    def least_risk(self, solutions: Floats, capital: Capital) -> Floats:
        """The objective of least-CVaR solutions once they pay for capital at this book's prices."""
        charge = self._charge(capital, capital.scale)
        charge = charge._replace(fixed=np.nan_to_num(charge.fixed))
        self._refit(solutions, solutions.copy(), np.isfinite(solutions[SLOPE]), charge, _MARGIN)
        return solutions[VALUE]

    def _shrink_budgets(self, solutions: Floats) -> PricedBook:
        """Cut the contracts that are over the cap, until the shares that result leave none over it.

        The cuts move the portfolio's tail, so the first rounds are trials that start again from
        the uncut contracts: no region keeps a cut that the settled tail does not call for. After
        them contracts only shrink, by a margin that widens until the loop must end.
        """
        cap, uncut = self.rules.terms.max_premium, solutions.copy()
        margin, trials_left, last_tail = _MARGIN, _TRIAL_ROUNDS, np.empty(0)
        while True:
            priced = self._quote(solutions)
            capital, refit = priced.capital, priced.premium > cap
            if trials_left and not np.array_equal(capital.per_payout, last_tail):
                under_cap = priced.premium < cap * (1 - 2 * _MARGIN)
                refit |= under_cap & (solutions[COST] < uncut[COST])
            if not refit.any():
                return priced
            scale = capital.scale
            if trials_left and self.rules.shares_are_scaled:
                scale, refit = self._settled_scale(uncut, capital), np.isfinite(uncut[SLOPE])
            charge = self._charge(capital, scale)
            # A given share is owed even without cover, so no budget may be small enough.
            if self.rules.allocation == "given" and (hopeless := charge.fixed > cap).any():
                uncut[:, hopeless] = np.nan
                solutions, margin, trials_left = uncut.copy(), _MARGIN, _TRIAL_ROUNDS
                continue
            self._refit(solutions, uncut if trials_left else solutions, refit, charge, margin)
            margin = margin if trials_left else min(10 * margin, 2.0)
            trials_left, last_tail = max(trials_left - 1, 0), capital.per_payout

    def _settled_scale(self, uncut: Floats, capital: Capital) -> float:
        """The scale of the shares that calls for the very cuts from which it results.

        Cuts lower the capital, so cutting for the capital of the uncut book would go too far.
        """
        everyone = np.isfinite(uncut[SLOPE])

        @cache
        def excess(scale: float) -> float:
            trial = uncut.copy()
            self._refit(trial, uncut, everyone, self._charge(capital, scale), _MARGIN)
            return self._quote(trial).capital.scale - scale

        jumps = self.rules.terms.exact and self.way == SOLVE_AGAIN
        precision = _SCALE_PRECISION_WITH_JUMPS if jumps else _SCALE_PRECISION
        if not excess(0.0) > 0:
            return 0.0
        high = max(capital.scale, excess(0.0))
        while excess(high) > 0:
            high *= 2
        root = brentq(excess, 0.0, high, xtol=1e-3 * precision * high, rtol=precision)
        return float(root) * (1 + precision)

    def _drop_unaffordable(self, solutions: Floats) -> PricedBook:
        """A least premium cannot be cut, so a region over the cap leaves the book."""
        while True:
            priced = self._quote(solutions)
            over = priced.premium > self.rules.terms.max_premium
            if not over.any():
                return priced
            solutions[:, over] = np.nan

    def _charge(self, capital: Capital, scale: float) -> Charge:
        rate = self.rules.cost_of_capital * scale
        return Charge(
            rate * capital.per_payout,
            float(rate * capital.per_cvar),
            float(self.rules.capital_tail),
            rate * capital.fixed,
        )

    def _refit(
        self, solutions: Floats, start: Floats, regions: Mask, charge: Charge, margin: float
    ) -> None:
        problem = (self.scenarios, self.weights, self.rules.terms, self.way)
        refit_to_cap(*problem, np.flatnonzero(regions), charge, self.tilt, start, margin, solutions)

    def _quote(self, solutions: Floats) -> PricedBook:
        return quote(self.book, self.rules, solutions[SLOPE], solutions[INTERCEPT], self.weights)
