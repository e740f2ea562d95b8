"""Tests of the normality that some closed forms assume. Mean and covariance are estimated."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from agriscale.actuarial.arguments import finite
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = ["NormalityTest", "normality_tests"]

FEWEST_VALUES = 8
# Stephens's approximation: below each bound, the coefficients of a quadratic for the logarithm of
# the p-value or, in the first two rows, of its complement.
_CRAMER = (
    (0.0275, (-12542.61, 775.5, -13.953)),
    (0.051, (-1515.29, 179.546, -5.903)),
    (0.092, (10.897, -31.62, 0.886)),
    (np.inf, (12.832, -34.242, 1.111)),
)


class NormalityTest(NamedTuple):
    test: str
    variable: int | None
    """The column tested, or None for all together."""
    statistic: float
    p_value: float


def normality_tests(sample: ArrayLike) -> list[NormalityTest]:
    """Four tests of each column of an (observation, variable) sample, and four of all together."""
    from statsmodels.stats.diagnostic import lilliefors, normal_ad  # slow to import

    x = finite("sample", sample)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) < FEWEST_VALUES or not np.ptp(x, axis=0).all():
        raise InputError(f"Each variable must vary, over {FEWEST_VALUES} observations or more.")
    z = stats.zscore(x)
    if np.linalg.matrix_rank(z, tol=1e-7) < z.shape[1]:
        raise InputError("One variable is a sum of multiples of the others. Leave it out.")
    each = {
        "shapiro-wilk": stats.shapiro,
        "cramer-von-mises": _cramer_von_mises,
        "kolmogorov-smirnov": lilliefors,
        "anderson-darling": normal_ad,
    }
    found = [
        NormalityTest(name, column, *map(float, test(z[:, column])))
        for name, test in each.items()
        for column in range(z.shape[1])
    ]
    if z.shape[1] == 1:
        return found
    shapiro = np.array([test.p_value for test in found[: z.shape[1]]])
    together = _together(z) | {"royston": royston(shapiro, np.corrcoef(z.T), len(z))}
    return found + [NormalityTest(k, None, float(s), float(p)) for k, (s, p) in together.items()]


def cramer_p_value(statistic: float, n: int) -> float:
    w = min(statistic * (1 + 0.5 / n), 1.1)
    value = np.exp(np.polyval(next(terms for bound, terms in _CRAMER if w < bound), w))
    return float(1 - value if w < _CRAMER[1][0] else value)


def henze_zirkler_p_value(statistic: float, n: int, p: int) -> float:
    """By the lognormal with the statistic's limiting mean and variance."""
    s = _smoothing(n, p)
    a, w = 1 + 2 * s, (1 + s) * (1 + 3 * s)
    mean = 1 - a ** (-p / 2) * (1 + p * s / a + p * (p + 2) * s**2 / (2 * a**2))
    variance = (
        2 * (1 + 4 * s) ** (-p / 2)
        + 2 * a**-p * (1 + 2 * p * s**2 / a**2 + 3 * p * (p + 2) * s**4 / (4 * a**4))
        - 4 * w ** (-p / 2) * (1 + 3 * p * s**2 / (2 * w) + p * (p + 2) * s**4 / (2 * w**2))
    )
    spread = np.log1p(variance / mean**2)
    return float(stats.norm.sf(np.log(statistic / mean) + spread / 2, scale=np.sqrt(spread)))


def royston(shapiro_p: Floats, correlation: Floats, n: int) -> tuple[float, float]:
    """The Shapiro-Wilk tests combined, with fewer degrees of freedom for correlated variables."""
    r = np.abs(correlation[np.triu_indices(len(shapiro_p), 1)])
    nu = 0.21364 + 0.015124 * np.log(n) ** 2 - 0.0018034 * np.log(n) ** 3
    overlap = np.mean(r**5 * (1 - 0.715 * (1 - r) ** 0.715 / nu))
    freedom = len(shapiro_p) / (1 + (len(shapiro_p) - 1) * overlap)
    statistic = freedom * np.mean(stats.norm.ppf(shapiro_p / 2) ** 2)
    return statistic, stats.chi2.sf(statistic, freedom)


def _cramer_von_mises(x: Floats) -> tuple[float, float]:
    statistic = stats.cramervonmises(stats.zscore(x, ddof=1), "norm").statistic
    return statistic, cramer_p_value(statistic, len(x))


def _smoothing(n: int, p: int) -> float:
    """The square of Henze and Zirkler's beta."""
    return (n * (2 * p + 1) / 4) ** (2 / (p + 4)) / 2


def _together(z: Floats) -> dict[str, tuple[float, float]]:
    n, p = z.shape
    products = z @ np.linalg.solve(z.T @ z / n, z.T)
    own, s = products.diagonal(), _smoothing(n, p)
    skewness = (products**3).sum() / (6 * n)
    kurtosis = ((own**2).mean() - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / n)
    distance = n * (
        np.exp(-s * (own + own[:, None] - 2 * products) / 2).mean()
        - 2 * (1 + s) ** (-p / 2) * np.exp(-s * own / (2 + 2 * s)).mean()
        + (1 + 2 * s) ** (-p / 2)
    )
    return {
        "mardia-skewness": (skewness, stats.chi2.sf(skewness, p * (p + 1) * (p + 2) / 6)),
        "mardia-kurtosis": (kurtosis, 2 * stats.norm.sf(abs(kurtosis))),
        "henze-zirkler": (distance, henze_zirkler_p_value(distance, n, p)),
    }
