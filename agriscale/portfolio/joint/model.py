"""The convex multi-zone problem, which the reference and the rounds both solve.

With ``S`` the book's payout ``U`` for each unit of exposure::

    capital      k = max(0, CVaR(S) - offset)
    premium      P = tariff(U) + fixed + per_capital * k            <= max_premium
    net risk     N = CVaR(loss - L) + P                             <= max_cvar, if there is one
    total          = sum(share * (CVaR(loss - L) + loading * E[U])) + c * k - rebate . S
    worst zone     = max(N)

For the least premium, the total has no CVaR of loss, and the worst zone is ``max(P)``.
"""

import math
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Mask, ratio
from agriscale.contracts.terms import Terms
from agriscale.contracts.zone import Tariff
from agriscale.portfolio.book import Book, PricingRules
from agriscale.portfolio.capital import counted_years
from agriscale.risk import cvar

_INSIDE_CAP = 1 - 1e-8  # so that the master problem's tolerance never puts a premium over it


@dataclass(frozen=True)
class Charges:
    """The capital charge in a zone's premium, in a form that is convex."""

    tariff: Tariff
    fixed: Floats  # (zone,)
    per_capital: Floats  # (zone,)


@dataclass(frozen=True)
class JointModel:
    terms: Terms
    weights: Floats  # (year,)
    share: Floats  # (zone,) of the exposure; NaN outside the book
    probability: Floats  # (year,); 0 in a year that does not count
    coverage: Floats  # (year,): the share of exposure with an index; 1 if the year does not count
    capital_tail: float
    cost_of_capital: float
    offset: float
    rebate: Floats  # (year,)
    rebate_is_whole: bool
    charges: Charges

    @property
    def least_premium(self) -> bool:
        return not math.isnan(self.terms.max_cvar)

    @property
    def limit(self) -> float:
        return self.terms.max_cvar if self.least_premium else math.inf

    @property
    def members(self) -> Mask:
        return np.isfinite(self.share)

    @property
    def shares_capital(self) -> bool:
        """Whether the zones' premiums depend on one another through the capital."""
        return bool((self.charges.per_capital[self.members] > 0).any())

    def capital(self, payout: Floats) -> float:
        return max(float(cvar(payout, self.capital_tail, self.probability)) - self.offset, 0.0)


def no_charges(n_zones: int, n_years: int) -> Charges:
    tariff = Tariff(np.zeros(n_years), np.zeros(n_years), 0.0, False)
    return Charges(tariff, np.zeros(n_zones), np.zeros(n_zones))


def make_model(
    book: Book, rules: PricingRules, weights: Floats, members: Mask, charges: Charges | None = None
) -> JointModel | None:
    """The problem of the book's `members`; None if they have no exposure, or no year counts."""
    exposure, terms = np.where(members, book.exposure, 0.0), rules.terms
    has_index = np.isfinite(book.index) & members[:, None]
    counts = counted_years(has_index, exposure) & (weights > 0)
    if not counts.any():
        return None
    probability = weights * counts / weights[counts].sum()
    coverage = np.where(counts, np.einsum("z,zy->y", exposure, has_index) / exposure.sum(), 1.0)

    rate, offset, rebate = rules.cost_of_capital, 0.0, rules.cost_of_capital * probability
    if rules.capital_rule == "premium-cap":
        rebate = 0 * probability
        rate, offset = (rate, terms.max_premium) if terms.max_premium < math.inf else (0.0, 0.0)
    # A rebate above the loading would make a payout a gain, and the problem no longer convex.
    usable = weights * has_index.any(axis=0)
    most = terms.loading * usable / usable.sum() * coverage
    return JointModel(
        terms=terms._replace(max_premium=terms.max_premium * _INSIDE_CAP),
        weights=weights,
        share=np.where(members, ratio(exposure, exposure.sum()), np.nan),
        probability=probability,
        coverage=coverage,
        capital_tail=rules.capital_tail,
        cost_of_capital=rate,
        offset=offset,
        rebate=np.minimum(rebate, most),
        rebate_is_whole=bool((rebate <= most * (1 + 1e-12)).all()),
        charges=charges or no_charges(*book.index.shape),
    )
