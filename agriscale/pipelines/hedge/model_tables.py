"""The fitted models and the reliability study, as tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agriscale.arrays import Floats
from agriscale.pipelines.hedge.stages import Dependence
from agriscale.weather import copulas
from agriscale.weather.copulas.trees import METRICS
from agriscale.weather.temperature import TemperatureFit


def stations(fits: list[TemperatureFit]) -> pd.DataFrame:
    def row(fit: TemperatureFit) -> dict[str, object]:
        climate, dynamics = fit.model.climate, fit.model.dynamics
        lags = dynamics.ar, dynamics.ma, dynamics.garch, dynamics.arch
        return {
            "station": fit.model.name,
            "days": int(np.isfinite(fit.residuals).sum()),
            "trend_per_decade": 10 * climate.trend,
            "periods": "; ".join(f"{period:.0f}" for period in climate.periods),
            "shocks": np.count_nonzero(np.r_[climate.month_shocks, climate.cold_shocks]),
            "orders": "ARMA({},{}) GARCH({},{})".format(*map(len, lags)),
            "family": fit.model.innovations.family,
            **fit.diagnostics,
        }

    return pd.DataFrame(map(row, fits))


def parameters(fits: list[TemperatureFit]) -> pd.DataFrame:
    def rows(fit: TemperatureFit) -> Iterator[tuple[str, str, str, float]]:
        for part in ("climate", "dynamics", "innovations"):
            for name, value in vars(getattr(fit.model, part)).items():
                if np.ndim(value):
                    yield from (
                        (fit.model.name, part, f"{name}_{n}", v) for n, v in enumerate(value, 1)
                    )
                elif name != "family" and np.isfinite(value):
                    yield fit.model.name, part, name, value
        yield from ((fit.model.name, "bic", family, bic) for family, bic in fit.family_bic.items())

    return pd.DataFrame(
        [row for fit in fits for row in rows(fit)], columns=["station", "part", "name", "value"]
    )


def wavelets(fits: list[TemperatureFit]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "station": fit.model.name,
            "level": band.level,
            "shortest_period": 2**band.level,
            "variance_share": band.share,
            "periods_tried": "; ".join(f"{period:.0f}" for period in band.periods),
        }
        for fit in fits
        for band in fit.bands
    )


def ranking(dependence: Dependence) -> pd.DataFrame:
    pairs = ~np.eye(len(dependence.tau), dtype=bool)

    def mean(matrix: Floats) -> float:
        return float(matrix[pairs].mean()) if pairs.any() else np.nan

    return pd.DataFrame(
        {
            "model": fit.model,
            "status": "used"
            if fit is dependence.used
            else "ok"
            if fit.converged
            else "not-converged",
            "parameters": fit.copula.n_parameters,
            "log_likelihood": fit.log_likelihood,
            "bic": fit.bic,
            "bic_above_best": fit.bic - dependence.fits[0].bic,
            "tau_error": mean(np.abs(fit.copula.tau() - dependence.tau)),
            "lower_tail": mean(fit.copula.tail_dependence()[0]),
            "upper_tail": mean(fit.copula.tail_dependence()[1]),
            "df": vars(fit.copula)["df"] if fit.model == "student-t" else np.nan,
        }
        for fit in dependence.fits
    )


def nodes(dependence: Dependence, names: list[str]) -> pd.DataFrame:
    rows = [
        (
            fit.model,
            len(path) - 1,
            "; ".join(names[leaf] for leaf in node.leaves),
            type(node.law).__name__,
            next(iter(vars(node.law).values())),
            copulas.kendall_tau(path[0], path[1:]),
            *copulas.tail_dependence(path[0], path[1:]),
        )
        for fit in dependence.fits
        if isinstance(fit.copula, copulas.Hierarchical)
        for node, path in fit.copula.root.walk()
    ]
    return pd.DataFrame(
        rows,
        columns=[
            "model",
            "depth",
            "stations",
            "law",
            "parameter",
            "tau",
            "lower_tail",
            "upper_tail",
        ],
    )


def reliability(shares: Floats, spreads: list[float]) -> pd.DataFrame:
    table = pd.MultiIndex.from_product([spreads, METRICS], names=["spread", "metric"]).to_frame(
        index=False
    )
    variance = shares.var(axis=0, ddof=1).ravel()
    return table.assign(
        reliability=shares.mean(axis=0).ravel(),
        error=np.sqrt(variance / len(shares)),
        variance=variance,
    )
