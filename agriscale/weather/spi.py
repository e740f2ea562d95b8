"""The standardised precipitation index: a gamma distribution for wet totals, and a mass at zero."""

import numpy as np
from scipy import special

from agriscale.arrays import Floats, ratio

PARAMETERS = ("shape", "scale", "dry_share")
FEWEST_YEARS, FEWEST_WET_YEARS = 10, 4
_FARTHEST = 3.09  # one year in a thousand; no record supports more


def fit_spi(totals: Floats) -> Floats:
    """Maximum-likelihood `PARAMETERS` of (year, place) totals, as a (place, 3) array.

    They are NaN for a place with too few years, too few wet ones, or no spread among them.
    """
    totals = np.asarray(totals, dtype=np.float64)
    wet = totals > 0
    n_years, n_wet = np.isfinite(totals).sum(axis=0), wet.sum(axis=0)
    mean = ratio(np.where(wet, totals, 0).sum(axis=0), n_wet)
    spread = np.log(mean) - ratio(np.log(np.where(wet, totals, 1)).sum(axis=0), n_wet)
    fits = (n_years >= FEWEST_YEARS) & (n_wet >= FEWEST_WET_YEARS) & (spread > 1e-8)
    spread = np.where(fits, spread, 1)
    # Newton's method on log(shape) - digamma(shape) = spread, from a start within 1.5%.
    shape = (3 - spread + np.sqrt((spread - 3) ** 2 + 24 * spread)) / (12 * spread)
    for _ in range(4):
        slope = 1 / shape - special.polygamma(1, shape)
        shape = shape - (np.log(shape) - special.digamma(shape) - spread) / slope
    parameters = np.stack([shape, mean / shape, 1 - ratio(n_wet, n_years)], axis=-1)
    return np.where(fits[:, None], parameters, np.nan)


def spi(totals: Floats, parameters: Floats) -> Floats:
    """The index of (year, place) totals. A total of zero takes the middle of the mass at zero."""
    shape, scale, dry = parameters.T
    wet = dry + (1 - dry) * special.gammainc(shape, np.maximum(totals, 0) / scale)
    return np.clip(special.ndtri(np.where(totals <= 0, dry / 2, wet)), -_FARTHEST, _FARTHEST)
