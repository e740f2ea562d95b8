"""Yield trends, and the loss and exposure that follow from them. Tables are (region, year)."""

import numpy as np

from agriscale.arrays import Floats, Ints, Mask, known_mean, last_known

_DEGREES = {"none": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_LEAST_TREND = 0.1  # of the region's mean yield; under it the trend does not fit
_KNOT_SPACING = 5
# Passes swings slower than about 45 years, and leaves a run of drought years as loss.
_SMOOTHING = 20.0


def fit_trend(yields: Floats, years: Ints, kind: str) -> Floats:
    """Each region's trend in every year, from its known yields. NaN if they are too few."""
    known = np.isfinite(yields)
    n_parameters = _DEGREES.get(kind, 1) + 1
    enough = (known.sum(axis=1) > n_parameters) & (np.nansum(yields, axis=1) > 0)
    trend = np.full(yields.shape, np.nan)
    if enough.any():
        observed = np.nan_to_num(yields[enough])
        if kind == "smooth":
            trend[enough] = _log_spline(observed, known[enough], years)
        else:
            trend[enough] = _polynomial(observed, known[enough], years, _DEGREES[kind])
    return trend


def trend_fits(yields: Floats, trend: Floats) -> Mask:
    return trend >= _LEAST_TREND * known_mean(yields)[:, None]


def signed_loss(yields: Floats, trend: Floats) -> Floats:
    """``1 - yield / trend``: negative in good years, and NaN where the trend does not fit."""
    return 1 - yields / np.where(trend_fits(yields, trend), trend, np.nan)


def latest_trend(yields: Floats, trend: Floats) -> Floats:
    """The trend in each region's last year with a yield; NaN where it does not fit there."""
    latest = last_known(np.where(np.isfinite(yields), trend, np.nan))
    return np.where(trend_fits(yields, latest[:, None])[:, 0], latest, np.nan)


def _polynomial(yields: Floats, known: Mask, years: Ints, degree: int) -> Floats:
    # Each region's own span maps to [-1, 1], which keeps a short record well conditioned.
    first = years[known.argmax(axis=1)][:, None]
    last = years[::-1][known[:, ::-1].argmax(axis=1)][:, None]
    basis = np.polynomial.legendre.legvander((2 * years - first - last) / (last - first), degree)
    gram = np.einsum("rt,rti,rtj->rij", known, basis, basis)
    moments = np.einsum("rt,rti->ri", yields, basis)
    return (basis @ np.linalg.solve(gram, moments[..., None]))[..., 0]


def _log_spline(yields: Floats, known: Mask, years: Ints) -> Floats:
    """A penalised cubic spline for the logarithm of the mean yield, by Poisson quasi-likelihood.

    It is positive by construction, takes zero yields as they are, and is not biased low as a
    fit to log yields would be.
    """
    from scipy.interpolate import BSpline  # slow to import, and only this trend needs it

    span = np.arange(years.min() // _KNOT_SPACING - 3, years.max() // _KNOT_SPACING + 5)
    basis = BSpline.design_matrix(years.astype(float), span * float(_KNOT_SPACING), 3).toarray()
    size = basis.shape[1]
    bends = np.diff(np.eye(size), n=2, axis=0)
    # The tiny ridge keeps the system solvable when all but an end of the record is zero.
    penalty = _SMOOTHING * bends.T @ bends + 1e-9 * np.eye(size)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(years), -1)

    level = (yields.sum(axis=1) / known.sum(axis=1))[:, None]
    coefficients = np.zeros((len(yields), size))
    for _ in range(100):
        fitted = np.exp(np.where(known, coefficients @ basis.T, -np.inf))
        gradient = (yields / level - fitted) @ basis - coefficients @ penalty
        hessian = (fitted @ products).reshape(-1, size, size) + penalty
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        stride = np.abs(known * (step @ basis.T)).max(axis=1, keepdims=True)
        coefficients += step / np.maximum(stride, 1.0)
        if stride.max() < 1e-10:
            break
    return level * np.exp(np.minimum(coefficients @ basis.T, 50.0))
