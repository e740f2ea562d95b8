"""The whole model of one station's daily mean temperature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError, some
from agriscale.weather.temperature.climate import Climate, Days, fit_climate, months_of
from agriscale.weather.temperature.dynamics import Dynamics, fit_dynamics
from agriscale.weather.temperature.innovations import FAMILIES, Innovations, fit_innovations
from agriscale.weather.temperature.periods import Band

WINTER = (11, 12, 1, 2, 3)
_FEWEST_DAYS_A_MONTH = 60
_RUN_OF_DAYS = 4
_CELSIUS = (-90.0, 50.0)  # daily means on Earth
_LAGS_TESTED = 20


@dataclass(frozen=True, eq=False)
class TemperatureModel:
    """All that is needed to simulate a station."""

    climate: Climate
    dynamics: Dynamics
    innovations: Innovations
    name: str = ""  # for messages


@dataclass(frozen=True, eq=False)
class TemperatureFit:
    model: TemperatureModel
    residuals: Floats  # standardised, one for each day given; NaN at and just after a gap
    bands: list[Band]
    family_bic: dict[str, float]
    diagnostics: dict[str, float]
    not_converged: list[str]  # candidates that were left out of the choice


def fit_temperature(
    days: ArrayLike,
    temperatures: ArrayLike,
    *,
    trend: bool = True,
    shock_months: Sequence[int] = WINTER,
    max_arma: tuple[int, int] = (3, 2),
    max_garch: tuple[int, int] = (1, 1),
    families: Sequence[str] = FAMILIES,
) -> TemperatureFit:
    """Fit trend, shocks and seasonality, then ARMA-GARCH, then the law of the innovations.

    Parameters
    ----------
    days : array_like of dates
        In rising order. Days that are left out are gaps.
    temperatures : array_like
        Daily means in degrees Celsius, NaN where missing.
    shock_months : sequence of int
        The months that may have a shift of their own, and a shock after a very cold day.
    max_arma, max_garch : (int, int)
        The most lags to try: autoregressive and moving-average; of variances and of squares.
    """
    if not families or min(*max_arma, *max_garch) < 0 or set(shock_months) - set(range(1, 13)):
        raise InputError("Give one or more families, orders of 0 or more, and months from 1 to 12.")
    calendar, series, positions = on_calendar(days, temperatures)
    check_record(calendar, series)
    climate, bands = fit_climate(calendar, series, sorted(set(shock_months)), trend)
    dynamics, residuals, failed = fit_dynamics(
        climate.anomalies(calendar, series), max_arma, max_garch
    )

    z = residuals[np.isfinite(residuals)]
    laws = {family: fit_innovations(z, family) for family in families}
    bic = {family: float(score) for family, (_, score, converged) in laws.items() if converged}
    if not bic:
        raise InputError(f"The fit of {some(laws)} did not converge. Allow other families too.")
    law = laws[min(bic, key=bic.__getitem__)][0]
    return TemperatureFit(
        TemperatureModel(climate, dynamics, law),
        residuals[positions],
        bands,
        bic,
        _diagnose(z, dynamics, law),
        failed + [family for family in laws if family not in bic],
    )


def as_days(days: ArrayLike) -> Days:
    dates = np.asarray(days, dtype="datetime64[D]")
    if (
        dates.ndim != 1
        or not len(dates)
        or np.isnat(dates).any()
        or (dates[1:] <= dates[:-1]).any()
    ):
        raise InputError("days must be dates in rising order, each once. Sort them.")
    return dates


def on_calendar(days: ArrayLike, temperatures: ArrayLike) -> tuple[Days, Floats, np.ndarray]:
    """Every day from the first to the last, its temperature, and where the given days lie."""
    dates, values = as_days(days), as_floats(temperatures)
    if values.shape != dates.shape:
        raise InputError(f"Give one temperature a day: {len(dates)} days, shape {values.shape}.")
    calendar, positions = np.arange(dates[0], dates[-1] + 1), (dates - dates[0]).astype(np.int64)
    series = np.full(len(calendar), np.nan)
    series[positions] = values
    return calendar, series, positions


def check_record(calendar: Days, series: Floats) -> None:
    """Refuse a record of consecutive days that cannot be fitted."""
    if (wild := (series < _CELSIUS[0]) | (series > _CELSIUS[1])).any():
        raise InputError(
            f"{series[wild][0]:g} on {calendar[wild][0]} is no daily mean in degrees Celsius. "
            "Convert from Fahrenheit or kelvin, and mark missing days as missing."
        )
    in_a_run = (
        np.convolve(np.isfinite(series), np.ones(_RUN_OF_DAYS))[: len(series)] == _RUN_OF_DAYS
    )
    counts = np.bincount(months_of(calendar[in_a_run]), minlength=13)[1:]
    if counts.min() < _FEWEST_DAYS_A_MONTH:
        raise InputError(
            f"Month {counts.argmin() + 1} has {counts.min()} days that follow three known days, "
            f"and each needs {_FEWEST_DAYS_A_MONTH}. Give three or more whole years of days."
        )
    changes = np.diff(series)
    if np.mean(changes[np.isfinite(changes)] == 0) > 0.5:
        raise InputError("Most days repeat the day before. Give measured daily values.")


def _diagnose(z: Floats, dynamics: Dynamics, law: Innovations) -> dict[str, float]:
    from statsmodels.stats.diagnostic import acorr_ljungbox  # slow to import

    def ljung_box(series: Floats, *fitted: Floats) -> float:
        test = acorr_ljungbox(series, [_LAGS_TESTED], model_df=sum(map(len, fitted)))
        return float(test["lb_pvalue"].iloc[0])

    return {
        "skewness": float(stats.skew(z)),
        "excess_kurtosis": float(stats.kurtosis(z)),
        "ljung_box_p": ljung_box(z, dynamics.ar, dynamics.ma),
        "ljung_box_squares_p": ljung_box(z**2, dynamics.arch, dynamics.garch),
        "ks_distance": float(stats.kstest(z, law.cdf, method="asymp").statistic),
    }
