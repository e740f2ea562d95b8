"""ARMA-GARCH for a station's anomalies, with its orders chosen by BIC."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy import optimize, signal

from agriscale.arrays import Floats, Mask
from agriscale.weather.temperature.climate import bridged

_MOST_PERSISTENT = 0.9995  # beyond it the variance has no level to return to


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``x = ar . past x + ma . past e + e``, where e has the conditional variance
    ``h = omega + arch . past e**2 + garch . past h``. The latest lag comes first."""

    ar: Floats
    ma: Floats
    omega: float
    arch: Floats = field(default_factory=lambda: np.zeros(0))
    garch: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def variance(self) -> float:
        """The long-run mean of h."""
        return float(self.omega / (1 - self.arch.sum() - self.garch.sum()))


def fit_dynamics(
    anomalies: Floats, max_arma: tuple[int, int], max_garch: tuple[int, int]
) -> tuple[Dynamics, Floats, list[str]]:
    """The model, its standardised residuals, and the candidates that did not converge.

    A missing day has no residual, and nor have the days whose autoregression would reach it.
    """
    reach = max(*max_arma, 1)
    unknown = np.r_[np.ones(reach), np.isnan(anomalies)]
    usable = np.convolve(unknown, np.ones(reach + 1), "valid") == 0
    failed: list[str] = []
    ar, ma, shocks = _best_arma(bridged(anomalies), usable, max_arma, failed)
    dynamics, variances = _best_garch(ar, ma, shocks, max_garch, failed)
    residuals = np.full(len(anomalies), np.nan)
    residuals[usable] = shocks / np.sqrt(variances)
    return dynamics, residuals, failed


def _best_arma(
    series: Floats, usable: Mask, most: tuple[int, int], failed: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Conditional least squares. Each order starts from the better of the two just below it."""
    from statsmodels.tsa.statespace.tools import constrain_stationary_univariate  # slow to import

    def stationary(free: Floats) -> Floats:
        return constrain_stationary_univariate(free) if len(free) else free

    def shocks(free: Floats, p: int) -> Floats:
        ar, ma = stationary(free[:p]), -stationary(free[p:])
        return signal.lfilter(np.r_[1, -ar], np.r_[1, ma], series)[usable]

    rows = int(usable.sum())
    solved, bic = {(0, 0): np.zeros(0)}, {(0, 0): rows * np.log(np.mean(series[usable] ** 2))}
    for p, q in list(product(range(most[0] + 1), range(most[1] + 1)))[1:]:
        starts = [np.insert(solved[p - 1, q], p - 1, 0)] if p else []
        starts += [np.r_[solved[p, q - 1], 0]] if q else []
        start = starts[int(np.argmin([np.sum(shocks(free, p) ** 2) for free in starts]))]
        found = optimize.least_squares(shocks, start, args=(p,), ftol=1e-7)
        solved[p, q] = found.x
        if found.success:
            bic[p, q] = rows * np.log(2 * found.cost / rows) + (p + q) * np.log(rows)
        else:
            failed.append(f"ARMA({p}, {q})")
    p, q = min(bic, key=bic.__getitem__)
    return stationary(solved[p, q][:p]), -stationary(solved[p, q][p:]), shocks(solved[p, q], p)


def _best_garch(
    ar: Floats, ma: Floats, shocks: Floats, most: tuple[int, int], failed: list[str]
) -> tuple[Dynamics, Floats]:
    """Normal quasi-likelihood, against a constant variance."""
    from arch.univariate import GARCH, ZeroMean  # slow to import

    rows, variance = len(shocks), float(np.mean(shocks**2))
    best = Dynamics(ar, ma, variance), np.full(rows, variance)
    lowest = rows * (np.log(2 * np.pi * variance) + 1) + np.log(rows)
    for n_garch, n_arch in product(range(most[0] + 1), range(1, most[1] + 1)):
        model = ZeroMean(shocks, volatility=GARCH(p=n_arch, q=n_garch), rescale=False)
        found = model.fit(disp="off", show_warning=False)
        omega, weights = float(found.params.iloc[0]), np.maximum(found.params.to_numpy()[1:], 0)
        if found.convergence_flag != 0:
            failed.append(f"GARCH({n_garch}, {n_arch})")
        elif found.bic < lowest and weights.sum() > _MOST_PERSISTENT:
            failed.append(f"GARCH({n_garch}, {n_arch}), whose variance has no long-run level")
        elif found.bic < lowest:
            dynamics = Dynamics(ar, ma, omega, weights[:n_arch], weights[n_arch:])
            best, lowest = (dynamics, np.asarray(found.conditional_volatility) ** 2), found.bic
    return best
