"""Model-based annealing random search, with the schedules of Fan, Tan and Zhang (2023)."""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError
from agriscale.search.polish import polish_best
from agriscale.search.tracker import Minimum, Tracker

_COLDEST = 1e-12


def mars(
    objective: Callable[[Floats], Any],
    bounds: ArrayLike,
    *,
    evaluations: int = 20_000,
    seed: int | list[int] = 0,
    start: ArrayLike | None = None,
    spread: float | None = None,
    polish: float = 0.0,
    vectorized: bool = False,
) -> Minimum:
    """Minimise a function over a box.

    Step k draws ``max(4, floor(k^0.502))`` points from independent normals truncated to the box.
    It then moves their means and variances a share ``(k + 100)^-0.501`` of the way to those of
    the Boltzmann distribution at the temperature ``|best value| / ln(1 + k)``.

    Parameters
    ----------
    objective : callable
        Takes a point and returns a number; with `vectorized`, takes (points, dimensions) and
        returns a number for each.
    bounds : array_like of shape (dimensions, 2)
        The least and greatest value of each coordinate.
    evaluations : int
        The most points to evaluate.
    start, spread : optional
        The first means and standard deviation: by default the box's centre and half its widths.
    polish : float
        The share of the evaluations left for a local search from the best point. 0 is plain MARS.
    """
    box = as_floats(bounds)
    if (
        box.ndim != 2
        or box.shape[1] != 2
        or not (np.isfinite(box).all() and (np.diff(box) > 0).all())
    ):
        raise InputError(
            "bounds must be finite (low, high) pairs with low < high, one a dimension."
        )
    if evaluations < 1 or not 0 <= polish < 1 or not (spread is None or spread > 0):
        raise InputError("Give evaluations from 1, polish from 0 to under 1, and spread above 0.")
    low, high = box.T
    mean = box.mean(axis=1) if start is None else as_floats(start)
    if mean.shape != low.shape or not ((low <= mean) & (mean <= high)).all():
        raise InputError("start must be a point inside the bounds.")

    batch = objective if vectorized else lambda points: np.array([objective(x) for x in points])
    tracker, rng = Tracker(batch, low, high, mean), np.random.default_rng(seed)
    tracker.evaluate(mean[None])
    deviation = (high - low) / 2 if spread is None else np.full(len(low), spread)
    _anneal(tracker, mean, deviation**2, int(evaluations * (1 - polish)), rng)
    if polish:
        polish_best(tracker, spread or float(np.mean(high - low)) / 20, evaluations, rng)
    return Minimum(tracker.x, tracker.value, tracker.evaluations)


def _anneal(
    tracker: Tracker, mean: Floats, variance: Floats, budget: int, rng: np.random.Generator
) -> None:
    least_variance = (1e-14 * (tracker.high - tracker.low)) ** 2
    for step in count(1):
        size = max(4, int(step**0.502))
        if tracker.evaluations + size > budget:
            return
        deviation = np.sqrt(variance)
        below, above = (
            ndtr((tracker.low - mean) / deviation),
            ndtr((tracker.high - mean) / deviation),
        )
        standard = ndtri(below + (above - below) * rng.random((size, len(mean)))).clip(-8, 8)
        points = (mean + deviation * standard).clip(tracker.low, tracker.high)
        values = tracker.evaluate(points)
        if not np.isfinite(values.min()):
            continue
        temperature = max(abs(tracker.value), _COLDEST) / np.log1p(step)
        # Boltzmann over sampling density, in logs; what all the points share cancels.
        log_weight = (values.min() - values) / temperature + 0.5 * (standard**2).sum(axis=1)
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        gain = (step + 100) ** -0.501
        moved = mean + gain * (weight @ points - mean)
        variance = (1 - gain) * (variance + (mean - moved) ** 2) + gain * weight @ (
            points - moved
        ) ** 2
        mean, variance = moved, np.maximum(variance, least_variance)
