"""Premiums that weight each risk by the losses of the whole market."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.actuarial.arguments import finite, not_negative, positive
from agriscale.actuarial.layers import Layer, divergence
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = [
    "MarketPremiums",
    "auxiliary_layer",
    "economic_premiums",
    "gamma_market_premiums",
    "market_premiums",
]

_LEVELS = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class MarketPremiums:
    """``E[X_i w] / E[w]`` with ``w = exp(eta * layer(market's loss))``, for each risk."""

    premium: Floats
    standard_error: Floats
    """Of the premium as estimated from the sample at this `eta`, by the delta method."""
    eta: float
    layer: Layer


def economic_premiums(losses: ArrayLike, risk_aversions: ArrayLike) -> MarketPremiums:
    """Bühlmann's equilibrium premiums for (risk, scenario) losses and exponential utilities.

    The market's risk tolerance is the sum of those of its agents.
    """
    x, eta = _losses(losses), 1 / (1 / positive("risk_aversions", risk_aversions)).sum()
    return MarketPremiums(*_estimate(x, eta * x.sum(axis=0)), float(eta), Layer())


def market_premiums(
    losses: ArrayLike, loading: float, layer: Layer | None = None
) -> MarketPremiums:
    """With the `eta` at which the premiums together are ``1 + loading`` times the expected loss."""
    x, layer = _losses(losses), layer or Layer()
    total = x.sum(axis=0)
    (eta,) = _tilts(total[None], layer.payout(total)[None], loading)
    if np.isnan(eta):
        raise InputError(
            f"No weighting of these scenarios loads the market by {loading:g}. Take a lower "
            "loading, or a higher layer."
        )
    return MarketPremiums(*_estimate(x, eta * layer.payout(total)), float(eta), layer)


def auxiliary_layer(losses: ArrayLike, loading: float) -> MarketPremiums:
    """:func:`market_premiums` at the layer with the least sum of squared standard errors.

    Its ends are searched among every fifth percentile of the market's loss.
    """
    x = _losses(losses)
    best, total = market_premiums(x, loading), x.sum(axis=0)
    ends = np.unique(np.quantile(total, _LEVELS))
    layers = [Layer(float(low), float(high - low)) for low, high in combinations(ends, 2)]
    for layer in layers:
        paid = layer.payout(total)
        if np.isfinite(eta := _tilts(total[None], paid[None], loading)[0]):
            premium, error = _estimate(x, eta * paid)
            if error @ error < (1 - 1e-9) * best.standard_error @ best.standard_error:
                best = MarketPremiums(premium, error, float(eta), layer)
    return best


def own_esscher_errors(losses: Floats, loading: float) -> Floats:
    """Standard errors when each risk is weighted by itself to that loading; NaN if it cannot be."""
    return _estimate(losses, _tilts(losses, losses, loading)[:, None] * losses)[1]


def gamma_market_premiums(
    shapes: ArrayLike, rate: float, eta: float, layer: Layer | None = None
) -> Floats:
    """In closed form, for independent gamma risks with one `rate`."""
    own, layer = positive("shapes", shapes), layer or Layer()
    tilt = float(finite("eta", eta)) * layer.share
    if tilt >= positive("rate", rate):
        if layer.limit == np.inf:
            raise divergence(f"eta must stay under the rate, {rate:g}")
        raise InputError("The closed form needs eta under the rate. Use market_premiums.")

    def mean_weight(shape: float) -> float:
        inside = -np.diff(special.gammaincc(shape, (rate - tilt) * np.r_[layer.attach, layer.top]))
        total = special.gammainc(shape, rate * layer.attach)
        total += np.exp(-tilt * layer.attach) * (rate / (rate - tilt)) ** shape * inside[0]
        beyond = special.gammaincc(shape, rate * layer.top)
        return total + (np.exp(tilt * layer.limit + np.log(beyond)) if beyond else 0.0)

    return own / rate * mean_weight(own.sum() + 1) / mean_weight(own.sum())


def _losses(losses: ArrayLike) -> Floats:
    if (x := not_negative("losses", losses)).ndim != 2:
        raise InputError(f"losses must be (risk, scenario), got shape {x.shape}.")
    return x


def _estimate(x: Floats, log_weight: Floats) -> tuple[Floats, Floats]:
    weight = special.softmax(log_weight, axis=-1)
    premium = (weight * x).sum(axis=1)
    return premium, np.sqrt(((weight * (x - premium[:, None])) ** 2).sum(axis=1))


def _tilts(x: Floats, paid: Floats, loading: float) -> Floats:
    """For each row, the eta at which weights on `paid` load `x` so; NaN if none does."""
    goal, span = (1 + positive("loading", loading)) * x.mean(axis=1), np.ptp(paid, axis=1)
    span = np.where(span > 0, span, np.inf)
    relative = (paid - paid.max(axis=1, keepdims=True)) / span[:, None]
    low, high = np.full((2, len(x)), [[-25.0], [10.0]])
    for _ in range(45):
        middle = (low + high) / 2
        weight = np.exp(np.exp(middle)[:, None] * relative)
        enough = (weight * x).sum(axis=1) > goal * weight.sum(axis=1)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(high < 10, np.exp(high) / span, np.nan)
