"""Generalised hyperbolic laws of the daily innovations: fits, and quantiles under a tilt."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

# Each family's free shapes, as (start, least, most): skew, log concentration, index.
_SKEW, _CONCENTRATION = (0.0, -1.5, 1.5), (1.5, -2.0, 6.0)
_SHAPES = {
    "normal": (),
    "nig": (_SKEW, _CONCENTRATION),
    "hyperbolic": (_SKEW, _CONCENTRATION),
    "variance-gamma": (_SKEW, (1.5, 0.0, 3.4)),
    "generalised-hyperbolic": (_SKEW, _CONCENTRATION, (0.0, -15.0, 15.0)),
}
FAMILIES = tuple(_SHAPES)
# Left free, a fit may run to the Student-t limit, which has no Esscher transform. So tails are held
# to fall about as fast as exp(-0.6 |z|), or faster.
_SLOWEST_DECAY = 0.6

SCORE_STEP, TILT_STEP = 0.025, 0.04
SCORES = SCORE_STEP * np.arange(-332, 333)  # past the normal score of any double below 1
TILTS = TILT_STEP * np.arange(-75, 76)
_SAFE_SHARE = 0.9  # of the way to the tilt at which the law ceases to exist
_GRID = np.sinh(np.linspace(-7, 7, 8001))


@dataclass(frozen=True)
class Innovations:
    """A generalised hyperbolic law. `delta` = 0 is the variance gamma, and the defaults stand for
    its limit, the standard normal."""

    family: str = "normal"
    alpha: float = np.inf
    beta: float = 0.0
    delta: float = 0.0
    index: float = 0.0
    location: float = 0.0

    @classmethod
    def standard(
        cls, family: str, index: float, concentration: float, skew: float
    ) -> "Innovations":
        """The law of mean 0 and variance 1 with ``delta * gamma = concentration`` and
        ``beta / gamma = skew``, where ``gamma**2 = alpha**2 - beta**2``."""
        if concentration == 0:
            mean, variance = 2 * index, 4 * index  # of the mixing variable
        else:
            bessel = special.kve(index + np.arange(3), concentration)
            mean = concentration * bessel[1] / bessel[0]
            variance = concentration**2 * bessel[2] / bessel[0] - mean**2
        sd = np.sqrt(mean + skew**2 * variance)
        values = np.hypot(1, skew) * sd, skew * sd, concentration / sd, index, -skew * mean / sd
        return cls(family, *map(float, values))

    @property
    def tilt_limits(self) -> tuple[float, float]:
        """The tilts that can be simulated. The tilted law exists for ``|beta + tilt| < alpha``."""
        low, high = _SAFE_SHARE * (-self.alpha - self.beta), _SAFE_SHARE * (self.alpha - self.beta)
        return float(TILTS[low <= TILTS][0]), float(TILTS[high >= TILTS][-1])

    def log_density(self, z: ArrayLike) -> Floats:
        x = as_floats(z) - self.location
        if np.isinf(self.alpha):
            return -(x**2 + np.log(2 * np.pi)) / 2
        gamma, order = np.sqrt(self.alpha**2 - self.beta**2), self.index - 0.5
        if self.delta == 0:
            constant = self.index * np.log(gamma**2 / 2) + np.log(2) - special.gammaln(self.index)
        else:
            constant = self.index * np.log(gamma / self.delta) - _log_k(
                self.index, self.delta * gamma
            )
        radius = np.maximum(np.hypot(self.delta, x), 1e-7)
        kernel = (
            self.beta * x + _log_k(order, self.alpha * radius) + order * np.log(radius / self.alpha)
        )
        return constant - np.log(2 * np.pi) / 2 + kernel

    def cdf(self, z: ArrayLike) -> Floats:
        below = np.r_[0, np.cumsum(_masses(self.log_density(_GRID)))]
        return np.interp(as_floats(z), _GRID, below)


def fit_innovations(z: Floats, family: str) -> tuple[Innovations, float, bool]:
    """The likeliest standard law of a family, its BIC, and whether the search converged."""
    if family not in FAMILIES:
        raise InputError(f"Unknown family {family!r}. Choose among: {', '.join(FAMILIES)}.")
    law, converged = Innovations(), True
    if family != "normal":
        # Bessel functions are slow, so the search shares each value between two points of a grid.
        grid = np.linspace(z.min(), z.max(), 600)
        cell, share = np.divmod((z - grid[0]) / (grid[1] - grid[0]) * (1 - 1e-12), 1)
        weights = np.bincount(np.r_[cell, cell + 1].astype(int), np.r_[1 - share, share], 600)
        start, *limits = np.transpose(_SHAPES[family])
        found = optimize.minimize(
            lambda shape: _cost(_law(family, *shape), grid, weights),
            start,
            method="L-BFGS-B",
            jac="3-point",
            bounds=optimize.Bounds(*limits),
            options={"ftol": 1e-8, "gtol": 1e-2},
        )
        law, converged = _law(family, *found.x), bool(found.success)
    return law, len(_SHAPES[family]) * np.log(len(z)) - 2 * law.log_density(z).sum(), converged


@lru_cache(maxsize=128)
def quantile_table(law: Innovations) -> Floats:
    """Quantiles of the law weighted by ``exp(tilt * z)``, on `TILTS` by normal `SCORES`."""
    if np.isinf(law.alpha):
        return TILTS[:, None] + SCORES
    log_density, rows = law.log_density(_GRID), []
    for tilt in np.clip(TILTS, *law.tilt_limits):
        masses = _masses(log_density + tilt * _GRID)
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
        nearer_tail = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
        rows.append(np.interp(SCORES, np.where(below < above, 1, -1) * nearer_tail, _GRID[1:-1]))
    return np.array(rows)


def _cost(law: Innovations, grid: Floats, weights: np.ndarray) -> float:
    too_heavy = max(_SLOWEST_DECAY - (law.alpha - abs(law.beta)), 0)
    return float(weights.sum() * too_heavy**2 - weights @ law.log_density(grid))


def _law(family: str, skew: float, log_size: float, index: float = 0.0) -> Innovations:
    if family == "variance-gamma":
        return Innovations.standard(family, np.exp(log_size), 0, skew)
    index = {"nig": -0.5, "hyperbolic": 1.0}.get(family, index)
    return Innovations.standard(family, index, np.exp(log_size), skew)


def _log_k(order: float, x: Floats | float) -> Floats:
    return np.log(special.kve(order, x)) - x


def _masses(log_density: Floats) -> Floats:
    """The probability between neighbouring points of the grid."""
    density = np.exp(log_density - log_density.max())
    masses = (density[1:] + density[:-1]) * np.diff(_GRID)
    return masses / masses.sum()
