"""Contracts, capital and premiums for a whole book, with every premium within the cap."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.contracts.batch import COST, INTERCEPT, SLOPE, design_all, refit_to_cap
from agriscale.contracts.sample import SortedScenarios, sort_scenarios
from agriscale.contracts.terms import Terms
from agriscale.portfolio.capital import Capital, allocate_capital, expected_payout

_MARGIN = 1e-9  # a premium this close under the cap, as a share of it, is at the cap
_TRIAL_ROUNDS = 3


@dataclass(frozen=True)
class Book:
    """Loss and index by (region, year), with NaN for missing, and each region's sum insured."""

    loss: Floats
    index: Floats
    exposure: Floats


@dataclass(frozen=True)
class PricingRules:
    terms: Terms
    capital_tail: float
    cost_of_capital: float


@dataclass(frozen=True)
class PricedBook:
    """Arrays by region; NaN where a region has no contract."""

    slope: Floats
    intercept: Floats
    expected_payout: Floats
    premium: Floats
    capital: Capital


@dataclass(frozen=True)
class Pricer:
    """Prices one book under any weights of its years, and sorts it only once."""

    book: Book
    rules: PricingRules

    @cached_property
    def _scenarios(self) -> SortedScenarios:
        return sort_scenarios(self.book.loss, self.book.index, self.rules.terms.sign)

    @cached_property
    def _index(self) -> Floats:
        return np.array(self.book.index, order="C")

    def price(self, weights: Floats | None = None, guess: Floats | None = None) -> PricedBook:
        """Design and price every contract. `guess` holds slopes to start from."""
        n_regions, n_years = self._index.shape
        weights = np.ones(n_years) if weights is None else np.array(weights, dtype=float)
        guess = np.zeros(n_regions) if guess is None else np.array(guess)
        terms = self.rules.terms
        # A hair under the cap, so that rounding alone never puts a premium over it.
        first_terms = terms._replace(max_premium=terms.max_premium * (1 - 1e-12))
        solutions = design_all(self._scenarios, weights[None], first_terms, guess)
        if math.isnan(terms.max_cvar):
            return self._shrink_budgets(solutions, weights)
        return self._drop_unaffordable(solutions, weights)

    def _shrink_budgets(self, solutions: Floats, weights: Floats) -> PricedBook:
        """Solve the regions over the cap again, until the shares that result leave none over it.

        The cuts move the portfolio's tail, so the first rounds are trials that start again from
        the full budgets: no region keeps a cut that the settled tail does not call for. After
        them budgets only shrink, by a margin that widens until the loop must end.
        """
        terms, rate = self.rules.terms, self.rules.cost_of_capital
        uncut, margin, trials_left = solutions.copy(), _MARGIN, _TRIAL_ROUNDS
        while True:
            priced = self._quote(solutions, weights)
            refit = priced.premium > terms.max_premium
            if trials_left:
                refit |= self._cut_too_far(priced, solutions, uncut)
            if not refit.any():
                return priced
            refit_to_cap(
                self._scenarios,
                weights,
                terms,
                np.flatnonzero(refit),
                rate * priced.capital.per_payout,
                rate * priced.capital.for_gaps,
                uncut if trials_left else solutions,
                margin,
                solutions,
            )
            margin = margin if trials_left else min(10 * margin, 2.0)
            trials_left = max(trials_left - 1, 0)

    def _cut_too_far(self, priced: PricedBook, solutions: Floats, uncut: Floats) -> Mask:
        under_cap = priced.premium < self.rules.terms.max_premium * (1 - 2 * _MARGIN)
        return under_cap & (solutions[COST] < uncut[COST])

    def _drop_unaffordable(self, solutions: Floats, weights: Floats) -> PricedBook:
        """A least premium cannot be cut, so a region over the cap leaves the book."""
        while True:
            priced = self._quote(solutions, weights)
            over = priced.premium > self.rules.terms.max_premium
            if not over.any():
                return priced
            solutions[:, over] = np.nan

    def _quote(self, solutions: Floats, weights: Floats) -> PricedBook:
        rules, slope, intercept = self.rules, solutions[SLOPE], solutions[INTERCEPT]
        contracts = (self._index, slope, intercept, rules.terms.max_payout)
        exposure = np.array(self.book.exposure)
        capital = allocate_capital(*contracts, exposure, weights, rules.capital_tail)
        expected = expected_payout(*contracts, weights)
        premium = rules.terms.loading * expected + rules.cost_of_capital * capital.share
        return PricedBook(slope, intercept, expected, premium, capital)
