"""The expected shortfall of a yield below a strike, ``E[max(strike - Y, 0)]``, in closed form.

Arguments broadcast against one another, and a missing one gives a missing result.
"""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["beta_shortfall", "gamma_shortfall", "matched_shortfall", "normal_shortfall"]

Negative = Literal["kept", "dropped", "floored"]
Family = Literal["normal", "normal-dropped", "normal-floored", "gamma", "beta"]
FAMILIES: tuple[Family, ...] = get_args(Family)
_NORMALS: dict[str, Negative] = {
    "normal": "kept",
    "normal-dropped": "dropped",
    "normal-floored": "floored",
}
_CERTAIN = 1e-7  # a yield whose deviation is under this share of its mean does not vary


def normal_shortfall(
    strike: ArrayLike, mean: ArrayLike, sd: ArrayLike, negative: Negative = "kept"
) -> Floats:
    """For a normal yield. `negative` says what becomes of a yield below zero.

    ``"kept"`` leaves it as it is, which is the ordinary put. ``"dropped"`` pays nothing on it, and
    ``"floored"`` counts it as a yield of zero: equations (3.8) and (3.20) of Ayberk (2015).

    >>> round(float(normal_shortfall(2.4, 1.8, 1.5**0.5, "floored")), 6)
    0.807643
    """
    if negative not in get_args(Negative):
        raise InputError(f'negative must be "kept", "dropped" or "floored", not {negative!r}.')
    strike, mean, sd = as_floats(strike), as_floats(mean), _positive("sd", sd)
    if negative == "kept":
        return _normal_put(strike, mean, sd)
    strike = np.maximum(strike, 0)
    floored = _normal_put(strike, mean, sd) - _normal_put(0.0, mean, sd)
    unpaid = strike * special.ndtr(-mean / sd) if negative == "dropped" else 0.0
    return np.maximum(floored - unpaid, 0)


def gamma_shortfall(strike: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> Floats:
    """For a gamma yield, whose mean is ``shape * scale``."""
    shape, scale = _positive("shape", shape), _positive("scale", scale)
    at = np.maximum(as_floats(strike), 0) / scale
    below = at * special.gammainc(shape, at) - shape * special.gammainc(shape + 1, at)
    return scale * np.maximum(below, 0)


def beta_shortfall(
    strike: ArrayLike, a: ArrayLike, b: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = 1.0
) -> Floats:
    """For the yield ``low + (high - low) * Beta(a, b)``."""
    a, b = _positive("a", a), _positive("b", b)
    width = _positive("high - low", as_floats(high) - as_floats(low))
    at = np.maximum(as_floats(strike) - as_floats(low), 0) / width
    inside = np.minimum(at, 1)
    below = at * special.betainc(a, b, inside) - a / (a + b) * special.betainc(a + 1, b, inside)
    return width * np.maximum(below, 0)


def matched_shortfall(
    family: Family,
    strike: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    upper: ArrayLike | None = None,
) -> Floats:
    """For the member of a family that has this mean and variance; NaN where none has.

    `family` is ``"normal"``, ``"normal-dropped"``, ``"normal-floored"``, ``"gamma"`` or
    ``"beta"``. The beta runs from 0 to `upper`, and needs ``variance < mean * (upper - mean)``.
    With no variance, the yield is its mean.
    """
    strike, mean = as_floats(strike), as_floats(mean)
    certain, parameters = _matched(family, mean, as_floats(variance), upper)
    if family == "gamma":
        value = gamma_shortfall(strike, *parameters)
    elif family == "beta":
        value = beta_shortfall(strike, *parameters)
    else:
        value = normal_shortfall(strike, parameters[0], parameters[1], _NORMALS[family])
    return np.where(certain, np.maximum(strike - mean, 0), value)[()]


def matched_quantile(
    family: Family, probability: Floats, mean: Floats, variance: Floats, upper: Floats | None = None
) -> Floats:
    """The quantiles of the same distribution. No yield is negative, whichever the normal."""
    certain, (first, second, *bounds) = _matched(family, mean, variance, upper)
    if family == "gamma":
        value = second * special.gammaincinv(first, probability)
    elif family == "beta":
        value = bounds[1] * special.betaincinv(first, second, probability)
    else:
        value = np.maximum(first + second * special.ndtri(probability), 0)
    return np.where(certain, mean, value)


def _matched(
    family: Family, mean: Floats, variance: Floats, upper: ArrayLike | None
) -> tuple[np.ndarray, tuple[Floats, ...]]:
    """Where the yield is certain, and elsewhere the parameters of the family's function."""
    if family not in FAMILIES:
        raise InputError(f"family must be one of {', '.join(FAMILIES)}, not {family!r}.")
    if (variance < 0).any():
        raise InputError("variance is negative; give the square of the standard deviation.")
    certain = (variance <= (_CERTAIN * mean) ** 2) & ((mean >= 0) | (family == "normal"))
    variance = np.where(certain | (variance == 0), np.nan, variance)
    if family in _NORMALS:
        return certain, (mean, np.sqrt(variance))
    positive = np.where(mean > 0, mean, np.nan)
    if family == "gamma":
        return certain, (positive**2 / variance, variance / positive)
    if upper is None:
        raise InputError("A beta needs upper, the greatest yield that there can be. Give it.")
    high = _positive("upper", upper)
    size = positive * (high - positive) / variance - 1
    size, share = np.where(size > 0, size, np.nan), positive / high
    return certain & (mean <= high), (size * share, size * (1 - share), np.zeros(()), high)


def _normal_put(strike: Floats | float, mean: Floats, sd: Floats) -> Floats:
    score = (strike - mean) / sd
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    return sd * np.maximum(score * special.ndtr(score) + density, 0)


def _positive(name: str, values: ArrayLike) -> Floats:
    if ((values := as_floats(values)) <= 0).any():
        raise InputError(f"{name} must be above 0, got {np.nanmin(values):g}. Correct it.")
    return values
