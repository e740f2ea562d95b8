"""A principle's parameters from observed premiums, and what a premium earns over the years."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from agriscale.actuarial.arguments import finite, not_negative, one_of
from agriscale.actuarial.layers import Layer, layer_mean, payout_nodes
from agriscale.actuarial.mixtures import Loss, as_distribution
from agriscale.actuarial.principles import PRINCIPLES, Principle
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = ["calibrate", "calibrate_principle", "layer_loadings", "simulate_profit"]

Layers = Sequence[Layer | None]


def calibrate(
    price: Callable[[Floats, Layer | None], float],
    layers: Layers,
    premiums: ArrayLike,
    start: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
) -> Floats:
    """The parameters at which ``price(parameters, layer)`` is nearest the observed `premiums`.

    The error is the sum of squared differences. `start` also tells the parameters' size, so it
    must not be 0. Parameters at which `price` raises `InputError` are avoided.
    """
    observed, unit = not_negative("premiums", premiums), np.atleast_1d(finite("start", start))
    if observed.shape != (len(layers),) or len(layers) < len(unit) or not unit.all():
        raise InputError(
            f"Calibration needs a premium for each layer, at least {len(unit)} of them, and a "
            "start that is not 0."
        )
    size, scale = np.abs(unit), observed.max() or 1.0

    def errors(relative: Floats) -> Floats:
        return (np.array([price(relative * size, layer) for layer in layers]) - observed) / scale

    refusal = np.full(len(layers), 10 * (1 + np.abs(errors(np.sign(unit))).max()))

    def guarded(relative: Floats) -> Floats:
        try:
            return errors(relative)
        except InputError:
            return refusal

    limits = [np.divide(bound, size) for bound in bounds]
    found = least_squares(guarded, np.sign(unit), bounds=limits, gtol=1e-13, max_nfev=100)
    return found.x * size


def calibrate_principle(name: str, loss: Loss, layers: Layers, premiums: ArrayLike) -> Principle:
    """The named principle at its least-squares parameters. A distortion keeps ``a <= 1 <= b``."""
    one_of("principle", name, [each for each in PRINCIPLES if each != "quantile-weighted"])
    distribution = as_distribution(loss)
    if name == "distortion":
        a, b = calibrate(
            lambda ab, layer: Principle(name, a=ab[0], b=ab[1]).premium(distribution, layer),
            *(layers, premiums, [0.95, 1.05], ([0.01, 1], [1, np.inf])),
        )
        return Principle(name, a=float(a), b=float(b))
    start = 0.05
    if name in ("variance", "esscher", "exponential-weighted"):  # these are per unit of loss
        start /= float(np.ptp(distribution.quantile([0.01, 0.99]))) or 1.0
    (theta,) = calibrate(
        lambda each, layer: Principle(name, each[0]).premium(distribution, layer),
        *(layers, premiums, start),
    )
    return Principle(name, float(theta))


def layer_loadings(
    loss: Loss, price: Callable[[Layer], float], layers: Sequence[Layer]
) -> tuple[Floats, Floats]:
    """For each layer, the premium less the expected payout, and the premium over it.

    The second is NaN for a layer that never pays.
    """
    net = np.array([layer_mean(loss, layer) for layer in layers])
    premiums = np.array([price(layer) for layer in layers])
    return premiums - net, premiums / np.where(net > 0, net, np.nan)


def simulate_profit(
    loss: Loss,
    premiums: ArrayLike,
    layer: Layer | None = None,
    *,
    years: int = 10,
    paths: int = 100_000,
    drift: float = 0.05,
    volatility: float = 0.2,
    risk_free: float = 0.009,
    seed: int = 0,
) -> Floats:
    """The present value of writing a cover for `years`, as (premium, path), on shared paths.

    Years are independent, and each one's premium less its payout is booked at its end. A surplus
    is held in a stock with lognormal returns of mean ``exp(drift)``. A deficit grows at
    `risk_free`, which also discounts. The rates are continuous.
    """
    income = np.atleast_1d(finite("premiums", premiums))[:, None]
    finite("drift and risk_free", [drift, risk_free])
    not_negative("volatility", volatility)
    if min(years, paths) < 1:
        raise InputError("years and paths must be 1 or more.")
    _, paid, probability = payout_nodes(as_distribution(loss), layer)
    stream, wealth = np.random.default_rng(seed), np.zeros((len(income), paths))
    for _ in range(years):
        growth = stream.lognormal(drift - volatility**2 / 2, volatility, paths)
        wealth *= np.where(wealth > 0, growth, np.exp(risk_free))
        wealth += income - stream.choice(paid, paths, p=probability / probability.sum())
    return wealth * np.exp(-risk_free * years)
