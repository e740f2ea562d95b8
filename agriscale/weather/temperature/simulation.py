"""Joint daily temperatures, as they happen or under the conditional Esscher transform."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError
from agriscale.weather.copulas.fitting import Copula
from agriscale.weather.temperature.climate import Days, months_of
from agriscale.weather.temperature.innovations import (
    SCORE_STEP,
    SCORES,
    TILT_STEP,
    TILTS,
    quantile_table,
)
from agriscale.weather.temperature.model import TemperatureModel, as_days

LEAD_IN = 60  # days simulated before the first, so that it does not start from calm


def simulate_temperatures(
    models: Sequence[TemperatureModel],
    copula: Copula,
    days: ArrayLike,
    seasons: int,
    rng: np.random.Generator,
    theta: ArrayLike = 0.0,
) -> Floats:
    """Simulate consecutive `days` at each station, with innovations joined by the copula.

    Parameters
    ----------
    theta : float or array_like
        The market price of risk, per degree Celsius; 0 is the real world. Each day's law is
        weighted by ``exp(theta * temperature)``. Several values share their random numbers.

    Returns
    -------
    ndarray of shape (*theta.shape, seasons, stations, days), in degrees Celsius.
    """
    dates, thetas = as_days(days), as_floats(theta)
    calendar = np.arange(dates[0] - LEAD_IN, dates[-1] + 1)
    if len(calendar) != LEAD_IN + len(dates) or seasons < 1 or not np.isfinite(thetas).all():
        raise InputError("Give consecutive days, one or more seasons, and a finite theta.")
    if copula.dimension != len(models):
        raise InputError(f"Give {copula.dimension} models, one for each variable of the copula.")
    u = copula.sample(len(calendar) * seasons, rng).T.reshape(len(models), len(calendar), seasons)
    paths = _paths(models, calendar, special.ndtri(u), thetas.reshape(-1, 1, 1))
    return paths.transpose(1, 3, 2, 0).reshape(*thetas.shape, seasons, len(models), len(dates))


def _paths(models: Sequence[TemperatureModel], days: Days, scores: Floats, theta: Floats) -> Floats:
    """From normal scores (station, day, season) to temperatures (day, theta, station, season)."""
    climates, dynamics = [m.climate for m in models], [m.dynamics for m in models]
    mean = np.array([c.mean(days) for c in climates]).T[..., None]
    scale = np.array([c.scale(days) for c in climates]).T[..., None]
    is_winter = np.array([np.isin(months_of(days), c.shock_months) for c in climates]).T[..., None]
    thresholds = _by_lag([c.cold_thresholds for c in climates])
    cold_shocks = _by_lag([c.cold_shocks for c in climates])
    ar, ma, arch, garch = (
        _by_lag([getattr(d, name) for d in dynamics]) for name in ("ar", "ma", "arch", "garch")
    )
    omega, calm = np.array([[d.omega, d.variance] for d in dynamics]).T[..., None]
    quantiles = _Quantiles(models)

    shape = (len(theta), len(models), scores.shape[2])
    anomalies, shocks = [np.zeros(shape)] * len(ar), [np.zeros(shape)] * len(ma)
    squares, variances = [calm] * len(arch), [calm] * len(garch)
    result, today = np.empty((len(days) - LEAD_IN, *shape)), np.full(shape, np.inf)
    for day in range(len(days)):
        variance = omega + _weighted(arch, squares) + _weighted(garch, variances)
        sd = np.sqrt(variance)
        # A tilt of the temperature by theta tilts the innovation by theta times its sd in degrees.
        is_tilted = day >= LEAD_IN and theta.any()
        shock = sd * quantiles(scores[:, day], theta * scale[day] * sd if is_tilted else None)
        anomaly = shock + _weighted(ar, anomalies) + _weighted(ma, shocks)
        yesterday, today = today, mean[day] + scale[day] * anomaly
        if (jumps := cold_shocks * is_winter[day]).any():
            today = today + _weighted(jumps, [yesterday < limit for limit in thresholds])
        anomalies, shocks = [anomaly, *anomalies][: len(ar)], [shock, *shocks][: len(ma)]
        squares, variances = [shock**2, *squares][: len(arch)], [variance, *variances][: len(garch)]
        if day >= LEAD_IN:
            result[day - LEAD_IN] = today
    return result


class _Quantiles:
    """Each station's innovation at a normal score and a tilt, interpolated in its table."""

    def __init__(self, models: Sequence[TemperatureModel]) -> None:
        self._table = np.array([quantile_table(m.innovations) for m in models]).ravel()
        untilted_rows = np.arange(len(models))[:, None] * len(TILTS) + len(TILTS) // 2
        self._names = [m.name or f"model {number}" for number, m in enumerate(models)]
        self._starts = untilted_rows * len(SCORES)
        self._low, self._high = np.array([m.innovations.tilt_limits for m in models]).T[..., None]

    def __call__(self, scores: Floats, tilt: Floats | None) -> Floats:
        position = (scores - SCORES[0]) / SCORE_STEP
        column = position.astype(np.intp)
        at, share = self._starts + column, position - column
        if tilt is None:
            return self._along_row(at, share)
        self._check(tilt)
        position = tilt / TILT_STEP
        row = np.floor(position)
        at = at + row.astype(np.intp) * len(SCORES)
        below = self._along_row(at, share)
        return below + (position - row) * (self._along_row(at + len(SCORES), share) - below)

    def _along_row(self, at: np.ndarray, share: Floats) -> Floats:
        left = self._table.take(at)
        return left + share * (self._table.take(at + 1) - left)

    def _check(self, tilt: Floats) -> None:
        if (outside := (tilt <= self._low) | (tilt >= self._high)).any():
            place = tuple(np.argwhere(outside)[0])
            low, high = self._low[place[1], 0], self._high[place[1], 0]
            raise InputError(
                "The market price of risk is outside the range of the Esscher transform: times a "
                f"simulated day's standard deviation it gives {tilt[place]:.2f}, and the "
                f"innovations of {self._names[place[1]]} allow {low:.2f} to {high:.2f}. "
                "Bring it nearer to 0; 0.01 already warms a season by some tenths of a degree."
            )


def _by_lag(coefficients: Sequence[Floats]) -> Floats:
    """Each station's coefficients as (lag, station, 1), padded with zeros."""
    lags = max(map(len, coefficients))
    return np.array([np.pad(c, (0, lags - len(c))) for c in coefficients]).T[..., None]


def _weighted(weights: Floats, values: Sequence[np.ndarray]) -> Floats | float:
    return sum(weight * value for weight, value in zip(weights, values, strict=True))
