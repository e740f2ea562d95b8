"""Principal components of the weather, pooled over regions."""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Ints, known_mean
from agriscale.index.formula import Formula, Scaling, standardise


@dataclass(frozen=True)
class Components:
    """``scores = (scaled weather - centre) @ loadings``, each of unit variance."""

    scaling: Scaling
    centre: Floats  # (feature,)
    loadings: Floats  # (feature, component)
    shares: Floats  # of the variance, for every component whether kept or not

    def scores(self, weather: Floats, years: Ints) -> Floats:
        return (self.scaling(weather, years) - self.centre) @ self.loadings

    def formula(self, theta: Floats) -> Formula:
        """The index ``theta . scores``."""
        linear, each = self.loadings @ theta, np.ones(len(self.scaling.normal))
        products = np.zeros((len(linear), len(linear)))
        return Formula(
            self.scaling, -(self.centre @ linear) * each, np.outer(each, linear), products
        )


def fit_components(
    weather: Floats,
    years: Ints,
    *,
    min_max: bool = False,
    detrend: bool = False,
    variance: float = 1.0,
    count: int | None = None,
    lagged: bool = False,
) -> Components:
    """Keep `count` components, or else the fewest that hold the share `variance`.

    Years that must play no part are NaN in `weather`. With `lagged`, the second half of the
    features are the neighbours' values of the first half, and get the same loadings.
    """
    scaling = standardise(weather, years, detrend=detrend)
    if min_max:
        ones = np.ones(scaling.normal.shape)
        restated = replace(scaling, normal=0 * ones, spread=ones)(weather, years)
        low, high = (pick.reduce(restated, axis=(0, 1)) for pick in (np.fmin, np.fmax))
        scaling = replace(scaling, normal=low * ones, spread=(high - low) * ones)
    scaled = scaling(weather, years)
    rows = scaled[np.isfinite(scaled).all(axis=-1)]
    centre = np.nan_to_num(known_mean(rows, axis=0))
    own = (rows - centre)[:, : len(centre) // (1 + lagged)]
    values, vectors = np.linalg.eigh(own.T @ own / max(len(own), 1))
    values, vectors = values[::-1].clip(0), vectors[:, ::-1]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    shares = values / (values.sum() or 1.0)
    wanted = count or int(np.searchsorted(np.cumsum(shares), variance - 1e-9)) + 1
    kept = min(wanted, int((shares > 1e-10).sum()))
    loadings = vectors[:, :kept] / np.sqrt(values[:kept])
    return Components(scaling, centre, np.kron(np.eye(1 + lagged), loadings), shares)
