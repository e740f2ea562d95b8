"""An index as data: a formula of the weather alone that a spreadsheet can recompute."""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Ints, known_mean, ratio

_REGIONS_AT_ONCE = 2_000


@dataclass(frozen=True)
class Scaling:
    """``z = clip((feature - normal - drift * (year - base_year)) / spread, -limit, limit)``.

    The arrays are (region, feature). A feature that never varied has spread 0, and z = 0.
    """

    normal: Floats
    drift: Floats
    spread: Floats
    base_year: int
    limit: float = np.inf

    def __call__(self, weather: Floats, years: Ints, regions: slice = slice(None)) -> Floats:
        """Anomalies of (region, year, feature) weather."""
        normal, drift, spread = (a[regions, None] for a in (self.normal, self.drift, self.spread))
        anomaly = weather[regions] - normal
        if drift.any():
            anomaly -= drift * (years - self.base_year)[:, None]
        anomaly /= np.where(spread == 0, np.inf, spread)
        return np.clip(anomaly, -self.limit, self.limit, out=anomaly)


@dataclass(frozen=True)
class Formula:
    """``index = constant + sum_i linear_i z_i + sum_ij products_ij z_i z_j``."""

    scaling: Scaling
    constant: Floats  # (region,)
    linear: Floats  # (region, feature)
    products: Floats  # (feature, feature), upper triangular, the same in every region

    def __call__(self, weather: Floats, years: Ints) -> Floats:
        """The index by (region, year); NaN where any feature is missing."""
        index = np.empty(weather.shape[:2])
        for start in range(0, len(weather), _REGIONS_AT_ONCE):
            regions = slice(start, start + _REGIONS_AT_ONCE)
            z = self.scaling(weather, years, regions)
            slopes = self.linear[regions, None] + z @ self.products
            index[regions] = self.constant[regions, None] + np.einsum("rtf,rtf->rt", z, slopes)
        return index


def standardise(weather: Floats, years: Ints, *, detrend: bool) -> Scaling:
    """Each feature's mean and spread in each region, about a straight line in time if asked.

    Years that must play no part are NaN in `weather`.
    """
    known = np.isfinite(weather)
    base_year = int(years[known.any(axis=(0, 2))].max(initial=years[0]))
    normal, drift = known_mean(weather, axis=1), np.zeros(weather[:, 0].shape)
    residual = weather - normal[:, None]
    if detrend:
        time = np.where(known, (years - base_year)[:, None], np.nan)
        middle = known_mean(time, axis=1)
        time -= middle[:, None]
        drift = np.nan_to_num(ratio(known_mean(time * residual, 1), known_mean(time**2, 1)))
        residual -= drift[:, None] * time
        normal -= drift * middle
    spread = np.sqrt(known_mean(residual**2, axis=1))
    return Scaling(normal, drift, np.where(spread <= 1e-9 * abs(normal), 0.0, spread), base_year)


def single_feature(weather: Floats, years: Ints, *, detrend: bool) -> Formula:
    """The one feature in its own unit; with `detrend`, restated to the climate of the last year."""
    scaling, zeros = standardise(weather, years, detrend=detrend), np.zeros((len(weather), 1))
    as_is = replace(scaling, normal=zeros, spread=zeros + 1)
    return Formula(as_is, zeros[:, 0], zeros + 1, np.zeros((1, 1)))
