"""Distributions fitted to losses by maximum likelihood, and ranked by BIC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from agriscale.actuarial import distributions as families
from agriscale.actuarial.arguments import not_negative
from agriscale.actuarial.distributions import Distribution, Family
from agriscale.actuarial.erlang import VALUES_PER_COMPONENT, fit_mixtures
from agriscale.actuarial.mixtures import ErlangMixture, with_zeros
from agriscale.arrays import Floats, Mask
from agriscale.errors import InputError

__all__ = ["Fit", "fit_erlang_mixture", "rank_families"]

ERLANG = "erlang-mixture"


@dataclass(frozen=True)
class Fit:
    """Zeros are a probability of their own, which the likelihood and BIC include."""

    family: str
    positive: Family | ErlangMixture
    """The distribution of a loss that is not zero."""
    zero_share: float
    log_likelihood: float
    parameters: int
    bic: float

    @property
    def distribution(self) -> Distribution:
        return with_zeros(self.zero_share, self.positive)


def fit_erlang_mixture(losses: ArrayLike, max_components: int = 3, max_shape: int = 100) -> Fit:
    """The mixture of least BIC that EM finds. It needs five distinct losses above zero."""
    sample = not_negative("losses", losses)
    if sample.ndim != 1 or not can_be_fitted(sample):
        raise InputError(
            f"A fit needs one axis of losses, with {VALUES_PER_COMPONENT} distinct ones above "
            "zero. Price the sample as it stands."
        )
    if min(max_components, max_shape) < 1:
        raise InputError("max_components and max_shape must be 1 or more.")
    return fit_rows(sample[None], max_components, max_shape)[0]


def rank_families(losses: ArrayLike, max_components: int = 3, max_shape: int = 100) -> list[Fit]:
    """The Erlang mixture and the usual families, least BIC first.

    The beta, on 0 to 1, takes part only if every loss is under 1.
    """
    sample = not_negative("losses", losses)
    return beside_families(fit_erlang_mixture(sample, max_components, max_shape), sample)


def beside_families(erlang: Fit, sample: Floats) -> list[Fit]:
    fits = [
        _scored(name, estimate(sample[sample > 0]), 2, sample)
        for name, estimate in _ESTIMATORS.items()
        if name != "beta" or sample.max() < 1
    ]
    return sorted([erlang, *fits], key=lambda fit: fit.bic)


def can_be_fitted(losses: Floats) -> Mask:
    """For each row. Losses that differ only by rounding are not distinct."""
    ranked = np.sort(np.where(losses > 0, losses, np.nan), axis=-1)
    return (ranked[..., 1:] > ranked[..., :-1] * (1 + 1e-6)).sum(
        axis=-1
    ) + 1 >= VALUES_PER_COMPONENT


def fit_rows(losses: Floats, max_components: int, max_shape: int) -> dict[int, Fit]:
    """An Erlang mixture for each row that can have one. NaN is a missing loss."""
    rows = np.flatnonzero(can_be_fitted(losses))
    mixtures = fit_mixtures(np.where(losses > 0, losses, np.nan)[rows], max_components, max_shape)
    return {
        int(row): _scored(ERLANG, each, 2 * len(each.shapes), losses[row, np.isfinite(losses[row])])
        for row, each in zip(rows, mixtures, strict=True)
    }


def _scored(name: str, fitted: Family | ErlangMixture, parameters: int, sample: Floats) -> Fit:
    zeros = float(np.mean(sample == 0))
    likelihood = fitted.log_density(sample[sample > 0]).sum()
    likelihood -= len(sample) * (special.entr(zeros) + special.entr(1 - zeros))
    parameters += zeros > 0
    bic = parameters * np.log(len(sample)) - 2 * likelihood
    return Fit(name, fitted, zeros, float(likelihood), parameters, float(bic))


def _gamma(x: Floats) -> Family:
    shape, _, scale = stats.gamma.fit(x, floc=0)
    return families.Gamma(shape, scale)


def _weibull(x: Floats) -> Family:
    logs = np.log(x) - np.log(x).mean()
    shape = optimize.brentq(lambda k: special.softmax(k * logs) @ logs - 1 / k, 1e-4, 1e9)
    shift = special.logsumexp(shape * logs, b=1 / len(x)) / shape
    return families.Weibull(shape, np.exp(np.log(x).mean() + shift))


def _loglogistic(x: Floats) -> Family:
    centre, spread = stats.logistic.fit(np.log(x))
    return families.Loglogistic(1 / spread, np.exp(centre))


def _beta(x: Floats) -> Family:
    logs = np.array([np.log(x).mean(), np.log1p(-x).mean()])

    def misfit(log_shapes: Floats) -> tuple[float, Floats]:
        shapes = np.exp(log_shapes)
        slope = special.digamma(shapes) - special.digamma(shapes.sum()) - logs
        return special.betaln(*shapes) - shapes @ logs, shapes * slope

    size = x.mean() * (1 - x.mean()) / x.var() - 1
    start = np.log(size * np.array([x.mean(), 1 - x.mean()]))
    found = optimize.minimize(misfit, start, jac=True, bounds=[(-20, 40)] * 2, tol=1e-12)
    return families.Beta(*np.exp(found.x))


_ESTIMATORS: dict[str, Callable[[Floats], Family]] = {
    "gamma": _gamma,
    "weibull": _weibull,
    "beta": _beta,
    "loglogistic": _loglogistic,
    "lognormal": lambda x: families.Lognormal(np.log(x).mean(), np.log(x).std()),
    "normal": lambda x: families.Normal(x.mean(), x.std()),
}
