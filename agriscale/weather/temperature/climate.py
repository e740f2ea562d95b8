"""A station's trend, seasonality and winter shocks, and the seasonal size of its anomalies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agriscale.arrays import Floats, Ints, as_floats
from agriscale.weather.temperature.periods import YEAR, Band, wavelet_bands

Days = NDArray[np.datetime64]
COLD_SHARES = (0.05, 0.01)
_SCALE_PERIODS = (YEAR, YEAR / 2, YEAR / 3)
_WHITENING_LAGS = 3


@dataclass(frozen=True, eq=False)
class Climate:
    """Temperature is ``mean(day) + cold shocks + scale(day) * anomaly``, in degrees Celsius."""

    level: float  # on 1 January 2000
    trend: float  # a year
    periods: tuple[float, ...]  # in days
    waves: Floats  # a sine's and a cosine's coefficient for each period
    month_shocks: Floats  # January to December
    shock_months: tuple[int, ...]
    cold_thresholds: Floats
    cold_shocks: Floats  # added in the shock months after a day below each threshold
    log_variance: Floats

    def smooth_mean(self, days: Days) -> Floats:
        """The trend and the cycles."""
        return (
            self.level + self.trend * _time(days) / YEAR + _waves(days, self.periods) @ self.waves
        )

    def mean(self, days: Days) -> Floats:
        return self.smooth_mean(days) + self.month_shocks[months_of(days) - 1]

    def scale(self, days: Days) -> Floats:
        return np.exp(_scale_terms(days) @ self.log_variance / 2)

    def anomalies(self, days: Days, temperatures: Floats) -> Floats:
        cold = _after_cold(days, temperatures, self.shock_months, self.cold_thresholds)
        return (temperatures - self.mean(days) - cold @ self.cold_shocks) / self.scale(days)


def months_of(days: Days) -> Ints:
    return days.astype("datetime64[M]").astype(np.int64) % 12 + 1


def bridged(values: Floats) -> Floats:
    """Gaps crossed by straight lines, for filters that cannot skip a day."""
    known = np.isfinite(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def fit_climate(
    days: Days, temperatures: Floats, shock_months: Sequence[int], trend: bool
) -> tuple[Climate, list[Band]]:
    """Least squares on consecutive days. BIC chooses among the wavelets' periods and the shocks."""
    known = np.isfinite(temperatures)
    basic = np.c_[np.ones(len(days)), _time(days) / YEAR * trend, _waves(days, [YEAR])]
    outline = basic @ _solve(basic[known], temperatures[known])
    bands = wavelet_bands(np.where(known, temperatures, outline))
    periods = [YEAR, *(p for band in bands for p in band.periods if p != YEAR)]
    thresholds = np.quantile(temperatures[known], COLD_SHARES)

    months = months_of(days)[:, None] == np.arange(1, 13)
    cold = _after_cold(days, temperatures, shock_months, thresholds)
    terms = np.c_[basic[:, :2], _waves(days, periods), months, cold]
    january = 2 + 2 * len(periods)
    optional = [[at, at + 1] for at in range(4, january, 2)]
    optional += [[january + month - 1] for month in shock_months] + [[january + 12], [january + 13]]

    # Neighbouring days are far from independent, and plain least squares would keep every term
    # and mistake persistence for cold shocks. So the rows are weighted and whitened first.
    values = np.zeros(terms.shape[1])
    values[:january] = _solve(terms[known, :january], temperatures[known])
    for _ in range(3):
        residuals = temperatures - terms @ values
        log_variance = _fit_log_variance(_scale_terms(days)[known], residuals[known] ** 2)
        scale = np.exp(_scale_terms(days) @ log_variance / 2)
        rows = _whitened(np.c_[terms, temperatures] / scale[:, None], residuals / scale)
        values = _select(rows[:, :-1], rows[:, -1], optional)

    waves = values[2:january].reshape(-1, 2)
    kept = waves.any(axis=1)
    climate = Climate(
        level=float(values[0]),
        trend=float(values[1]) if trend else 0.0,
        periods=tuple(np.array(periods)[kept].tolist()),
        waves=waves[kept].ravel(),
        month_shocks=values[january:-2],
        shock_months=tuple(shock_months),
        cold_thresholds=thresholds,
        cold_shocks=values[-2:],
        log_variance=log_variance,
    )
    return climate, bands


def _time(days: Days) -> Floats:
    return (days - np.datetime64("2000-01-01")).astype(np.float64)


def _waves(days: Days, periods: Sequence[float]) -> Floats:
    angles = 2 * np.pi * _time(days)[:, None] / np.array(periods)
    return np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(days), -1)


def _scale_terms(days: Days) -> Floats:
    return np.c_[np.ones(len(days)), _waves(days, _SCALE_PERIODS)]


def _after_cold(days: Days, values: Floats, months: Sequence[int], thresholds: Floats) -> Floats:
    yesterday = np.r_[np.nan, values[:-1]][:, None]
    return ((yesterday < thresholds) & np.isin(months_of(days), months)[:, None]).astype(float)


def _solve(terms: Floats, target: Floats) -> Floats:
    return as_floats(np.linalg.lstsq(terms, target)[0])


def _fit_log_variance(terms: Floats, squares: Floats) -> Floats:
    """Fisher scoring of a normal likelihood."""
    values, projection = (
        np.r_[np.log(squares.mean()), np.zeros(terms.shape[1] - 1)],
        np.linalg.pinv(terms),
    )
    for _ in range(15):
        values += projection @ (squares * np.exp(-terms @ values) - 1)
    return values


def _whitened(table: Floats, residuals: Floats) -> Floats:
    """The rows less their autoregression, wherever all its days are known."""
    windows = np.lib.stride_tricks.sliding_window_view(residuals, _WHITENING_LAGS + 1)
    whole = np.isfinite(windows).all(axis=1)
    weights = np.r_[-_solve(windows[whole, :-1], windows[whole, -1]), 1]
    starts = np.flatnonzero(whole)
    return np.sum([weight * table[starts + lag] for lag, weight in enumerate(weights)], axis=0)


def _select(terms: Floats, target: Floats, optional: list[list[int]]) -> Floats:
    """Drop one group of columns after another while BIC falls. The first four always stay."""
    gram, moments, rows = terms.T @ terms, terms.T @ target, len(target)

    def fit(groups: list[list[int]]) -> tuple[float, Floats]:
        columns = [0, 1, 2, 3, *(column for group in groups for column in group)]
        values = np.zeros(len(gram))
        values[columns] = _solve(gram[np.ix_(columns, columns)], moments[columns])
        return rows * np.log(target @ target - values @ moments) + len(columns) * np.log(
            rows
        ), values

    while True:
        choices = [optional, *([g for g in optional if g is not out] for out in optional)]
        best = min(choices, key=lambda groups: fit(groups)[0])
        if best is optional:
            return fit(best)[1]
        optional = best
