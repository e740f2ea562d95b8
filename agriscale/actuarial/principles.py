"""Premium principles that look at the loss alone.

Each takes a distribution or a sample, and optionally a layer. Closed forms serve where there are
any; otherwise a sample is summed exactly and a distribution is integrated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from agriscale.actuarial.arguments import finite, one_of, positive
from agriscale.actuarial.distributions import Distribution, Normal
from agriscale.actuarial.layers import (
    Layer,
    check_resolved,
    divergence,
    is_unlimited,
    layer_mean,
    layer_variance,
    payout_nodes,
)
from agriscale.actuarial.mixtures import Loss, as_distribution
from agriscale.actuarial.quadrature import gauss_nodes
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = [
    "Principle",
    "distortion_premium",
    "esscher_premium",
    "expected_value_premium",
    "standard_deviation_premium",
    "variance_premium",
    "weighted_premium",
]

WEIGHTS = ("power", "exponential", "quantile")


def expected_value_premium(loss: Loss, theta: float, layer: Layer | None = None) -> float:
    """``(1 + theta) * E[Z]``, where Z is the payout."""
    return float((1 + finite("theta", theta)) * layer_mean(loss, layer))


def standard_deviation_premium(loss: Loss, theta: float, layer: Layer | None = None) -> float:
    """``E[Z] + theta * sd(Z)``."""
    spread = np.sqrt(layer_variance(loss, layer))
    return float(layer_mean(loss, layer) + finite("theta", theta) * spread)


def variance_premium(loss: Loss, theta: float, layer: Layer | None = None) -> float:
    """``E[Z] + theta * Var(Z)``. `theta` is per unit of loss."""
    return float(layer_mean(loss, layer) + finite("theta", theta) * layer_variance(loss, layer))


def esscher_premium(loss: Loss, theta: float, layer: Layer | None = None) -> float:
    """``E[Z exp(theta Z)] / E[exp(theta Z)]``: the tilt is on the payout, share included."""
    distribution = as_distribution(loss)
    if layer is None:
        return weighted_premium(distribution, "exponential", theta)
    if finite("theta", theta) == 0:
        return layer_mean(distribution, layer)
    if is_unlimited(layer):
        _check_tilt(distribution, theta * layer.share)
    if isinstance(distribution, Normal) and layer.limit > 1e-2 * distribution.sd:
        return _normal_esscher(distribution, theta * layer.share, layer)
    _, paid, probability = payout_nodes(distribution, layer)
    return _weighted_mean(distribution, paid, probability, theta * paid)


def distortion_premium(loss: Loss, a: float, b: float, layer: Layer | None = None) -> float:
    """The integral of ``g(P(Z > z))``, with g the beta distribution function of `a` and `b`.

    ``a = 1`` is the dual power ``1 - (1 - s)**b``, and ``b = 1`` the proportional hazards ``s**a``.
    It loads every layer when ``a <= 1 <= b``. Negative outcomes count as gains.
    """
    distribution = as_distribution(loss)
    positive("a and b", [a, b])
    if is_unlimited(layer) and distribution.moment_limit * a <= 1:
        raise divergence(f"the loss's tail is too heavy for the distortion a = {a:g}")
    values = payout_nodes(distribution, layer)[0]
    if layer is not None:
        values = np.r_[layer.attach, min(layer.top, values.max()), values]
        values = values.clip(layer.attach, layer.top)
    edges = np.unique(values)
    points, widths = gauss_nodes(edges, 3)
    beyond = distribution.survival(points)
    slices = widths * special.betainc(a, b, beyond)
    if is_unlimited(layer):
        check_resolved(distribution, beyond, slices)
    return float(edges[0] + slices.sum() if layer is None else layer.share * slices.sum())


def weighted_premium(loss: Loss, weight: str, lam: float, layer: Layer | None = None) -> float:
    """``E[Z w(X)] / E[w(X)]``. The weight is on the whole loss X, so layers add up.

    `weight` is "power" for ``x**lam``, "exponential" for ``exp(lam * x)``, or "quantile" for 1
    above the threshold `lam` and 0 elsewhere.
    """
    distribution = as_distribution(loss)
    one_of("weight", weight, WEIGHTS)
    finite("lam", lam)
    if weight == "quantile":
        return _mean_beyond(distribution, lam, layer)
    if lam == 0:
        return layer_mean(distribution, layer)
    if weight == "exponential":
        _check_tilt(distribution, lam)
    elif lam + is_unlimited(layer) >= distribution.moment_limit:
        raise divergence(f"the loss has no moment of order {lam + is_unlimited(layer):g}")
    if (tilted := distribution.tilted(weight, lam)) is not None:
        return layer_mean(tilted, layer)
    values, paid, probability = payout_nodes(distribution, layer)
    if weight == "exponential":
        return _weighted_mean(distribution, paid, probability, lam * values)
    if values.min() < 0:
        raise InputError("A power weight needs a loss that is never negative. Take another weight.")
    if lam < 0 and values.min() == 0:
        raise divergence("a negative power gives a loss of 0 an infinite weight")
    if not values.any():
        return 0.0
    return _weighted_mean(distribution, paid, probability, special.xlogy(lam, values))


_WITH_THETA = {
    "expected-value": expected_value_premium,
    "standard-deviation": standard_deviation_premium,
    "variance": variance_premium,
    "esscher": esscher_premium,
}
PRINCIPLES = (
    *_WITH_THETA,
    *("distortion", "dual-power", "proportional-hazards"),
    *(f"{weight}-weighted" for weight in WEIGHTS),
)


@dataclass(frozen=True)
class Principle:
    """A principle by name, with its parameters.

    "distortion" takes `a` and `b`, and the others `theta`. The dual power has ``b = 1 + theta``,
    the proportional hazards ``a = 1 / (1 + theta)``, and a weighted premium ``lam = theta``.
    """

    name: str
    theta: float = 0.0
    a: float = 1.0
    b: float = 1.0

    def __post_init__(self) -> None:
        one_of("principle", self.name, PRINCIPLES)

    def premium(self, loss: Loss, layer: Layer | None = None) -> float:
        if self.name in _WITH_THETA:
            return _WITH_THETA[self.name](loss, self.theta, layer)
        if self.name.endswith("-weighted"):
            return weighted_premium(loss, self.name.removesuffix("-weighted"), self.theta, layer)
        if self.name == "distortion":
            return distortion_premium(loss, self.a, self.b, layer)
        power = float(positive("1 + theta", 1 + self.theta))
        a, b = (1.0, power) if self.name == "dual-power" else (1 / power, 1.0)
        return distortion_premium(loss, a, b, layer)


def _check_tilt(loss: Distribution, tilt: float) -> None:
    if tilt > 0 and tilt >= loss.exponential_limit:
        raise divergence(
            f"E[exp(t X)] is infinite at t = {tilt:g}; for this loss t must stay under "
            f"{loss.exponential_limit:g}"
        )


def _weighted_mean(
    loss: Distribution, paid: Floats, probability: Floats, log_weight: Floats
) -> float:
    tilted = special.softmax(np.log(probability) + log_weight)
    check_resolved(loss, probability, tilted)
    return float(tilted @ paid)


def _mean_beyond(loss: Distribution, threshold: float, layer: Layer | None) -> float:
    if not (chance := float(loss.survival(threshold))) > 0:
        raise InputError(f"No loss exceeds the threshold {threshold:g}. Take a lower one.")
    if layer is None:
        layer_mean(loss)  # which refuses an infinite mean
        return loss.upper_moment(1, threshold) / chance
    start, certain = max(threshold, layer.attach), float(layer.payout(threshold))
    if start >= layer.top:
        return certain
    return certain + layer_mean(loss, Layer(start, layer.top - start, layer.share)) / chance


def _normal_esscher(loss: Normal, tilt: float, layer: Layer) -> float:
    """Below, inside and above the layer; in logarithms, since the weights can overflow."""
    ends = (np.array([layer.attach, layer.top]) - loss.mean) / loss.sd
    low, high = ends - tilt * loss.sd
    near, far = special.log_ndtr([-low, -high] if low > 0 else [high, low])
    log_inside = near + np.log1p(-np.exp(far - near))
    edges = np.exp(-0.5 * np.array([low, high]) ** 2 - log_inside) / np.sqrt(2 * np.pi)
    paid = [0.0, loss.sd * (edges[0] - edges[1] - low)]
    growth = tilt * (loss.mean - layer.attach) + (tilt * loss.sd) ** 2 / 2
    log_mass = [special.log_ndtr(ends[0]), growth + log_inside]
    if layer.limit < np.inf:
        paid.append(layer.limit)
        log_mass.append(tilt * layer.limit + special.log_ndtr(-ends[1]))
    return float(layer.share * special.softmax(log_mass) @ paid)
