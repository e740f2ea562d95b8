"""An index as data: a formula of the weather alone that a spreadsheet can recompute."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, known_mean

_PENALTY = 0.1


@dataclass(frozen=True)
class Formula:
    """``index = constant + sum(coefficient * (feature - normal) / spread)``."""

    normal: Floats  # (region, feature)
    spread: Floats  # (region, feature)
    constant: Floats  # (region,)
    coefficient: Floats  # (feature,)

    def __call__(self, weather: Floats) -> Floats:
        """The index of (region, year, feature) weather; NaN where any feature is missing."""
        anomaly = (weather - self.normal[:, None]) / self.spread[:, None]
        return self.constant[:, None] + anomaly @ self.coefficient


def fit_formula(weather: Floats, loss: Floats) -> Formula:
    """A ridge regression of loss on standardised anomalies, pooled over regions."""
    normal = known_mean(weather, axis=1)
    spread = np.sqrt(known_mean((weather - normal[:, None]) ** 2, axis=1))
    spread = np.where(spread > 1e-9 * np.abs(normal), spread, np.inf)
    anomaly = (weather - normal[:, None]) / spread[:, None]
    known = np.isfinite(loss + anomaly.sum(axis=-1))
    constant = known_mean(np.where(known, loss, np.nan))
    x, y = anomaly[known], (loss - constant[:, None])[known]
    gram = x.T @ x + _PENALTY * max(len(y), 1) * np.eye(x.shape[1])
    return Formula(normal, spread, constant, np.linalg.solve(gram, x.T @ y))
