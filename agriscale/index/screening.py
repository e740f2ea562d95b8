"""Regressions for one region that choose among many weather indices by their correlation.

SR keeps the indices whose absolute correlation with the target reaches a threshold. PCASR screens
principal components instead. SPCAR takes the principal components of what SR keeps. The threshold
is the one with the least leave-one-out error, with scaling, screening and PCA redone without
each year. All years are left out at once, by updating sums rather than fitting again.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, Ints, Mask, as_floats
from agriscale.errors import InputError

__all__ = ["Screened", "fit_screened", "leave_one_out"]

SCREENINGS = ("sr", "pcasr", "spcar")
THRESHOLDS = np.arange(1, 21) / 20
FEWEST_YEARS = 5
_NOTHING = 1e-9  # a share of variance that is rounding error


@dataclass(frozen=True)
class Screened:
    """``prediction = intercept + indices @ coefficients``, in the units given."""

    intercept: float
    coefficients: Floats
    terms: int
    """How many slopes were fitted: indices, or components."""
    kept: Mask
    """The indices that take part."""
    threshold: float

    def __call__(self, indices: ArrayLike) -> Floats:
        return self.intercept + as_floats(indices) @ self.coefficients


def fit_screened(
    indices: ArrayLike, target: ArrayLike, method: str = "spcar", variance: float = 0.85
) -> Screened:
    """Fit (year, index) values to a (year,) target by "sr", "pcasr", "spcar" or "classical".

    Principal components are kept until they hold the share `variance`. Screening keeps at most
    half as many indices as there are years. The classical regression keeps all, and where they
    outnumber the years it takes the least standardised coefficients that fit.
    """
    x, y = _checked(indices, target, method, (*SCREENINGS, "classical"), variance)
    z, spread = _standardised(x)
    centred, kept, threshold = y - y.mean(), np.isfinite(spread), 0.0
    if method != "classical":
        screened_by = "pcasr" if method == "pcasr" else "sr"
        error = ((leave_one_out(x, y, screened_by, variance) - y[:, None]) ** 2).sum(axis=0)
        threshold = THRESHOLDS[error <= error.min() * (1 + _NOTHING)][-1]
    if method in ("sr", "spcar"):
        strength = _strength(z.T @ centred, len(y) * kept, centred @ centred)
        kept = strength >= threshold
        kept[_strongest(strength)[_most_kept(len(y)) :]] = False

    left, sizes, right = np.linalg.svd(z[:, kept], full_matrices=False)
    used = _leading(sizes**2, variance if method in ("pcasr", "spcar") else 1.0)
    along = left.T @ centred
    if method == "pcasr":
        used &= _strength(along, 1.0, centred @ centred) >= threshold
    slopes = np.zeros(x.shape[1])
    slopes[kept] = right[used].T @ (along[used] / sizes[used]) / spread[kept]
    intercept = float(y.mean() - x.mean(axis=0) @ slopes)
    return Screened(intercept, slopes, int(used.sum()), kept & used.any(), float(threshold))


def leave_one_out(
    indices: ArrayLike, target: ArrayLike, method: str = "sr", variance: float = 0.85
) -> Floats:
    """Each year's prediction from the others by "sr" or "pcasr", as (year, threshold).

    The thresholds are 0.05, 0.10 and so on to 1.
    """
    x, y = _checked(indices, target, method, ("sr", "pcasr"), variance)
    z, centred, n = _standardised(x)[0], y - y.mean(), len(y)
    # Without a year, each sum of products about the mean falls by `gain` times that year's product.
    gain = n / (n - 1)
    squares = (z**2).sum(axis=0) - gain * z**2
    squares[squares < _NOTHING * n] = 0
    cross = z.T @ centred - gain * z * centred[:, None]
    total = (centred @ centred - gain * centred**2)[:, None]
    total[total < _NOTHING * (centred @ centred)] = 0
    if method == "sr":
        strength = _strength(cross, squares, total)
        order = _strongest(strength)[:, : _most_kept(n)]
        strength, effects = np.take_along_axis(strength, order, 1), _in_turn(z, cross, order)
    else:
        along, effects = _by_component(z, centred, squares, cross, variance)
        strength = _strength(along, 1.0, total)
    passes = strength[..., None] >= THRESHOLDS
    return (y.mean() - centred / (n - 1))[:, None] + np.einsum("nk,nkt->nt", effects, passes)


def _in_turn(z: Floats, cross: Floats, order: Ints) -> Floats:
    """What each index adds to the left-out year's prediction, after the stronger ones.

    One Cholesky factor for each year serves every threshold, since the kept sets are nested.
    An index that the stronger ones already span adds nothing.
    """
    n, most = order.shape
    gain, own = n / (n - 1), np.take_along_axis(z, order, 1)
    gram = (z.T @ z)[order[:, :, None], order[:, None]] - gain * own[:, :, None] * own[:, None]
    beside = np.stack([np.take_along_axis(cross, order, 1), gain * own], axis=-1)
    factor = np.concatenate([gram, beside], axis=-1)
    for k in range(most):
        row = factor[:, k, k:] - (factor[:, None, :k, k] @ factor[:, :k, k:])[:, 0]
        factor[:, k, k:] = row / np.sqrt(np.where(row[:, :1] > _NOTHING * n, row[:, :1], np.inf))
    return factor[..., -2] * factor[..., -1]


def _by_component(
    z: Floats, centred: Floats, squares: Floats, cross: Floats, variance: float
) -> tuple[Floats, Floats]:
    """Without each year: the target along each component, and what that adds to the prediction."""
    n, p = z.shape
    gain, scale = n / (n - 1), 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
    own = z * scale
    if p <= n:
        gram = z.T @ z * scale[:, :, None] * scale[:, None] - gain * own[:, :, None] * own[:, None]
        sides = np.stack([cross * scale, gain * own], axis=1)
    else:  # the same components, from the smaller matrix of years by years
        others = ~np.eye(n, dtype=bool)
        rows = (z + z[:, None] / (n - 1)) * scale[:, None] * others[..., None]
        gram = rows @ rows.transpose(0, 2, 1)
        sides = np.stack([centred * others, gain * (rows @ own[..., None])[..., 0]], axis=1)
    values, vectors = np.linalg.eigh(gram)
    values, projected = values[:, ::-1].clip(0), (sides @ vectors)[..., ::-1]
    used = _leading(values, variance)
    size = np.where(used, values, np.inf)
    along = projected[:, 0] / np.sqrt(size) if p <= n else projected[:, 0] * used
    return along, along * projected[:, 1] / (np.sqrt(size) if p <= n else size)


def _leading(variances: Floats, share: float) -> Mask:
    """The fewest components, from the largest, that hold the share."""
    total = variances.sum(axis=-1, keepdims=True)
    before = np.cumsum(variances, axis=-1) - variances
    return (before < share * total) & (variances > _NOTHING**1.5 * total)


def _standardised(x: Floats) -> tuple[Floats, Floats]:
    """An index that never varies gets an infinite spread, and zeros."""
    spread = x.std(axis=0)
    spread = np.where(spread > _NOTHING * np.abs(x.mean(axis=0)), spread, np.inf)
    return (x - x.mean(axis=0)) / spread, spread


def _strength(cross: Floats, squares: ArrayLike, total: ArrayLike) -> Floats:
    """The absolute correlation, rounded so that copies of an index tie."""
    both = np.multiply(squares, total)
    return (np.abs(cross) / np.sqrt(np.where(both > 0, both, np.inf))).round(11)


def _strongest(strength: Floats) -> Ints:
    return np.argsort(-strength, axis=-1, kind="stable")


def _most_kept(n_years: int) -> int:
    return (n_years - 1) // 2


def _checked(
    indices: ArrayLike, target: ArrayLike, method: str, methods: tuple[str, ...], variance: float
) -> tuple[Floats, Floats]:
    x, y = as_floats(indices), as_floats(target)
    if method not in methods or not 0 < variance <= 1:
        raise InputError(
            f"method must be one of {', '.join(methods)}, and variance above 0 and at most 1; got "
            f"{method!r} and {variance}."
        )
    if x.ndim != 2 or y.shape != x.shape[:1] or len(y) < FEWEST_YEARS or not x.size:
        raise InputError(
            f"indices must be (year, index) and target (year,), with {FEWEST_YEARS} years or more; "
            f"got {x.shape} and {y.shape}."
        )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise InputError("Some index or target is missing. Leave those years out first.")
    return x, y
