"""Excess-of-loss cover on the loss cost of a normal yield, in closed form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from agriscale.actuarial.arguments import finite, one_of, positive
from agriscale.actuarial.distributions import normal_density
from agriscale.actuarial.layers import Layer
from agriscale.arrays import Floats

__all__ = ["YieldQuote", "yield_layer_premium"]


@dataclass(frozen=True)
class YieldQuote:
    """Payouts and premiums are fractions of the liability."""

    expected_payout: Floats
    premium: Floats
    sensitivity: Floats
    """The change in `premium` for each unit of mean yield, at a fixed standard deviation."""


def yield_layer_premium(
    mean: ArrayLike,
    sd: ArrayLike,
    coverage: float,
    layer: Layer,
    theta: float = 0.0,
    principle: str = "standard-deviation",
    insured_yield: ArrayLike | None = None,
) -> YieldQuote:
    """Price `layer` on the loss cost ``max(L - Y, 0) / L`` of a normal yield Y.

    `sd` is that of the yield itself, noise included. The liability L is ``coverage * mean`` and
    moves with the mean; or it is ``coverage * insured_yield``, and stays. `principle` is
    "standard-deviation" or "expected-value". A layer that reaches past 1 pays on negative yields.
    """
    one_of("principle", principle, ("standard-deviation", "expected-value"))
    finite("theta", theta)
    centre, spread = finite("mean", mean), positive("sd", sd)
    insured = positive("The insured yield", mean if insured_yield is None else insured_yield)
    liability = positive("coverage", coverage) * insured
    # In standard deviations of yield: payments start at `first`, and are full at `last`.
    first = (liability * (1 - layer.attach) - centre) / spread
    width = np.minimum(liability * layer.limit / spread, np.abs(first) + 50)
    last, unit = first - width, layer.share * spread / liability
    inside, edges = ndtr(first) - ndtr(last), normal_density(first) - normal_density(last)
    paid_inside = first * inside + edges
    expected = unit * np.maximum(paid_inside + width * ndtr(last), 0)
    square_inside = first * paid_inside + inside - width * normal_density(last)
    square = unit**2 * (square_inside + width**2 * ndtr(last))

    if insured_yield is None:
        expected_slope = -unit * edges / centre
        square_slope = -2 * unit**2 * (inside - width * normal_density(last)) / centre
    else:
        expected_slope, square_slope = -unit * inside / spread, -2 * unit**2 * paid_inside / spread
    if principle == "expected-value":
        return YieldQuote(expected, (1 + theta) * expected, (1 + theta) * expected_slope)
    deviation = np.sqrt(np.maximum(square - expected**2, 0))
    slope = (square_slope / 2 - expected * expected_slope) / np.where(deviation, deviation, np.inf)
    return YieldQuote(expected, expected + theta * deviation, expected_slope + theta * slope)
