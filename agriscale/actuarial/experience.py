"""Loss costs by (region, year): their description, and the two ways to take out a trend."""

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, Ints, as_floats, known_mean, ratio
from agriscale.errors import InputError
from agriscale.risk import cvar, var

__all__ = ["describe", "detrended", "loss_costs"]

LEVELS = (85, 90, 95)
_STEEPEST = 0.1  # a year; a record whose only loss is at one end would have an infinite slope


def loss_costs(loss: ArrayLike, exposure: ArrayLike) -> Floats:
    """Indemnity over liability. NaN where either is missing or the liability is 0."""
    paid, insured = as_floats(loss), as_floats(exposure)
    if (paid < 0).any() or (insured < 0).any():
        raise InputError("A loss or an exposure is negative. Correct it, or give NaN.")
    return ratio(paid, insured)


def describe(loss_cost: ArrayLike) -> dict[str, Floats]:
    """Each row's moments, and its VaR and CTE at 85%, 90% and 95%, over its known years.

    A level that needs more years than a row has is NaN.
    """
    x = np.atleast_2d(as_floats(loss_cost))
    known = np.isfinite(x)
    years, mean = known.sum(axis=1), known_mean(x)
    second, third, fourth = (known_mean((x - mean[:, None]) ** k) for k in (2, 3, 4))
    second = np.where(second > (1e-12 * mean) ** 2, second, 0 * second)
    figures = {
        "years": years,
        "zero_years": (x == 0).sum(axis=1),
        "mean": mean,
        "sd": np.sqrt(ratio(second * years, years - 1)),
        "skewness": ratio(third, second**1.5),
        "excess_kurtosis": ratio(fourth, second**2) - 3,
        "largest": np.fmax.reduce(x, axis=1),
    }
    for name, measure in (("var", var), ("cte", cvar)):
        for level in LEVELS:
            rows, column = years * (100 - level) >= 100, np.full(len(x), np.nan)
            if rows.any():
                column[rows] = measure(x[rows], (100 - level) / 100, known[rows])
            figures[f"{name}_{level}"] = column
    return figures


def detrended(
    loss_cost: ArrayLike, years: ArrayLike, exposure: ArrayLike = 1.0, *, together: bool = False
) -> tuple[Floats, Floats]:
    """Loss costs restated to the last year with any experience, and each row's yearly growth.

    The trend is exponential, by Poisson quasi-likelihood, so that zeros stay zeros and nothing
    turns negative. Its rate is kept within 10% a year. `together` fits one rate to all rows.
    """
    x, dates = np.atleast_2d(as_floats(loss_cost)), as_floats(years)
    weight = np.where(np.isfinite(x), np.nan_to_num(as_floats(exposure)), 0.0)
    time = dates - dates[weight.any(axis=0)].max(initial=dates.min())
    paid = weight * np.nan_to_num(x)
    low, high = np.full((2, len(x)), [[-_STEEPEST], [_STEEPEST]])
    for _ in range(45):
        rate = (low + high) / 2
        fitted = weight * np.exp(rate[:, None] * time)
        centre = np.nan_to_num(ratio((fitted * time).sum(axis=1), fitted.sum(axis=1)))
        score = (paid * (time - centre[:, None])).sum(axis=1)
        rising = (score.sum() if together else score) > 0
        low, high = np.where(rising, rate, low), np.where(rising, high, rate)
    shows_trend = paid.any(axis=1) & (np.count_nonzero(weight, axis=1) > 1)
    rate = rate * (shows_trend.any() if together else shows_trend)
    return x * np.exp(-rate[:, None] * time), np.expm1(rate)


def differenced(loss_cost: Floats, years: Ints) -> tuple[Floats, Floats]:
    """Changes from the year before, and each row's shift that was added to make them positive.

    The least change comes to lie the mean gap between changes above zero.
    """
    change = np.diff(loss_cost, axis=1, prepend=np.nan)
    change[:, np.diff(years, prepend=years[0]) != 1] = np.nan
    least, most = np.fmin.reduce(change, axis=1), np.fmax.reduce(change, axis=1)
    shift = ratio(most - least, np.isfinite(change).sum(axis=1) - 1) - least
    return change + shift[:, None], shift


def longest_run(values: Floats, years: Ints) -> Floats:
    """The longest stretch of consecutive years with a value; the latest, if several tie."""
    known = np.isfinite(values)
    runs = np.split(values[known], np.flatnonzero(np.diff(years[known]) != 1) + 1)
    return max(reversed(runs), key=len)
