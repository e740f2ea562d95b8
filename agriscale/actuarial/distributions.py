"""The usual families of distribution for a loss."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.actuarial.arguments import finite, positive
from agriscale.actuarial.quadrature import tail_nodes
from agriscale.arrays import Floats, as_floats

__all__ = ["Beta", "Distribution", "Gamma", "Loglogistic", "Lognormal", "Normal", "Weibull"]


class Distribution(ABC):
    """What the premium principles need to know of a loss."""

    @property
    def moment_limit(self) -> float:
        """``E[X**k]`` is finite for positive k below this."""
        return np.inf

    @property
    def exponential_limit(self) -> float:
        """``E[exp(t * X)]`` is finite for t below this."""
        return np.inf

    @abstractmethod
    def survival(self, x: ArrayLike) -> Floats:
        """``P(X > x)``."""

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Floats:
        """The least x with ``P(X <= x) >= probability``."""

    @abstractmethod
    def upper_moment(self, order: int, x: float) -> float:
        """``E[X**order; X > x]``, for orders 1 and 2."""

    @abstractmethod
    def scaled(self, factor: float) -> "Distribution":
        """The distribution of ``factor * X``."""

    @abstractmethod
    def nodes(self, kinks: Sequence[float] = ()) -> tuple[Floats, Floats]:
        """Values and probabilities that integrate any function that is smooth between `kinks`."""

    def tilted(self, weight: str, strength: float) -> "Distribution | None":
        """The distribution under a power or exponential weight, if it has a closed form."""
        return None

    def expectation(self) -> float:
        return self.upper_moment(1, -np.inf)

    def variance(self) -> float:
        if self.moment_limit <= 2:
            return np.inf
        return max(self.upper_moment(2, -np.inf) - self.expectation() ** 2, 0.0)


class Family(Distribution):
    """A continuous distribution whose two tails can each be inverted to full precision."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            (finite if name in ("mean", "mu") else positive)(name, value)

    @abstractmethod
    def log_density(self, x: Floats) -> Floats:
        """At values inside the support."""

    @abstractmethod
    def exceeded_with(self, probability: Floats) -> Floats:
        """The inverse of `survival`."""

    def nodes(self, kinks: Sequence[float] = ()) -> tuple[Floats, Floats]:
        beyond = self.survival(np.array(kinks, dtype=float))
        (low, low_mass), (high, high_mass) = tail_nodes(1 - beyond), tail_nodes(beyond)
        with np.errstate(over="ignore"):
            values = np.r_[self.quantile(low)[::-1], self.exceeded_with(high)]
        usable = np.isfinite(values)
        return values[usable], np.r_[low_mass[::-1], high_mass][usable]


def _log(x: ArrayLike) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0.0))


def normal_density(z: ArrayLike) -> Floats:
    return np.exp(-0.5 * np.square(np.clip(z, -40, 40))) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Normal(Family):
    mean: float
    sd: float

    def survival(self, x: ArrayLike) -> Floats:
        return special.ndtr((self.mean - as_floats(x)) / self.sd)

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.mean + self.sd * special.ndtri(probability)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.mean - self.sd * special.ndtri(probability)

    def log_density(self, x: Floats) -> Floats:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - np.log(self.sd * np.sqrt(2 * np.pi))

    def upper_moment(self, order: int, x: float) -> float:
        z = min(max((x - self.mean) / self.sd, -40.0), 40.0)
        beyond, edge = special.ndtr(-z), self.sd * normal_density(z)
        if order == 1:
            return float(self.mean * beyond + edge)
        return float((self.mean**2 + self.sd**2) * beyond + (2 * self.mean + self.sd * z) * edge)

    def variance(self) -> float:
        return self.sd**2

    def scaled(self, factor: float) -> "Normal":
        return Normal(factor * self.mean, factor * self.sd)

    def tilted(self, weight: str, strength: float) -> "Normal | None":
        shifted = Normal(self.mean + strength * self.sd**2, self.sd)
        return shifted if weight == "exponential" else None


@dataclass(frozen=True)
class Lognormal(Family):
    """`mu` and `sigma` are the mean and the standard deviation of the logarithm."""

    mu: float
    sigma: float

    @property
    def exponential_limit(self) -> float:
        return 0.0

    def survival(self, x: ArrayLike) -> Floats:
        return special.ndtr((self.mu - _log(x)) / self.sigma)

    def quantile(self, probability: ArrayLike) -> Floats:
        return np.exp(self.mu + self.sigma * special.ndtri(probability))

    def exceeded_with(self, probability: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri(probability))

    def log_density(self, x: Floats) -> Floats:
        return Normal(self.mu, self.sigma).log_density(np.log(x)) - np.log(x)

    def upper_moment(self, order: int, x: float) -> float:
        whole = np.exp(order * self.mu + (order * self.sigma) ** 2 / 2)
        return float(whole * special.ndtr((self.mu - _log(x)) / self.sigma + order * self.sigma))

    def scaled(self, factor: float) -> "Lognormal":
        return Lognormal(self.mu + np.log(factor), self.sigma)

    def tilted(self, weight: str, strength: float) -> "Lognormal | None":
        shifted = Lognormal(self.mu + strength * self.sigma**2, self.sigma)
        return shifted if weight == "power" else None


@dataclass(frozen=True)
class Gamma(Family):
    """The mean is ``shape * scale``."""

    shape: float
    scale: float

    @property
    def exponential_limit(self) -> float:
        return 1 / self.scale

    def survival(self, x: ArrayLike) -> Floats:
        return special.gammaincc(self.shape, np.maximum(x, 0.0) / self.scale)

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.scale * special.gammaincinv(self.shape, probability)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.scale * special.gammainccinv(self.shape, probability)

    def log_density(self, x: Floats) -> Floats:
        z = x / self.scale
        return (self.shape - 1) * np.log(z) - z - special.gammaln(self.shape) - np.log(self.scale)

    def upper_moment(self, order: int, x: float) -> float:
        whole = special.poch(self.shape, order) * self.scale**order
        return float(whole * special.gammaincc(self.shape + order, max(x, 0.0) / self.scale))

    def scaled(self, factor: float) -> "Gamma":
        return Gamma(self.shape, factor * self.scale)

    def tilted(self, weight: str, strength: float) -> "Gamma | None":
        if weight == "exponential":
            return Gamma(self.shape, self.scale / (1 - strength * self.scale))
        return Gamma(self.shape + strength, self.scale) if strength > -self.shape else None


@dataclass(frozen=True)
class Weibull(Family):
    shape: float
    scale: float

    @property
    def exponential_limit(self) -> float:
        return np.inf if self.shape > 1 else 1 / self.scale if self.shape == 1 else 0.0

    def _hazard(self, x: ArrayLike) -> Floats:
        return np.exp(np.minimum(self.shape * _log(as_floats(x) / self.scale), 700))

    def survival(self, x: ArrayLike) -> Floats:
        return np.exp(-self._hazard(x))

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.scale * (-special.log1p(-as_floats(probability))) ** (1 / self.shape)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.scale * (-np.log(probability)) ** (1 / self.shape)

    def log_density(self, x: Floats) -> Floats:
        return np.log(self.shape / x) + self.shape * np.log(x / self.scale) - self._hazard(x)

    def upper_moment(self, order: int, x: float) -> float:
        power = 1 + order / self.shape
        whole = self.scale**order * special.gamma(power)
        return float(whole * special.gammaincc(power, self._hazard(x)))

    def scaled(self, factor: float) -> "Weibull":
        return Weibull(self.shape, factor * self.scale)


@dataclass(frozen=True)
class Loglogistic(Family):
    shape: float
    scale: float

    @property
    def moment_limit(self) -> float:
        return self.shape

    @property
    def exponential_limit(self) -> float:
        return 0.0

    def survival(self, x: ArrayLike) -> Floats:
        return special.expit(-self.shape * _log(as_floats(x) / self.scale))

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.scale * np.exp(special.logit(probability) / self.shape)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.scale * np.exp(-special.logit(probability) / self.shape)

    def log_density(self, x: Floats) -> Floats:
        z = self.shape * np.log(x / self.scale)
        return np.log(self.shape / x) + z - 2 * np.logaddexp(0, z)

    def upper_moment(self, order: int, x: float) -> float:
        if (share := order / self.shape) >= 1:
            return np.inf
        whole = self.scale**order / np.sinc(share)
        return float(whole * special.betainc(1 - share, 1 + share, self.survival(x)))

    def scaled(self, factor: float) -> "Loglogistic":
        return Loglogistic(self.shape, factor * self.scale)


@dataclass(frozen=True)
class Beta(Family):
    """On the range from `bottom` to `top`."""

    a: float
    b: float
    top: float = 1.0
    bottom: float = 0.0

    def __post_init__(self) -> None:
        positive("a, b and top - bottom", [self.a, self.b, self.width])

    @property
    def width(self) -> float:
        return self.top - self.bottom

    def _position(self, x: ArrayLike) -> Floats:
        return np.clip((as_floats(x) - self.bottom) / self.width, 0, 1)

    def survival(self, x: ArrayLike) -> Floats:
        return special.betaincc(self.a, self.b, self._position(x))

    def quantile(self, probability: ArrayLike) -> Floats:
        return self.bottom + self.width * special.betaincinv(self.a, self.b, probability)

    def exceeded_with(self, probability: Floats) -> Floats:
        return self.bottom + self.width * special.betainccinv(self.a, self.b, probability)

    def log_density(self, x: Floats) -> Floats:
        z = self._position(x)
        inside = (self.a - 1) * np.log(z) + (self.b - 1) * np.log1p(-z)
        return inside - special.betaln(self.a, self.b) - np.log(self.width)

    def upper_moment(self, order: int, x: float) -> float:
        k = np.arange(order + 1)
        whole = self.width**k * special.poch(self.a, k) / special.poch(self.a + self.b, k)
        beyond = whole * special.betaincc(self.a + k, self.b, self._position(x))
        return float(beyond @ (special.comb(order, k) * self.bottom ** (order - k)))

    def scaled(self, factor: float) -> "Beta":
        return Beta(self.a, self.b, factor * self.top, factor * self.bottom)
