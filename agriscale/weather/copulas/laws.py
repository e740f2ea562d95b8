"""Lévy subordinators, and the two root generators, which are subordinators seen at time 1.

All arguments and results are logarithms: nested exponents leave the range of doubles at once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.errors import InputError

_NEGLIGIBLE = -37.0  # exp of this vanishes beside 1
_EXTREME_SHAPE = 70.0  # beyond exp(+-70), a gamma law is its own limit in double precision


class Subordinator(ABC):
    """A process V with ``E[exp(-t V(time))] = exp(-time * exponent(t))``."""

    @abstractmethod
    def log_exponent(self, log_t: Floats) -> Floats: ...

    @abstractmethod
    def log_inverse(self, log_y: Floats) -> Floats:
        """The t at which the exponent is y."""

    @abstractmethod
    def log_elasticity(self, log_y: Floats) -> Floats:
        """``t * exponent'(t) / exponent(t)`` at the t where the exponent is y."""

    @abstractmethod
    def log_draw(self, log_time: Floats, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def bell_factors(self, order: int, log_t: Floats) -> tuple[Floats, Floats, Floats]:
        """``c, log x, log y``: the partial Bell polynomial (n, k) of the exponent's absolute
        derivatives is ``c[n, k] * x**k * y**n``."""

    def is_one_jump(self, log_time: Floats) -> Mask:
        """Where the time is so short that all below this node moves as one."""
        return np.zeros(log_time.shape, dtype=bool)


@dataclass(frozen=True)
class Stable(Subordinator):
    """The exponent ``t**a``, with 0 < a <= 1. At 1 the node is no closer than its parent."""

    a: float

    def __post_init__(self) -> None:
        _require(0 < self.a <= 1, self, "0 < a <= 1")

    def log_exponent(self, log_t: Floats) -> Floats:
        return self.a * log_t

    def log_inverse(self, log_y: Floats) -> Floats:
        return log_y / self.a

    def log_elasticity(self, log_y: Floats) -> Floats:
        return np.full(log_y.shape, np.log(self.a))

    def log_draw(self, log_time: Floats, rng: np.random.Generator) -> Floats:
        a = self.a
        if a == 1:
            return log_time
        # Kanter's representation.
        angle = np.pi * (1 - rng.random(log_time.shape))
        rest = np.log(np.sin((1 - a) * angle) / rng.standard_exponential(log_time.shape))
        return np.log(np.sin(a * angle)) + (log_time - np.log(np.sin(angle)) + (1 - a) * rest) / a

    def bell_factors(self, order: int, log_t: Floats) -> tuple[Floats, Floats, Floats]:
        return _bell_numbers(order, self.a), np.log(self.a) + self.a * log_t, -log_t


@dataclass(frozen=True)
class Gamma(Subordinator):
    """The exponent ``a * log(1 + t / b)``. A smaller `a` binds the node more closely."""

    a: float
    b: float = 1.0

    def __post_init__(self) -> None:
        _require(0 < self.a < np.inf and 0 < self.b < np.inf, self, "a > 0 and b > 0")

    def log_exponent(self, log_t: Floats) -> Floats:
        scaled = log_t - np.log(self.b)
        floor = np.maximum(scaled, _NEGLIGIBLE)
        return np.log(self.a * _log1p_exp(floor)) + np.minimum(scaled - _NEGLIGIBLE, 0)

    def log_inverse(self, log_y: Floats) -> Floats:
        scaled = log_y - np.log(self.a)
        with np.errstate(over="ignore"):  # callers treat infinity as complete dependence
            z = np.exp(np.maximum(scaled, _NEGLIGIBLE))
        return z + np.log(-self.b * np.expm1(-z)) + np.minimum(scaled - _NEGLIGIBLE, 0)

    def log_elasticity(self, log_y: Floats) -> Floats:
        scaled = np.maximum(log_y - np.log(self.a), _NEGLIGIBLE)
        return np.log(-np.expm1(-np.exp(np.minimum(scaled, 10)))) - scaled

    def log_draw(self, log_time: Floats, rng: np.random.Generator) -> Floats:
        log_shape = log_time + np.log(self.a)
        shape = np.exp(np.clip(log_shape, -_EXTREME_SHAPE, _EXTREME_SHAPE))
        # Gamma(s) is Gamma(s + 1) * U**(1 / s), whose logarithm cannot underflow.
        draw = np.log(rng.standard_gamma(shape + 1) / self.b)
        draw -= rng.standard_exponential(shape.shape) / shape
        return draw + np.maximum(log_shape - _EXTREME_SHAPE, 0)

    def bell_factors(self, order: int, log_t: Floats) -> tuple[Floats, Floats, Floats]:
        log_shifted = np.log(self.b) + _log1p_exp(log_t - np.log(self.b))
        return _bell_numbers(order, 0.0), np.full(log_t.shape, np.log(self.a)), -log_shifted

    def is_one_jump(self, log_time: Floats) -> Mask:
        return log_time + np.log(self.a) < -_EXTREME_SHAPE


@dataclass(frozen=True)
class InverseGaussian(Subordinator):
    """The exponent ``a * (sqrt(2 t + b**2) - b)``. A smaller `a` binds the node more closely."""

    a: float
    b: float = 1.0

    def __post_init__(self) -> None:
        _require(0 < self.a < np.inf and 0 < self.b < np.inf, self, "a > 0 and b > 0")

    def log_exponent(self, log_t: Floats) -> Floats:
        # With w = 2t / b**2 this is a b w / (sqrt(1 + w) + 1), which does not cancel.
        log_w = log_t + np.log(2 / self.b**2)
        root = np.sqrt(1 + np.exp(np.minimum(log_w, 100)))
        return log_w - np.log((root + 1) / (self.a * self.b)) - np.maximum(log_w - 100, 0) / 2

    def log_inverse(self, log_y: Floats) -> Floats:
        log_r = log_y - np.log(self.a * self.b)
        return 2 * np.log(self.b) + log_r + _log1p_exp(log_r - np.log(2))

    def log_elasticity(self, log_y: Floats) -> Floats:
        r = np.exp(np.minimum(log_y - np.log(self.a * self.b), 100))
        return np.log(0.5 + 0.5 / (1 + r))

    def log_draw(self, log_time: Floats, rng: np.random.Generator) -> Floats:
        # The roots of Michael, Schucany and Haas are mean * exp(+-arccosh(1 + w)).
        log_w = np.log(rng.standard_normal(log_time.shape) ** 2 / (2 * self.a * self.b)) - log_time
        w = np.exp(np.minimum(log_w, 100))
        gap = np.log1p(w + np.sqrt(w * (w + 2))) + np.maximum(log_w - 100, 0)
        is_small = rng.random(log_time.shape) * (1 + np.exp(-gap)) <= 1
        return log_time + np.log(self.a / self.b) + np.where(is_small, -gap, gap)

    def bell_factors(self, order: int, log_t: Floats) -> tuple[Floats, Floats, Floats]:
        log_shift = np.log(self.b**2 / 2)
        log_shifted = log_shift + _log1p_exp(log_t - log_shift)
        return _bell_numbers(order, 0.5), np.log(self.a / 2**0.5) + log_shifted / 2, -log_shifted


@dataclass(frozen=True)
class Gumbel:
    """The root generator ``exp(-t**(1 / theta))``, with theta >= 1; 1 is independence."""

    theta: float

    def __post_init__(self) -> None:
        _require(1 <= self.theta < np.inf, self, "theta >= 1" + _ONLY_POSITIVE)


@dataclass(frozen=True)
class Clayton:
    """The root generator ``(1 + t)**(-1 / theta)``, with theta > 0."""

    theta: float

    def __post_init__(self) -> None:
        _require(0 < self.theta < np.inf, self, "theta > 0" + _ONLY_POSITIVE)


Law = Subordinator | Gumbel | Clayton
_ONLY_POSITIVE = " (for negative dependence, use a Gaussian or Student-t copula)"


def as_subordinator(law: Law) -> Subordinator:
    """A root generator is ``exp(-exponent(t))`` for this subordinator."""
    if isinstance(law, Gumbel):
        return Stable(1 / law.theta)
    return Gamma(1 / law.theta) if isinstance(law, Clayton) else law


def _require(holds: bool, law: Law, wish: str) -> None:
    if not holds:
        raise InputError(f"{law} is out of range. Choose {wish}.")


def _log1p_exp(x: Floats) -> Floats:
    """Several times faster than ``np.logaddexp(0, x)``."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _bell_numbers(order: int, power: float) -> Floats:
    """Generalised Stirling numbers, by a recursion that only adds. Power 0 gives Stirling's."""
    numbers = np.zeros((order + 1, order + 1))
    numbers[0, 0] = 1
    for n in range(order):
        numbers[n + 1, : n + 1] = (n - power * np.arange(n + 1)) * numbers[n, : n + 1]
        numbers[n + 1, 1:] += numbers[n, :-1]
    return numbers
