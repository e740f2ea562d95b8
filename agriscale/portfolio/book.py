"""A book of regions, the rules that it is priced under, and its prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.terms import Terms
from agriscale.portfolio import capital as shares
from agriscale.portfolio.capital import Capital


@dataclass(frozen=True)
class Book:
    """Loss and index by (region, year), with NaN for missing, and each region's sum insured."""

    loss: Floats
    index: Floats
    exposure: Floats
    given_shares: Floats | None = None  # of capital, in any unit


@dataclass(frozen=True)
class JointRules:
    worst_zone: bool = False
    tolerance: float = 1e-6  # of the gap
    max_rounds: int = 200


@dataclass(frozen=True)
class PricingRules:
    terms: Terms
    capital_tail: float
    cost_of_capital: float
    pooling: float = 0.0
    shape: tuple[float, float] | None = None  # one given slope and intercept for every region
    capital_rule: str = "expected-payout"
    allocation: str = "euler"
    joint: JointRules | None = None

    def with_terms(self, **changes: Any) -> "PricingRules":
        return replace(self, terms=self.terms._replace(**changes))

    @property
    def shares_are_scaled(self) -> bool:
        """Whether a region's share moves with the size of the capital, and not only its tail."""
        return (self.capital_rule, self.allocation) != ("expected-payout", "euler")


@dataclass(frozen=True)
class JointOutcome:
    """How a joint design ended. Values are for each unit of exposure."""

    solved: str  # "joint-lp", "convex-stand-in", "year-prices" or "separate"
    objective: float
    bound: float  # NaN where the method gives none
    gap: float
    converged: bool
    rounds: int
    total: float  # the exposure-weighted objective, which is a worst-zone design's second stage
    least_limit: Floats | None = None  # by region: the least max_cvar that an infeasible one meets


@dataclass(frozen=True)
class PricedBook:
    """Arrays by region; NaN where a region has no contract."""

    slope: Floats
    intercept: Floats
    expected_payout: Floats
    premium: Floats
    capital: Capital
    joint: JointOutcome | None = None


def quote(
    book: Book, rules: PricingRules, slope: Floats, intercept: Floats, weights: Floats
) -> PricedBook:
    """The capital and the premiums of given contracts."""
    terms, exposure, tail = rules.terms, book.exposure, rules.capital_tail
    contracts = (book.index, slope, intercept, terms.max_payout)
    in_book = np.isfinite(slope)
    capital = shares.allocate_capital(*contracts, exposure, weights, tail)
    by_own_cvar = rules.allocation == "standalone"
    if rules.capital_rule == "premium-cap":
        most_premium = float(exposure[in_book].sum()) * terms.max_premium
        excess, capital = capital.total, shares.above_premium_cap(capital, most_premium)
        # A payout that is the same every year has no Euler shares to scale.
        by_own_cvar |= rules.allocation == "euler" and capital.total > 1e12 * max(excess, 0.0)
    if by_own_cvar:
        own_cvar = shares.payout_cvar(*contracts, weights, tail)
        capital = shares.by_own_cvar(capital, own_cvar, exposure)
    elif rules.allocation == "given":
        assert book.given_shares is not None
        given = shares.given_per_exposure(book.given_shares, exposure, in_book)
        capital = shares.by_given_shares(capital, given)
    expected = shares.expected_payout(*contracts, weights)
    premium = terms.loading * expected + rules.cost_of_capital * capital.share
    return PricedBook(slope, intercept, expected, premium, capital)
