"""How droughts strike together: a Gaussian factor model, fitted by matching moments.

A district is in drought when ``W = sqrt(rho) * F + sqrt(1 - rho) * noise`` is under the quantile of
its probability. `F` is common to all districts, and follows an AR(1) over the years. Its yield has
the normal score ``S = sqrt(r) * G + sqrt(1 - r) * noise``, with a second common factor `G`; in a
drought, ``c * depth + sqrt(1 - c**2) * S``, where `depth` is W's normal score among droughts.
So wide droughts are deep, and yet each district keeps its own distribution exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from agriscale.arrays import Floats

_FACTOR = np.linspace(-6, 6, 241)
_MASS = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()
_SHARES = (np.arange(200) + 0.5) / 200
_MOST_PERSISTENCE = 0.95


@dataclass(frozen=True)
class Dependence:
    drought_correlation: float  # rho
    persistence: float  # the correlation of F from one year to the next
    severity_link: float  # c
    yield_correlation: float  # r


def fit_dependence(
    drought: Floats, scores: Floats, weights: Floats, given: dict[str, float]
) -> Dependence:
    """Match the record, but for the parameters that are `given`.

    `drought` and `scores`, the standardised yields of drought years, are (district, year), in
    consecutive years and NaN where unknown. A district counts by its weight.
    """
    known = np.isfinite(drought)
    frequency = np.nansum(drought, axis=1) / np.maximum(known.sum(axis=1), 1)
    weight = known * (weights / weights.sum())[:, None]
    surprise = weight * np.nan_to_num(drought - frequency[:, None])
    extent = surprise.sum(axis=0)

    def expected(correlation: float) -> tuple[Floats, Floats]:
        """Given each value of a factor: every district's surprise, and every year's extent."""
        shifts = _chance(frequency[:, None], correlation) - frequency[:, None]
        return shifts, weight.T @ shifts

    def within_years(correlation: float) -> float:
        shifts, extents = expected(correlation)
        return float(((extents**2).sum(axis=0) - (weight**2).sum(axis=1) @ shifts**2) @ _MASS)

    def across_years(correlation: float) -> float:
        extents = expected(correlation)[1]
        return float((extents[1:] * extents[:-1]).sum(axis=0) @ _MASS)

    rho = given.get("drought_correlation")
    if rho is None:
        rho = _solve(within_years, (extent**2).sum() - (surprise**2).sum(), 1.0)
    persistence = given.get("persistence")
    if persistence is None:
        lagged = _solve(across_years, extent[1:] @ extent[:-1], _MOST_PERSISTENCE * rho)
        persistence = lagged / rho if rho else 0.0

    usual = float(np.clip(weights @ frequency / weights.sum(), 1e-3, 1 - 1e-3))
    depth, depth_product = _depth_in_pairs(usual, rho)
    score, score_product = _scores_in_pairs(np.where(drought == 1, scores, np.nan), weight)
    link = given.get("severity_link")
    if link is None:
        link = float(np.clip(score / depth, 0, 1)) if depth < -0.02 else 0.0
    rest = (score_product - link**2 * depth_product) / (1 - link**2) if link < 1 else 0.0
    return Dependence(
        rho, persistence, link, given.get("yield_correlation", float(np.clip(rest, 0, 1)))
    )


def _chance(probability: Floats | float, correlation: float) -> Floats:
    """Of a drought, at each value of the factor."""
    spread = max(np.sqrt(1 - correlation), 1e-9)
    return ndtr((ndtri(probability) - np.sqrt(correlation) * _FACTOR) / spread)


def _solve(moment: Callable[[float], float], observed: float, most: float) -> float:
    if observed <= 1e-12 or most <= 0:
        return 0.0
    if observed >= moment(most):
        return most
    return float(brentq(lambda value: moment(value) - observed, 0, most, xtol=1e-6))


def _depth_in_pairs(probability: float, correlation: float) -> tuple[float, float]:
    """For two districts that are both in drought: the mean depth, and the mean product."""
    chance = np.maximum(_chance(probability, correlation), 1e-300)
    noise = ndtri(chance[:, None] * _SHARES)
    latent = np.sqrt(correlation) * _FACTOR[:, None] + np.sqrt(1 - correlation) * noise
    depth = ndtri(np.clip(ndtr(latent) / probability, 1e-12, 1 - 1e-12)).mean(axis=1)
    both = _MASS * chance**2
    return float(both @ depth / both.sum()), float(both @ depth**2 / both.sum())


def _scores_in_pairs(scores: Floats, weight: Floats) -> tuple[float, float]:
    """The same two figures for the yields of the record."""
    weight = weight * np.isfinite(scores)
    weighted = weight * np.nan_to_num(scores)

    def over_pairs(one: Floats, other: Floats) -> float:
        return float(one.sum(axis=0) @ other.sum(axis=0) - (one * other).sum())

    if (pairs := over_pairs(weight, weight)) <= 1e-12:
        return 0.0, 0.0
    return over_pairs(weighted, weight) / pairs, over_pairs(weighted, weighted) / pairs
