"""The multivariate weighted premium ``E[Z w(Y)] / E[w(Y)]``, where Y are auxiliary variables."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.actuarial.arguments import finite, one_of, positive
from agriscale.actuarial.distributions import Gamma, Lognormal, Normal, normal_density
from agriscale.actuarial.layers import Layer, divergence, layer_mean
from agriscale.actuarial.mixtures import Loss, as_distribution
from agriscale.actuarial.principles import WEIGHTS
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = [
    "bivariate_gamma_premium",
    "bivariate_lognormal_premium",
    "copula_premium",
    "normal_weighted_premium",
    "sample_weighted_premium",
]

COPULAS = ("gaussian", "clayton", "gumbel")
_SCORES = np.linspace(-7.5, 7.5, 376)  # further out, a probability rounds to 1
_STRONGEST_TAU = 0.95


def sample_weighted_premium(
    loss: ArrayLike,
    auxiliary: ArrayLike,
    weight: str,
    alpha: ArrayLike,
    alpha0: float = 0.0,
    layer: Layer | None = None,
) -> float:
    """On any sample: `loss` is (scenario,) and `auxiliary` (scenario, variable).

    `weight` is "linear" for ``alpha0 + alpha . y``, or "exponential" for the exponential of that.
    """
    one_of("weight", weight, ("linear", "exponential"))
    outcomes, others = finite("loss", loss), finite("auxiliary", auxiliary)
    others = others[:, None] if others.ndim == 1 else others
    slopes = np.atleast_1d(finite("alpha", alpha))
    if others.shape != (*outcomes.shape, *slopes.shape):
        raise InputError(
            f"auxiliary has shape {others.shape}. It needs a row for each of the {outcomes.size} "
            f"losses and a column for each of the {slopes.size} values of alpha."
        )
    line = finite("alpha0", alpha0) + others @ slopes
    weights = special.softmax(line) if weight == "exponential" else line
    if weights.min() < 0 or not weights.any():
        raise InputError(
            "The linear weight is negative in some scenario, or 0 in all. Raise alpha0, or take "
            "the exponential weight."
        )
    return float(np.average(outcomes if layer is None else layer.payout(outcomes), weights=weights))


def normal_weighted_premium(
    loss: Normal,
    auxiliary_mean: ArrayLike,
    covariance: ArrayLike,
    weight: str,
    alpha: ArrayLike,
    alpha0: float = 0.0,
    layer: Layer | None = None,
) -> float:
    """In closed form, for a loss and auxiliary variables that are jointly normal.

    `covariance` is that of the loss with each variable. The weights are those of
    :func:`sample_weighted_premium`; a linear one is not clipped where it is negative.
    """
    one_of("weight", weight, ("linear", "exponential"))
    named = {"alpha": alpha, "auxiliary_mean": auxiliary_mean, "covariance": covariance}
    slopes, means, covariances = (np.atleast_1d(finite(*item)) for item in named.items())
    if not slopes.shape == means.shape == covariances.shape:
        raise InputError("alpha, auxiliary_mean and covariance each need one value per variable.")
    shift = float(slopes @ covariances)
    if weight == "exponential":
        return layer_mean(Normal(loss.mean + shift, loss.sd), layer)
    shift /= float(positive("The mean weight, alpha0 + alpha . mean,", alpha0 + slopes @ means))
    if layer is None:
        return loss.mean + shift
    inside = loss.survival(layer.attach) - loss.survival(layer.top)
    return layer_mean(loss, layer) + float(layer.share * shift * inside)


def bivariate_lognormal_premium(
    loss: Lognormal, auxiliary: Lognormal, rho: float, weight: str, lam: float
) -> float:
    """For logarithms with the correlation `rho`, and the weights of `weighted_premium`."""
    one_of("weight", weight, WEIGHTS)
    finite("lam", lam)
    if not -1 <= rho <= 1:
        raise InputError(f"rho must lie between -1 and 1, got {rho}.")
    pull = rho * loss.sigma
    if weight == "power":
        return float(loss.expectation() * np.exp(lam * pull * auxiliary.sigma))
    if weight == "quantile":
        z = (auxiliary.mu - np.log(lam)) / auxiliary.sigma if lam > 0 else np.inf
        return float(loss.expectation() * np.exp(special.log_ndtr(z + pull) - special.log_ndtr(z)))
    if lam > 0:
        raise divergence("a lognormal variable has no exponential moment")
    values, probability = auxiliary.nodes()
    shifted = values * np.exp(pull * auxiliary.sigma)
    moments = [special.logsumexp(lam * y, b=probability) for y in (shifted, values)]
    return float(loss.expectation() * np.exp(moments[0] - moments[1]))


def bivariate_gamma_premium(
    alpha: float, beta: float, theta: float, weight: str, lam: float
) -> float:
    """Y is gamma with shape `alpha` and rate `beta`; the loss has shape `theta` and rate Y."""
    one_of("weight", weight, WEIGHTS)
    positive("alpha, beta and theta", [alpha, beta, theta])
    finite("lam", lam)
    shape, rate = alpha + lam * (weight == "power"), beta - lam * (weight == "exponential")
    if shape <= 1 or rate <= 0:
        raise divergence(
            f"under the weight, Y has shape {shape:g} and rate {rate:g}, where it needs a shape "
            "above 1 and a rate above 0"
        )
    premium = theta * rate / (shape - 1)
    if weight != "quantile":
        return premium
    fewer, chance = (float(Gamma(each, 1 / beta).survival(lam)) for each in (alpha - 1, alpha))
    if chance == 0:
        raise InputError(f"Y never exceeds the threshold {lam:g}. Take a lower one.")
    return premium * fewer / chance


def copula_premium(
    loss: Loss, weight: Loss, tau: float, copula: str = "gaussian", layer: Layer | None = None
) -> float:
    """For any distributions of the loss and of the weight ``w(Y)``, joined by a copula.

    `copula` is "gaussian", "clayton" or "gumbel", and `tau` its Kendall's tau. The double integral
    is taken on a grid of normal scores, and is good to about four digits for smooth margins.
    """
    one_of("copula", copula, COPULAS)
    if not (-_STRONGEST_TAU if copula == "gaussian" else 0) <= tau <= _STRONGEST_TAU:
        raise InputError(
            f"tau = {tau:g} is out of range: it must be at most {_STRONGEST_TAU} in size, and "
            "only the gaussian copula takes a negative one."
        )
    distribution, weights = as_distribution(loss), as_distribution(weight)
    net = layer_mean(distribution, layer)
    positive("The mean weight", layer_mean(weights))
    if tau == 0:
        return net
    levels, mass = special.ndtr(_SCORES), normal_density(_SCORES)
    given_loss = special.softmax(_log_copula_density(copula, tau) + np.log(mass), axis=1)
    relative = given_loss @ weights.quantile(levels)
    relative /= np.average(relative, weights=mass)
    outcomes = distribution.quantile(levels)
    paid = outcomes if layer is None else layer.payout(outcomes)
    if paid.min() < 0:
        return net + float(np.average(paid * (relative - 1), weights=mass))
    # As a multiple of the exact mean, so that the grid's errors at the layer's ends cancel.
    return net * float(np.average(relative, weights=mass * paid) if paid.any() else relative[-1])


def _log_copula_density(copula: str, tau: float) -> Floats:
    """On the grid, up to terms in the loss alone, which runs down the rows."""
    if copula == "gaussian":
        rho = np.sin(np.pi * tau / 2)
        return (_SCORES**2 - (_SCORES - rho * _SCORES[:, None]) ** 2 / (1 - rho**2)) / 2
    depth = -special.log_ndtr(_SCORES)
    if copula == "clayton":
        theta = 2 * tau / (1 - tau)
        both = np.logaddexp(theta * depth[:, None], theta * depth)
        return (1 + theta) * depth - (2 + 1 / theta) * (both + np.log1p(-np.exp(-both)))
    theta = 1 / (1 - tau)
    log_sum = np.logaddexp(theta * np.log(depth)[:, None], theta * np.log(depth))
    root = np.exp(log_sum / theta)
    own = depth + (theta - 1) * np.log(depth)
    return own - root + (1 / theta - 2) * log_sum + np.log(root + theta - 1)
