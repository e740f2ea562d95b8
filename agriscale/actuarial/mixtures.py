"""Distributions made of parts: a sample, an Erlang mixture, and a loss that is often zero."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.actuarial.arguments import finite, not_negative, positive
from agriscale.actuarial.distributions import Distribution, Gamma
from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["ErlangMixture", "Sample", "with_zeros"]

Loss = Distribution | ArrayLike


def as_distribution(loss: Loss) -> Distribution:
    return loss if isinstance(loss, Distribution) else Sample(loss)


def _probabilities(weights: ArrayLike, count: int) -> Floats:
    given = not_negative("weights", weights)
    if given.shape != (count,) or not given.any():
        raise InputError(f"weights needs {count} numbers, not all 0; got shape {given.shape}.")
    return given / given.sum()


class Sample(Distribution):
    """Outcomes as they stand, equally likely unless `weights` says otherwise."""

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        outcomes = finite("The sample", values)
        if outcomes.ndim != 1:
            raise InputError(f"A sample needs one axis, got shape {outcomes.shape}.")
        mass = _probabilities(np.ones(len(outcomes)) if weights is None else weights, len(outcomes))
        order = np.argsort(outcomes[mass > 0], kind="stable")
        self.values, self.probabilities = outcomes[mass > 0][order], mass[mass > 0][order]

    def survival(self, x: ArrayLike) -> Floats:
        beyond = np.r_[1.0, np.cumsum(self.probabilities[::-1])[-2::-1].clip(0, 1), 0.0]
        return beyond[np.searchsorted(self.values, as_floats(x), side="right")]

    def quantile(self, probability: ArrayLike) -> Floats:
        reached = np.cumsum(self.probabilities)[:-1]
        return self.values[np.searchsorted(reached, as_floats(probability) - 1e-12)]

    def upper_moment(self, order: int, x: float) -> float:
        return float((self.probabilities * self.values**order)[self.values > x].sum())

    def variance(self) -> float:
        return float(self.probabilities @ (self.values - self.expectation()) ** 2)

    def scaled(self, factor: float) -> "Sample":
        return Sample(factor * self.values, self.probabilities)

    def nodes(self, kinks: Sequence[float] = ()) -> tuple[Floats, Floats]:
        return self.values, self.probabilities


class Mixture(Distribution):
    def __init__(self, weights: ArrayLike, parts: Sequence[Distribution]) -> None:
        self.weights, self.parts = _probabilities(weights, len(parts)), list(parts)

    @property
    def moment_limit(self) -> float:
        return min(part.moment_limit for part in self.parts)

    @property
    def exponential_limit(self) -> float:
        return min(part.exponential_limit for part in self.parts)

    def survival(self, x: ArrayLike) -> Floats:
        each = np.stack([part.survival(x) for part in self.parts], axis=-1)
        return np.minimum(each @ self.weights, 1.0)

    def quantile(self, probability: ArrayLike) -> Floats:
        each = np.array([part.quantile(probability) for part in self.parts])
        low, high, beyond = each.min(axis=0), each.max(axis=0), 1 - as_floats(probability)
        high = np.where(self.survival(low) <= beyond, low, high)  # an atom stays exact
        for _ in range(50):
            middle = (low + high) / 2
            reached = self.survival(middle) <= beyond
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def upper_moment(self, order: int, x: float) -> float:
        return float(self.weights @ [part.upper_moment(order, x) for part in self.parts])

    def scaled(self, factor: float) -> "Mixture":
        return Mixture(self.weights, [part.scaled(factor) for part in self.parts])

    def nodes(self, kinks: Sequence[float] = ()) -> tuple[Floats, Floats]:
        values, masses = zip(*(part.nodes(kinks) for part in self.parts), strict=True)
        weighted = [weight * mass for weight, mass in zip(self.weights, masses, strict=True)]
        return np.concatenate(values), np.concatenate(weighted)


class ErlangMixture(Mixture):
    """Gamma distributions with whole `shapes` and one `scale`."""

    def __init__(self, weights: ArrayLike, shapes: ArrayLike, scale: float) -> None:
        self.shapes, self.scale = np.atleast_1d(positive("shapes", shapes)), float(scale)
        if (self.shapes != self.shapes.round()).any():
            raise InputError(f"An Erlang mixture needs whole shapes, got {self.shapes}.")
        self._gammas = [Gamma(shape, self.scale) for shape in self.shapes.tolist()]
        super().__init__(weights, self._gammas)

    def __repr__(self) -> str:
        weights, shapes = self.weights.round(6).tolist(), self.shapes.astype(int).tolist()
        return f"ErlangMixture({weights=}, {shapes=}, scale={self.scale:.6g})"

    def log_density(self, x: Floats) -> Floats:
        each = np.stack([part.log_density(x) for part in self._gammas], axis=-1)
        return special.logsumexp(each, b=self.weights, axis=-1)

    def scaled(self, factor: float) -> "ErlangMixture":
        return ErlangMixture(self.weights, self.shapes, factor * self.scale)

    def tilted(self, weight: str, strength: float) -> Distribution | None:
        if weight != "exponential":
            return None
        growth = -np.log1p(-strength * self.scale)
        gained = self.weights * np.exp(growth * self.shapes - (growth * self.shapes).max())
        return ErlangMixture(gained, self.shapes, self.scale * np.exp(growth))


def with_zeros(share: float, otherwise: Distribution) -> Distribution:
    """A loss that is exactly 0 with the probability `share`."""
    if not 0 <= share < 1:
        raise InputError(f"The share of zeros must be at least 0 and under 1, got {share}.")
    return Mixture([share, 1 - share], [Sample([0.0]), otherwise]) if share else otherwise
