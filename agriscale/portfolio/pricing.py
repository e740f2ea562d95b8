"""Contracts, capital and premiums for a whole book, with every premium within the cap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.batch import (
    COST,
    INTERCEPT,
    RAISE_TRIGGER,
    SCALE_DOWN,
    SLOPE,
    SOLVE_AGAIN,
    VALUE,
    design_all,
    hold_to_frequency,
    refit_to_cap,
)
from agriscale.contracts.pooling import Pool, make_pool
from agriscale.contracts.sample import sort_scenarios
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
    pooling: float = 0.0
    shape: tuple[float, float] | None = None  # one given slope and intercept for every region

    def with_terms(self, **changes: Any) -> "PricingRules":
        return replace(self, terms=self.terms._replace(**changes))


@dataclass(frozen=True)
class PricedBook:
    """Arrays by region; NaN where a region has no contract."""

    slope: Floats
    intercept: Floats
    expected_payout: Floats
    premium: Floats
    capital: Capital


class Pricer:
    """Prices one book under any rules and any weights of its years, and sorts it only once.

    `sign` is that of the slopes, and must be the one in the rules' terms.
    """

    def __init__(self, book: Book, sign: float) -> None:
        self.book, self._sign = book, sign
        self._index, self._exposure = np.array(book.index, order="C"), np.array(book.exposure)
        self._scenarios = sort_scenarios(book.loss, book.index, sign)
        self._designs: dict[tuple[str, Terms], Floats] = {}

    def price(
        self, rules: PricingRules, weights: Floats | None = None, guess: Floats | None = None
    ) -> PricedBook:
        """Design and price every contract. `guess` holds slopes to start from."""
        solutions = self.design(rules, weights, guess)
        if math.isnan(rules.terms.max_cvar):
            return self._shrink_budgets(rules, solutions, self._weights(weights))
        return self._drop_unaffordable(rules, solutions, self._weights(weights))

    def design(
        self, rules: PricingRules, weights: Floats | None = None, guess: Floats | None = None
    ) -> Floats:
        """The contracts before any capital charge, as a (4, region) array of solutions."""
        # A hair under the cap, so that rounding alone never puts a premium over it.
        terms = rules.terms._replace(max_premium=rules.terms.max_premium * (1 - 1e-12))
        each = np.ones(len(self._index))
        if rules.shape is not None:
            return self._held(terms, weights, np.outer(rules.shape, each))
        least_premium = not math.isnan(terms.max_cvar)
        if rules.pooling == 1 and not least_premium:
            return self._held(terms, weights, self._pooled(terms, weights)[:2] * each)
        own = self._own(terms, weights, guess)
        if rules.pooling == 0:
            return own
        blend = own + rules.pooling * (self._pooled(terms, weights) - own)
        blend = self._held(terms, weights, blend[:2])
        if least_premium:  # a blend that breaks a limit gives way to the region's own contract
            within = (blend[VALUE] <= terms.max_cvar) & (blend[COST] <= terms.max_premium)
            return np.where(within, blend, own)
        return blend

    @cached_property
    def _pool(self) -> Pool:
        return make_pool(self.book.loss, self.book.index, self._sign)

    def _weights(self, weights: Floats | None) -> Floats:
        return np.ones(self._index.shape[1]) if weights is None else np.array(weights, dtype=float)

    def _own(self, terms: Terms, weights: Floats | None, guess: Floats | None) -> Floats:
        start = np.zeros(len(self._index)) if guess is None else np.array(guess)
        return self._once(
            "own", terms, weights, lambda w: design_all(self._scenarios, w[None], terms, start)
        )

    def _pooled(self, terms: Terms, weights: Floats | None) -> Floats:
        return self._once("pooled", terms, weights, lambda w: self._pool.design(terms, w))

    def _once(
        self, name: str, terms: Terms, weights: Floats | None, solve: Callable[[Floats], Floats]
    ) -> Floats:
        """Solutions on equal weights are kept, since several poolings are tried on them."""
        if weights is not None:
            return solve(self._weights(weights))
        if (name, terms) not in self._designs:
            self._designs[name, terms] = solve(self._weights(None))
        return self._designs[name, terms].copy()

    def _held(self, terms: Terms, weights: Floats | None, lines: Floats) -> Floats:
        slope, intercept = np.ascontiguousarray(lines)
        return hold_to_frequency(self._scenarios, self._weights(weights), terms, slope, intercept)

    def _shrink_budgets(
        self, rules: PricingRules, solutions: Floats, weights: Floats
    ) -> PricedBook:
        """Cut the contracts that are over the cap, until the shares that result leave none over it.

        The cuts move the portfolio's tail, so the first rounds are trials that start again from
        the uncut contracts: no region keeps a cut that the settled tail does not call for. After
        them contracts only shrink, by a margin that widens until the loop must end.
        """
        terms, rate = rules.terms, rules.cost_of_capital
        way = SCALE_DOWN if rules.shape else RAISE_TRIGGER if rules.pooling else SOLVE_AGAIN
        uncut, margin, trials_left, last_charge = (
            solutions.copy(),
            _MARGIN,
            _TRIAL_ROUNDS,
            np.empty(0),
        )
        while True:
            priced = self._quote(rules, solutions, weights)
            charge, refit = rate * priced.capital.per_payout, priced.premium > terms.max_premium
            if trials_left and not np.array_equal(charge, last_charge):
                under_cap = priced.premium < terms.max_premium * (1 - 2 * _MARGIN)
                refit |= under_cap & (solutions[COST] < uncut[COST])
            if not refit.any():
                return priced
            refit_to_cap(
                self._scenarios,
                weights,
                terms,
                way,
                np.flatnonzero(refit),
                charge,
                rate * priced.capital.for_gaps,
                uncut if trials_left else solutions,
                margin,
                solutions,
            )
            margin = margin if trials_left else min(10 * margin, 2.0)
            trials_left, last_charge = max(trials_left - 1, 0), charge

    def _drop_unaffordable(
        self, rules: PricingRules, solutions: Floats, weights: Floats
    ) -> PricedBook:
        """A least premium cannot be cut, so a region over the cap leaves the book."""
        while True:
            priced = self._quote(rules, solutions, weights)
            over = priced.premium > rules.terms.max_premium
            if not over.any():
                return priced
            solutions[:, over] = np.nan

    def _quote(self, rules: PricingRules, solutions: Floats, weights: Floats) -> PricedBook:
        slope, intercept = solutions[SLOPE], solutions[INTERCEPT]
        contracts = (self._index, slope, intercept, rules.terms.max_payout)
        capital = allocate_capital(*contracts, self._exposure, weights, rules.capital_tail)
        expected = expected_payout(*contracts, weights)
        premium = rules.terms.loading * expected + rules.cost_of_capital * capital.share
        return PricedBook(slope, intercept, expected, premium, capital)
