"""Bühlmann-Straub credibility with prior factors, on (region, year) tables that may have gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.actuarial.arguments import finite, positive
from agriscale.arrays import Floats, Ints, as_floats, known_mean, ratio
from agriscale.errors import InputError

__all__ = ["Credibility", "buhlmann_straub", "kmeans_groups"]

_FACTOR_RANGE = (0.01, 100.0)


@dataclass(frozen=True)
class Credibility:
    """``rate = credibility * own_mean + (1 - credibility) * a * collective``, by region."""

    rate: Floats
    credibility: Floats
    own_mean: Floats
    """NaN for a region with no experience, whose credibility is 0."""
    collective: float
    between_variance: float
    within_variance: float
    unfloored_between_variance: float
    """The estimate before a negative one was raised to 0. NaN if only one region has experience."""


def buhlmann_straub(
    loss_cost: ArrayLike, exposure: ArrayLike | None = None, a: ArrayLike = 1.0, b: ArrayLike = 1.0
) -> Credibility:
    """Credibility rates from the unbiased estimators of the two variances.

    Without `exposure` this is Bühlmann's model. A region's mean is `a` times its risk level, and
    its variance is ``a / (b * exposure)`` times the process variance: with those factors, by
    region, it is one of the two modified models. A missing loss cost, or an exposure that is
    missing or zero, is a year without experience.
    """
    x = as_floats(loss_cost)
    size = np.ones(x.shape) if exposure is None else as_floats(exposure)
    if x.ndim != 2 or size.shape != x.shape:
        raise InputError(
            f"loss_cost and exposure must both be (region, year), got {x.shape} and {size.shape}."
        )
    if (size < 0).any() or np.isinf(x).any() or np.isinf(size).any():
        raise InputError("An exposure is negative, or a value infinite. Correct it, or give NaN.")
    if {np.shape(a), np.shape(b)} - {(), (len(x),)}:
        raise InputError(f"a and b each need one value, or one for each of {len(x)} regions.")
    level, precision = (np.broadcast_to(f, len(x)) for f in (positive("a", a), positive("b", b)))
    known = np.isfinite(x) & (size > 0)
    weights = np.where(known, (level * precision)[:, None] * size, 0.0)
    y, held = np.where(known, x, 0.0) / level[:, None], weights.sum(axis=1)
    if not (repeats := known.sum() - np.count_nonzero(held)):
        raise InputError(
            "No region has two years of experience, so the variance within regions cannot be "
            "estimated. Give more years."
        )
    own = np.nan_to_num(ratio((weights * y).sum(axis=1), held))
    within = float((weights * (y - own[:, None]) ** 2).sum() / repeats)
    overall, others = float(held @ own / held.sum()), np.count_nonzero(held) - 1
    spread = held @ (own - overall) ** 2 - others * within
    estimate = float(spread / (held @ (1 - held / held.sum()))) if others else np.nan
    between = estimate if estimate > 0 else 0.0
    trust = np.nan_to_num(ratio(held * between, held * between + within))
    collective = float(trust @ own / trust.sum()) if trust.any() else overall
    rate = level * (trust * own + (1 - trust) * collective)
    own_mean = np.where(held > 0, level * own, np.nan)
    return Credibility(rate, trust, own_mean, collective, between, within, estimate)


def kmeans_groups(values: ArrayLike, count: int) -> Ints:
    """Each value's group, from 0 for the lowest, at the exact least sum of squares.

    Equal values stay together, so there may be fewer than `count` groups.
    """
    if count < 1:
        raise InputError(f"count must be 1 or more, got {count}.")
    points, position, repeats = np.unique(
        finite("values", values), return_inverse=True, return_counts=True
    )
    if count >= len(points):
        return position
    sizes, sums = (np.r_[0, np.cumsum(v)] for v in (repeats, repeats * (points - points.mean())))
    # The best of k groups over the first n points extends the best of k - 1. The last group's
    # start never falls as n grows, so each middle n halves the starts that others need to try.
    explained, starts = np.r_[-np.inf, sums[1:] ** 2 / sizes[1:]], []
    for _ in range(count - 1):
        best, start = np.full(len(sums), -np.inf), np.zeros(len(sums), int)
        pending = [(1, len(points), 0, len(points))]
        while pending:
            low, high, first, last = pending.pop()
            if low <= high:
                n = (low + high) // 2
                tried = slice(first, min(last, n - 1) + 1)
                gain = explained[tried] + (sums[n] - sums[tried]) ** 2 / (sizes[n] - sizes[tried])
                best[n], start[n] = gain.max(), first + gain.argmax()
                pending += [(low, n - 1, first, start[n]), (n + 1, high, start[n], last)]
        explained = best
        starts.append(start)
    cuts = [len(points)]
    for start in reversed(starts):
        cuts.insert(0, start[cuts[0]])
    return np.searchsorted(cuts, position, side="right")


def prior_factors(mean: Floats, variance: Floats, group: Ints) -> tuple[Floats, Floats]:
    """`a` and `b` from each region's mean and its variance at unit exposure, pooled by group.

    A region's own mean as its `a` would leave credibility nothing to do, and its own variance
    would give lucky regions the most weight. Where a group shows nothing, the factors are 1.
    """

    def relative(values: Floats) -> Floats:
        by_group = [known_mean(values[group == each]) for each in range(group.max() + 1)]
        return ratio(np.r_[by_group, np.nan][group], known_mean(values))

    a, spread = relative(mean), relative(variance)
    b = ratio(a, spread)
    return np.nan_to_num(a, nan=1).clip(*_FACTOR_RANGE), np.nan_to_num(b, nan=1).clip(
        *_FACTOR_RANGE
    )
