"""Erlang mixtures by EM, with the shapes searched and the number of components chosen by BIC.

Many samples and many starts advance together, each until it has converged by itself, so a fit
does not depend on what it is fitted beside.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from agriscale.actuarial.mixtures import ErlangMixture
from agriscale.arrays import Floats, Mask

VALUES_PER_COMPONENT = 5
_TOP_SHAPES = (0.04, 0.12, 0.35, 1.0)  # where the starts put the largest value, over `max_shape`
_RESCALINGS = np.array([1.0, 0.7, 0.85, 0.95, 1.05, 1.18, 1.4])
_TOLERANCE, _MOST_STEPS = 5e-4, 300  # the tolerance is of the log-likelihood


@dataclass
class _Fits:
    """A mixture for each row."""

    weights: Floats  # (row, component)
    shapes: Floats
    scale: Floats  # (row,)
    likelihood: Floats

    def take(self, rows: np.ndarray) -> "_Fits":
        return _Fits(*(array[rows] for array in vars(self).values()))

    def put(self, rows: np.ndarray, others: "_Fits") -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(others, name)

    def best_of(self, count: int) -> "_Fits":
        """From each run of `count` rows."""
        best = self.likelihood.reshape(-1, count).argmax(axis=1)
        return self.take(best + count * np.arange(len(best)))


def fit_mixtures(samples: Floats, max_components: int, max_shape: int) -> list[ErlangMixture]:
    """One for each row of positive values, with NaN for padding. BIC counts 2 a component.

    The likelihood is unbounded as the scale shrinks, so shapes stop at `max_shape`. Each component
    needs five distinct values in the sample, and the weight of half an observation.
    """
    count = np.isfinite(samples).sum(axis=1)
    distinct = 1 + (np.diff(np.sort(samples, axis=1), axis=1) > 0).sum(axis=1)
    least, chosen = np.full(len(samples), np.inf), {}
    for size in range(1, max_components + 1):
        rows = np.flatnonzero((size == 1) | (distinct >= size * VALUES_PER_COMPONENT))
        if not rows.size:
            break
        fits = _search(samples[rows], size, max_shape)
        bic = 2 * size * np.log(count[rows]) - 2 * fits.likelihood
        is_sound = fits.weights.min(axis=1) * count[rows] >= 0.5
        for at in np.flatnonzero(is_sound & (bic < least[rows])):
            order, least[rows[at]] = np.argsort(fits.shapes[at]), bic[at]
            chosen[rows[at]] = fits.weights[at, order], fits.shapes[at, order], fits.scale[at]
    return [ErlangMixture(*chosen[row]) for row in range(len(samples))]


def _search(samples: Floats, size: int, max_shape: int) -> _Fits:
    """The best of several starts, and then of its neighbours, until none is better."""
    ranked, count = np.sort(samples, axis=1), np.isfinite(samples).sum(axis=1)
    evenly, by_tail = (np.arange(size) + 0.5) / size, 1 - 0.6 * 0.2 ** np.arange(size)
    with_largest = np.r_[(np.arange(size - 1) + 0.5) / max(size - 1, 1), 1.0]
    levels = np.array([evenly, by_tail, with_largest] if size > 1 else [evenly])
    positions = (levels * (count[:, None, None] - 1)).round().astype(int)
    centres = ranked[np.arange(len(ranked))[:, None, None], positions]
    tops = max_shape * np.array(_TOP_SHAPES if size > 1 else _TOP_SHAPES[:1])
    scales = centres[:, :, None, -1:] / tops[:, None]
    shapes = np.ceil(centres[:, :, None] / scales).clip(1, max_shape).reshape(-1, size)
    starts = len(shapes) // len(samples)
    first = _Fits(np.full(shapes.shape, 1 / size), shapes, scales.ravel(), np.zeros(len(shapes)))
    best = _em(samples.repeat(starts, axis=0), first, max_shape).best_of(starts)

    moves, active = np.r_[np.eye(size), -np.eye(size)], np.arange(len(samples))
    while active.size:
        rows = active.repeat(len(moves))
        near = best.take(rows)
        near.shapes = (near.shapes + np.tile(moves, (len(active), 1))).clip(1, max_shape)
        near = _em(samples[rows], _em(samples[rows], near, None), max_shape).best_of(len(moves))
        better = near.likelihood > best.likelihood[active] + 20 * _TOLERANCE
        active = active[better]
        best.put(active, near.take(better))
    return best


def _em(samples: Floats, fits: _Fits, max_shape: int | None) -> _Fits:
    """Without `max_shape` the shapes stay as they are."""
    known = np.isfinite(samples)
    x = np.where(known, samples, 1.0)
    logs, active = np.log(x), np.arange(len(x))
    fits.likelihood[:] = -np.inf
    for step in range(_MOST_STEPS + 1):
        now = fits.take(active)
        belonging, likelihood = _expect(x[active], logs[active], known[active], now)
        fits.likelihood[active] = likelihood
        moving = likelihood > now.likelihood + _TOLERANCE
        if step == _MOST_STEPS or not moving.any():
            break
        active, now, belonging = active[moving], now.take(moving), belonging[moving]
        _maximise(x[active], logs[active], belonging, now, max_shape)
        now.likelihood = likelihood[moving]
        fits.put(active, now)
    return fits


def _expect(x: Floats, logs: Floats, known: Mask, fits: _Fits) -> tuple[Floats, Floats]:
    """Each value's share in each component, as (row, component, value), and the log-likelihood."""
    constant = np.log(fits.weights) - fits.shapes * np.log(fits.scale)[:, None]
    joint = (fits.shapes - 1)[..., None] * logs[:, None]
    joint += (constant - gammaln(fits.shapes))[..., None]
    top = joint.max(axis=1)
    np.exp(joint - top[:, None], out=joint)
    total = joint.sum(axis=1)
    joint *= (known / total)[:, None]
    return joint, (known * (top + np.log(total) - x / fits.scale[:, None])).sum(axis=1)


def _maximise(x: Floats, logs: Floats, belonging: Floats, fits: _Fits, most: int | None) -> None:
    held = belonging.sum(axis=2) + 1e-100
    fits.weights = held / held.sum(axis=1, keepdims=True)
    mean = np.einsum("rcv,rv->r", belonging, x) / held.sum(axis=1)
    if most is not None:
        # At a given scale, the best whole shape is the geometric mean over the scale, rounded up.
        mean_log = np.einsum("rcv,rv->rc", belonging, logs) / held
        ratios = np.exp(mean_log) / fits.scale[:, None]
        tried = np.ceil(ratios * _RESCALINGS[:, None, None]).clip(1, most)
        mean_shape = (fits.weights * tried).sum(axis=2)
        log_factorials = gammaln(np.arange(most + 1))[tried.astype(int)]
        gain = (fits.weights * (tried * mean_log - log_factorials)).sum(axis=2)
        gain -= mean_shape * (1 + np.log(mean / mean_shape))
        fits.shapes = tried[gain.argmax(axis=0), np.arange(len(x))]
    fits.scale = mean / (fits.weights * fits.shapes).sum(axis=1)
