"""Contracts designed region by region, and priced as one book."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.batch import (
    COST,
    NO_TILT,
    RAISE_TRIGGER,
    SCALE_DOWN,
    SOLVE_AGAIN,
    VALUE,
    design_all,
    hold_to_frequency,
)
from agriscale.contracts.pooling import Pool, make_pool
from agriscale.contracts.sample import SortedScenarios, sort_scenarios
from agriscale.contracts.terms import Terms
from agriscale.portfolio.blocks import Blocks, OneBlock, writable
from agriscale.portfolio.book import Book, PricedBook, PricingRules
from agriscale.portfolio.caps import CapKeeper


class Pricer:
    """Prices one book under any rules and any weights of its years, and sorts it only once.

    `sign` is that of the slopes, and must be the one in the rules' terms.
    """

    def __init__(self, book: Book, sign: float) -> None:
        index, exposure = (
            np.require(a, requirements=["C", "W"]) for a in (book.index, book.exposure)
        )
        self.book, self._sign = replace(book, index=index, exposure=exposure), sign
        self._designs: dict[tuple[str, Terms], Floats] = {}

    def __reduce__(self) -> tuple[type, tuple[Book, float]]:
        return Pricer, (self.book, self._sign)  # sorting again is cheaper than sending the result

    @cached_property
    def scenarios(self) -> SortedScenarios:
        return sort_scenarios(self.book.loss, self.book.index, self._sign)

    def price(
        self, rules: PricingRules, weights: Floats | None = None, guess: Floats | None = None
    ) -> PricedBook:
        """Design each contract by itself, and price them. `guess` holds slopes to start from."""
        return self.keeper(rules, weights).within_cap(self.design(rules, weights, guess))

    def design(
        self,
        rules: PricingRules,
        weights: Floats | None = None,
        guess: Floats | None = None,
        tilt: Floats = NO_TILT,
        blocks: Blocks | None = None,
    ) -> Floats:
        """The contracts before any capital charge, as a (4, region) array of solutions.

        `tilt` multiplies the cost of each year's payout.
        """
        # A hair under the cap, so that rounding alone never puts a premium over it.
        terms = rules.terms._replace(max_premium=rules.terms.max_premium * (1 - 1e-12))
        each = np.ones(len(self.book.index))
        start = 0 * each if guess is None else np.array(guess)

        def once(name: str, solve: Callable[[Floats], Floats]) -> Floats:
            """Solutions on equal weights are kept, since several poolings are tried on them."""
            if weights is not None or len(tilt):
                return solve(self.weights(weights))
            if (name, terms) not in self._designs:
                self._designs[name, terms] = solve(self.weights(None))
            return self._designs[name, terms].copy()

        def each_alone(likelihoods: Floats) -> Floats:
            where = blocks or OneBlock(self.scenarios)
            return np.hstack(where.map(_design_block, start, likelihoods, terms, tilt))

        def pooled() -> Floats:
            return once("pooled", lambda likelihoods: self._pool.design(terms, likelihoods, tilt))

        if rules.shape is not None:
            return self._held(terms, weights, np.outer(rules.shape, each))
        least_premium = not math.isnan(terms.max_cvar)
        if rules.pooling == 1 and not least_premium:
            return self._held(terms, weights, pooled()[:2] * each)
        own = once("own", each_alone)
        if rules.pooling == 0:
            return own
        blend = self._held(terms, weights, (own + rules.pooling * (pooled() - own))[:2])
        if least_premium:  # a blend that breaks a limit gives way to the region's own contract
            within = (blend[VALUE] <= terms.max_cvar) & (blend[COST] <= terms.max_premium)
            return np.where(within, blend, own)
        return blend

    def least_limits(self, rules: PricingRules, priced: PricedBook) -> Floats:
        """The least `max_cvar` that each region can meet within the cap, beside the priced book."""
        if priced.joint is not None and priced.joint.least_limit is not None:
            return priced.joint.least_limit
        rules = replace(rules, pooling=0.0, shape=None).with_terms(max_cvar=math.nan)
        return self.keeper(rules, None).least_risk(self.design(rules), priced.capital)

    def keeper(
        self, rules: PricingRules, weights: Floats | None, tilt: Floats = NO_TILT
    ) -> CapKeeper:
        way = SCALE_DOWN if rules.shape else RAISE_TRIGGER if rules.pooling else SOLVE_AGAIN
        return CapKeeper(self.book, self.scenarios, rules, self.weights(weights), way, tilt)

    def weights(self, weights: Floats | None) -> Floats:
        n_years = self.book.index.shape[1]
        return np.ones(n_years) if weights is None else np.array(weights, dtype=float)

    @cached_property
    def _pool(self) -> Pool:
        return make_pool(self.book.loss, self.book.index, self._sign)

    def _held(self, terms: Terms, weights: Floats | None, lines: Floats) -> Floats:
        slope, intercept = np.ascontiguousarray(lines)
        return hold_to_frequency(self.scenarios, self.weights(weights), terms, slope, intercept)


def _design_block(
    scenarios: SortedScenarios, guess: Floats, weights: Floats, terms: Terms, tilt: Floats
) -> Floats:
    scenarios, likelihoods = writable(scenarios), np.array(weights[None])
    return design_all(scenarios, likelihoods, terms, np.array(guess), np.array(tilt))
