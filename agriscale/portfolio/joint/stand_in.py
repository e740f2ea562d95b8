"""Convex stand-ins for the capital charge in a zone's premium.

A share of capital is not convex in the contracts, but for given shares under the rule
"premium-cap". So what makes it non-convex is frozen at a priced book: the portfolio's tail years
for Euler shares, and the ratio of the capital to what it is shared by for the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.contracts.zone import Tariff
from agriscale.portfolio.book import Book, PricedBook, PricingRules
from agriscale.portfolio.capital import given_per_exposure, tail_payout
from agriscale.portfolio.joint.model import Charges, no_charges
from agriscale.risk import tail_weights

# An optimum often ties years on the edge of the tail, and rounding then says which one is in it.
_TIE = 1e-4  # of the greatest payout of a year


@dataclass(frozen=True)
class Frozen:
    """Each year's weight in the portfolio's tail lies from `low` to `high`."""

    low: Floats
    high: Floats
    probability: Floats
    stand_in: Floats  # as in `Capital`
    scales: tuple[float, float]  # the least and the most that the shares are multiplied by
    fixed: Floats  # (zone,), in a premium

    def covering(self, other: "Frozen") -> "Frozen":
        """Charges that are at least those of both."""
        return replace(
            other,
            low=np.minimum(self.low, other.low),
            high=np.maximum(self.high, other.high),
            scales=(min(self.scales[0], other.scales[0]), max(self.scales[1], other.scales[1])),
            fixed=np.maximum(self.fixed, other.fixed),
        )


def is_exact(rules: PricingRules) -> bool:
    """Whether the charges need no stand-in."""
    convex = (rules.capital_rule, rules.allocation) == ("premium-cap", "given")
    return convex or rules.cost_of_capital == 0


def freeze(priced: PricedBook, rules: PricingRules, weights: Floats, margin: float) -> Frozen:
    """Figures that move continuously with the contracts are given play of the share `margin`."""
    capital, zeros = priced.capital, np.zeros(len(weights))
    payout, fixed = np.nan_to_num(capital.portfolio_payout), np.zeros(len(priced.slope))
    likelihood = weights * np.isfinite(capital.portfolio_payout)
    if not payout[likelihood > 0].any():  # nothing pays, so nothing is known of the charges
        return Frozen(zeros, zeros, zeros, zeros, (0.0, 0.0), fixed)

    low, high = _tail_range(payout, likelihood, rules.capital_tail)
    scale, play = capital.scale, margin * rules.shares_are_scaled
    if rules.allocation == "given":
        scale = capital.total / tail_payout(capital)
    elif rules.allocation == "euler":
        fixed = rules.cost_of_capital * scale * np.nan_to_num(capital.fixed)
        fixed += margin * abs(fixed)
    scales = (scale * max(1 - play, 0.0), scale * (1 + play))
    return Frozen(low, high, likelihood / likelihood.sum(), capital.stand_in, scales, fixed)


def charges_at(
    frozen: Frozen, book: Book, rules: PricingRules, weights: Floats, members: Mask
) -> Charges:
    none = no_charges(*book.index.shape)
    least_rate, rate = (rules.cost_of_capital * scale for scale in frozen.scales)
    fixed = np.minimum(frozen.fixed, rules.terms.max_premium * (1 - 1e-6))
    if rules.allocation == "given":
        assert book.given_shares is not None
        shares = np.nan_to_num(given_per_exposure(book.given_shares, book.exposure, members))
        shares *= book.exposure[members].sum()  # the model's capital is for each unit of exposure
        rate = rules.cost_of_capital if is_exact(rules) else rate
        return Charges(none.tariff, fixed, rate * shares)
    if rules.allocation == "standalone":
        room = rate * weights / weights.sum() / rules.capital_tail
        return Charges(Tariff(0 * room, room, rate, True), fixed, none.per_capital)
    # Of all the tails within the range, each zone is charged for the one that is worst for it.
    base = frozen.stand_in * (rate * frozen.low - least_rate * frozen.probability)
    most = rate * frozen.stand_in.max()
    free = most * max(1 - frozen.low.sum(), 0.0)
    return Charges(
        Tariff(base, most * (frozen.high - frozen.low), free, False), fixed, none.per_capital
    )


def _tail_range(payout: Floats, likelihood: Floats, tail: float) -> tuple[Floats, Floats]:
    """Each year's tail weight if it loses all its near ties, and if it wins them."""
    probability = likelihood / likelihood.sum()
    ahead, tie = payout - payout[:, None], _TIE * payout.max()
    surely_above = ((ahead > tie) * probability).sum(axis=1)
    perhaps_above = ((ahead >= -tie) * probability).sum(axis=1) - probability
    low, high = (
        np.clip(tail - mass, 0, probability) / tail for mass in (perhaps_above, surely_above)
    )
    # Years in which nothing pays tie for good, and an optimum has no part in that.
    actual = tail_weights(payout, tail, likelihood)
    return np.where(payout > 0, low, 0.0), np.where(payout > 0, high, actual)
