"""Percentile intervals from replicates, and how far their ends are from those of endless ones."""

import numpy as np
from scipy.special import betainc

from agriscale.arrays import Floats

_COLUMNS_AT_ONCE = 256


def interval(draws: Floats, level: float) -> Floats:
    """The low and high end for each column, over its known values."""
    return interval_with_errors(draws, level)[:2]


def interval_with_errors(draws: Floats, level: float) -> Floats:
    """The two ends for each column, then the Monte Carlo standard error of each."""
    shares = np.array([(1 - level) / 2, (1 + level) / 2])
    figures = np.full((4, draws.shape[1]), np.nan)
    for start in range(0, draws.shape[1] if len(draws) else 0, _COLUMNS_AT_ONCE):
        ordered = np.sort(np.ascontiguousarray(draws[:, start : start + _COLUMNS_AT_ONCE].T))
        counts = np.isfinite(ordered).sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            columns = np.flatnonzero(counts == count)
            known = ordered[columns, :count]
            figures[:2, start + columns] = np.quantile(known, shares, axis=1)
            figures[2:, start + columns] = [_quantile_error(known, share) for share in shares]
    return figures


def _quantile_error(ordered: Floats, share: float) -> Floats:
    """Maritz and Jarrett's: the spread of the order statistic if the draws were drawn again."""
    count = ordered.shape[1]
    below, above = share * (count + 1), (1 - share) * (count + 1)
    if min(below, above) < 1 - 1e-9:  # the true end lies past the last draw
        return np.full(len(ordered), np.nan)
    weights = np.diff(betainc(below, above, np.arange(count + 1) / count))
    mean = (weights * ordered).sum(axis=1, keepdims=True)
    return np.sqrt((weights * (ordered - mean) ** 2).sum(axis=1))
