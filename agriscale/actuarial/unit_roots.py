"""Whether a series has a trend or a unit root, and how far the tests can be believed."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, stats

from agriscale.actuarial.arguments import finite, one_of
from agriscale.arrays import Floats
from agriscale.errors import InputError

__all__ = ["TrendTests", "size_and_power", "trend_tests"]

TESTS = ("adf", "pp", "pp-alpha", "dfgls", "kpss")
TERMS = {"constant": "c", "trend": "ct"}
LEVEL, FEWEST_YEARS = 0.05, 12
_WALK_TO_NOISE = 0.01  # the ratio of variances under which the power of KPSS is found


@dataclass(frozen=True)
class TrendTests:
    statistics: dict[str, float]
    p_values: dict[str, float]
    """Of "adf", "pp" and "dfgls" under a unit root, "kpss" under none, "slope" under no trend."""
    advice: str
    """One of difference, detrend and none."""
    tests_agree: bool


def trend_tests(series: ArrayLike, lags: int = 1, terms: str = "trend") -> TrendTests:
    """Test consecutive years with the `arch` library, and advise at the 5% level.

    Difference if DF-GLS keeps the unit root and KPSS rejects stationarity. Otherwise detrend if
    the least-squares slope is significant. `lags` counts the lagged differences of ADF and DF-GLS.
    """
    from arch.utility.exceptions import InfeasibleTestException

    y = finite("series", series)
    one_of("terms", terms, TERMS)
    if y.ndim != 1 or lags < 0 or len(y) < max(FEWEST_YEARS, 2 * lags + 6):
        raise InputError(
            f"The tests need one series of {max(FEWEST_YEARS, 2 * lags + 6)} years or more, and "
            "lags of 0 or more."
        )
    degenerate = InputError("The series varies too little to be tested. Give a longer one.")
    if len(np.unique(np.diff(y).round(12))) < 4:
        raise degenerate
    y, window = y / y.std(), bandwidth(len(y), 4)
    try:
        tests = {
            name: library_test(name, y, count, terms)
            for name, count in (("adf", lags), ("pp", window), ("dfgls", lags), ("kpss", window))
        }
        statistics = {name: float(test.stat) for name, test in tests.items()}
        p = {name: float(test.pvalue) for name, test in tests.items()}
    except InfeasibleTestException:
        raise degenerate from None
    line = stats.linregress(np.arange(len(y)), y)
    statistics["slope"], p["slope"] = float(line.slope / line.stderr), float(line.pvalue)
    wanders = (p["dfgls"] >= LEVEL, p["kpss"] < LEVEL)
    advice = "difference" if all(wanders) else "detrend" if p["slope"] < LEVEL else "none"
    return TrendTests(statistics, p, advice, wanders[0] == wanders[1])


def bandwidth(length: int, factor: int) -> int:
    """Schwert's rule: l4 with the factor 4, and l12 with 12."""
    return int(factor * (length / 100) ** 0.25)


def library_test(test: str, series: Floats, lags: int, terms: str) -> Any:
    from arch import unitroot  # slow to import

    kind = getattr(unitroot, "PhillipsPerron" if test.startswith("pp") else test.upper())
    variant = {"test_type": "rho"} if test == "pp-alpha" else {}
    return kind(series, lags=lags, trend=TERMS[terms], **variant)


def size_and_power(
    test: str,
    length: int,
    lags: int,
    terms: str = "constant",
    *,
    replicates: int = 1000,
    phi: float = 0.9,
    asymptotic: bool = False,
    seed: int = 0,
) -> tuple[float, float]:
    """How often a test rejects at 5% when its null is true, and when it is false.

    The unit-root tests meet a random walk and a stationary autoregression with `phi`. KPSS meets
    white noise, and that noise plus a walk with a hundredth of its variance. Critical values are
    for this `length`, unless `asymptotic`. Every test sees the same series of a seed and length.
    """
    one_of("test", test, TESTS)
    one_of("terms", terms, TERMS)
    if not (-1 < phi < 1 and replicates > 0 and 0 <= lags <= most_lags(test, length)):
        raise InputError(
            f"phi must lie between -1 and 1, replicates be 1 or more, and lags from 0 to "
            f"{most_lags(test, length)} at a length of {length}."
        )
    critical, rejected = _critical(test, length, lags, terms, asymptotic), np.zeros(2)
    stream, block = np.random.default_rng([seed, length]), max(50_000 // length, 1)
    for start in range(0, replicates, block):
        shocks = stream.normal(size=(min(block, replicates - start), 2, length))
        walk, noise = shocks[:, 0].cumsum(axis=1), shocks[:, 1]
        if test == "kpss":
            cases = noise, noise + np.sqrt(_WALK_TO_NOISE) * walk
        else:
            noise[:, 0] /= np.sqrt(1 - phi**2)
            cases = walk, signal.lfilter([1], [1, -phi], noise)
        found = np.array([statistics_of(test, series, lags, terms) for series in cases])
        rejected += (found > critical if test == "kpss" else found < critical).sum(axis=1)
    return float(rejected[0] / replicates), float(rejected[1] / replicates)


def most_lags(test: str, length: int) -> int:
    return (length - 5) // 2 if test in ("adf", "dfgls") else length - 5


@cache
def _critical(test: str, length: int, lags: int, terms: str, asymptotic: bool) -> float:
    """The library tells its critical values through a test of any series of that length."""
    series = np.random.default_rng(0).normal(size=20_000 if asymptotic else length)
    return float(library_test(test, series, lags, terms).critical_values["5%"])


def statistics_of(test: str, y: Floats, lags: int, terms: str) -> Floats:
    """The library's statistic for each row at once, since a study needs millions of them."""
    length = y.shape[1]
    fixed = np.vander(np.arange(length) / length, len(TERMS[terms]))
    if test == "kpss":
        rest = _without(y, fixed)
        return (rest.cumsum(axis=1) ** 2).sum(axis=1) / length**2 / _long_run_variance(rest, lags)
    if test == "dfgls":
        near_one = [1, -(1 - (7.0 if terms == "constant" else 13.5) / length)]
        quasi_fixed, quasi = signal.lfilter(near_one, 1, fixed, 0), signal.lfilter(near_one, 1, y)
        y, fixed = y - quasi @ np.linalg.pinv(quasi_fixed).T @ fixed.T, fixed[:, :0]
    kept, change = lags if test in ("adf", "dfgls") else 0, np.diff(y)
    n = length - 1 - kept
    columns = [change[:, kept - lag :][:, :n] for lag in range(kept + 1)]
    target = _without(columns[0], fixed[:n])
    x = _without(np.stack([y[:, kept:-1], *columns[1:]], axis=1), fixed[:n])
    inverse = np.linalg.inv(x @ x.transpose(0, 2, 1))
    slopes = inverse @ (x @ target[..., None])
    rest = target - (slopes * x).sum(axis=1)
    variance = (rest**2).sum(axis=1) / (n - x.shape[1] - fixed.shape[1])
    slope, error = slopes[:, 0, 0], np.sqrt(variance * inverse[:, 0, 0])
    if test in ("adf", "dfgls"):
        return slope / error
    short, long = (rest**2).mean(axis=1), _long_run_variance(rest, lags)
    if test == "pp-alpha":
        return n * slope - (n * error) ** 2 / variance * (long - short) / 2
    correction = (long - short) / np.sqrt(long * variance) * n * error / 2
    return np.sqrt(short / long) * slope / error - correction


def _without(values: Floats, fixed: Floats) -> Floats:
    basis = np.linalg.qr(fixed)[0]
    return values - values @ basis @ basis.T


def _long_run_variance(rest: Floats, lags: int) -> Floats:
    """With Bartlett's weights."""
    total = (rest**2).sum(axis=1)
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * np.einsum("rt,rt->r", rest[:, lag:], rest[:, :-lag])
    return total / rest.shape[1]
