"""Bringing simulated seasons to the mean, spread and correlations of the observed ones.

Daily models are joined by one day's innovations, yet a warm year is warm everywhere: over a season,
real stations move together far more than simulated ones, and the spread of a book is understated.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, Mask, as_floats, known_mean
from agriscale.errors import InputError

FEWEST_SEASONS = 10
_MOST_AT_FLOOR = 0.1  # an index that is often zero cannot be moved along a straight line


@dataclass(frozen=True, eq=False)
class SeasonCorrection:
    """``target + ((index - centre) / spread) @ mixing * target_spread``, kept above `floor`."""

    corrected: Mask  # the other stations are left as they are
    centre: Floats
    spread: Floats
    mixing: Floats
    target: Floats
    target_spread: Floats
    floor: float

    def apply(self, indices: ArrayLike, *, mix: bool = True) -> Floats:
        """Correct indices of shape (..., stations). Without `mix`, correlations are kept."""
        result = as_floats(indices).copy()
        scores = (result[..., self.corrected] - self.centre) / self.spread
        moved = self.target + (scores @ self.mixing if mix else scores) * self.target_spread
        result[..., self.corrected] = np.maximum(moved, self.floor)
        return result


def fit_correction(
    simulated: ArrayLike, observed: ArrayLike, floor: float = -np.inf
) -> SeasonCorrection:
    """The linear map that changes simulated seasons least while giving them the observed moments.

    Both arrays are (seasons, stations); `observed` is free of trend and may have gaps. `floor` is 0
    for degree days. A station is left alone if it has under ten seasons, or if its index is at the
    floor in more than a tenth of them.
    """
    model, record, chosen = _checked(simulated, observed, floor)
    model, record = model[:, chosen], record[:, chosen]
    own = correlations(model)
    root, inverse_root = _power(own, 0.5), _power(own, -0.5)
    mixing = (
        inverse_root @ _power(root @ _target_correlations(own, record) @ root, 0.5) @ inverse_root
    )
    moments = known_mean(record, 0), np.nanstd(record, axis=0, ddof=1)
    return SeasonCorrection(chosen, model.mean(axis=0), model.std(axis=0), mixing, *moments, floor)


def held_out_spread(
    simulated: ArrayLike, observed: ArrayLike, floor: float = -np.inf
) -> dict[str, tuple[float, float]]:
    """How far observed seasons lie from the mean, in simulated standard deviations (root mean
    square; 1 is right), before the correction and after one fitted without that season.

    It is given for single ``stations``, for their ``average``, and for their ``differences`` from
    the average, which are what a hedge leaves behind. It is empty if nothing can be corrected.
    """
    model, record, chosen = _checked(simulated, observed, floor)
    model, record = model[:, chosen], record[:, chosen]
    whole, count = np.flatnonzero(np.isfinite(record).all(axis=1)), int(chosen.sum())
    if not (count and len(whole)):
        return {}
    views = {"stations": np.eye(count), "average": np.full((1, count), 1 / count)}
    views |= {"differences": np.eye(count) - 1 / count} if count > 1 else {}
    own, squares = correlations(model), {name: np.zeros(2) for name in views}
    daily = model.mean(axis=0), model.std(axis=0), own
    for season in whole:
        rest = np.delete(record, season, axis=0)
        refit = (
            known_mean(rest, 0),
            np.nanstd(rest, axis=0, ddof=1),
            _target_correlations(own, rest),
        )
        for at, (mean, spread, correlation) in enumerate((daily, refit)):
            for name, view in views.items():
                variance = np.diag((view * spread) @ correlation @ (view * spread).T)
                squares[name][at] += np.mean((view @ (record[season] - mean)) ** 2 / variance)
    return {name: tuple(np.sqrt(sums / len(whole)).tolist()) for name, sums in squares.items()}


def correlations(seasons: Floats) -> Floats:
    """Between columns, each pair over the rows that have both; NaN where there is no telling."""
    matrix = np.eye(seasons.shape[1])
    for i, j in combinations(range(len(matrix)), 2):
        pair = seasons[:, [i, j]]
        pair = pair[np.isfinite(pair).all(axis=1)]
        is_known = len(pair) > 2 and np.ptp(pair, axis=0).all()
        matrix[i, j] = matrix[j, i] = np.corrcoef(pair.T).flat[1] if is_known else np.nan
    return matrix


def _checked(
    simulated: ArrayLike, observed: ArrayLike, floor: float
) -> tuple[Floats, Floats, Mask]:
    model, record = as_floats(simulated), as_floats(observed)
    if not (model.ndim == record.ndim == 2 and model.shape[1] == record.shape[1]):
        raise InputError(f"Give two (seasons, stations) arrays; got {model.shape}, {record.shape}.")
    if len(model) < 10 * model.shape[1] or not np.isfinite(model).all():
        raise InputError("Simulate ten or more seasons for each station, with none missing.")
    chosen = np.ones(model.shape[1], dtype=bool)
    for seasons in (model, record):
        known = np.isfinite(seasons).sum(axis=0)
        varies = (np.abs(seasons - known_mean(seasons, 0)) > 1e-9).sum(axis=0) > 1
        is_above = (seasons <= floor).sum(axis=0) <= _MOST_AT_FLOOR * known
        chosen &= (known >= FEWEST_SEASONS) & varies & is_above
    return model, record, chosen


def _target_correlations(own: Floats, record: Floats) -> Floats:
    """The observed correlations, shrunk towards the model's pattern at the observed level.

    A few seasons of many stations show combinations with almost no variance, which a hedge would
    exploit. So the pattern counts for as many seasons as there are stations.
    """
    count, seen = len(own), correlations(record)
    pairs = np.isfinite(seen) & ~np.eye(count, dtype=bool)
    if not pairs.any():
        return own
    level, wish = own[pairs].mean(), seen[pairs].mean()
    if wish >= level:
        pattern = 1 - (1 - own) * (1 - wish) / (1 - level)
    else:
        pattern = own + (wish - level) * (1 - np.eye(count))
    known = np.isfinite(record).astype(float)
    shared = known.T @ known
    blend = pattern + np.nan_to_num(seen - pattern) * shared / (shared + count)
    blend = _power(blend, 1)  # pairs taken over different seasons need not agree
    return blend / np.sqrt(np.outer(np.diag(blend), np.diag(blend)))


def _power(matrix: Floats, exponent: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 1e-10) ** exponent) @ axes.T
