"""The Gaussian, Student-t and independence copulas, and their maximum-likelihood fits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError
from agriscale.weather.copulas.samples import EDGE, Levels, points

_DEGREES_OF_FREEDOM = (2.0, 200.0)


@dataclass(frozen=True)
class Independence:
    """The copula of independent variables."""

    dimension: int
    n_parameters = 0

    def log_density(self, u: ArrayLike) -> Floats:
        return np.zeros(points(u, self.dimension).shape[:-1])

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return np.maximum(rng.random((self.dimension, size)), EDGE).T

    def tau(self) -> Floats:
        return np.eye(self.dimension)

    def tail_dependence(self) -> tuple[Floats, Floats]:
        return self.tau(), self.tau()


@dataclass(frozen=True, eq=False)
class Elliptical:
    """The Student-t copula with `df` degrees of freedom; by default its limit, the Gaussian."""

    correlation: Floats
    df: float = np.inf

    def __post_init__(self) -> None:
        matrix = as_floats(self.correlation)
        object.__setattr__(self, "correlation", matrix)
        if not (
            matrix.ndim == 2
            and matrix.shape == matrix.T.shape
            and np.allclose(matrix, matrix.T)
            and np.allclose(np.diag(matrix), 1)
            and np.linalg.eigvalsh(matrix)[0] > 0
            and self.df > 0
        ):
            raise InputError("Give a positive definite correlation matrix, and a df above 0.")

    @property
    def dimension(self) -> int:
        return len(self.correlation)

    @property
    def n_parameters(self) -> int:
        return self.dimension * (self.dimension - 1) // 2 + int(np.isfinite(self.df))

    def log_density(self, u: ArrayLike) -> Floats:
        cube = points(u, self.dimension)
        scores = _scores(Levels.of(cube), self.df)
        factor = np.linalg.cholesky(self.correlation)
        distance = (linalg.solve_triangular(factor, scores, lower=True) ** 2).sum(axis=0)
        joint = _radial(distance, self.dimension, self.df) - np.log(np.diag(factor)).sum()
        return (joint - _radial(scores**2, 1, self.df).sum(axis=0)).reshape(cube.shape[:-1])

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        draws = np.linalg.cholesky(self.correlation) @ rng.standard_normal((self.dimension, size))
        if np.isinf(self.df):
            u = special.ndtr(draws)
        else:
            u = special.stdtr(self.df, draws / np.sqrt(rng.chisquare(self.df, size) / self.df))
        return np.clip(u, EDGE, 1 - EDGE).T

    def tau(self) -> Floats:
        return 2 / np.pi * np.arcsin(np.clip(self.correlation, -1, 1))

    def tail_dependence(self) -> tuple[Floats, Floats]:
        if np.isinf(self.df):
            return np.eye(self.dimension), np.eye(self.dimension)
        gap = np.maximum(1 - self.correlation, 0) / (1 + self.correlation)
        both = 2 * special.stdtr(self.df + 1, -np.sqrt((self.df + 1) * gap))
        return both, both


def fit_gaussian(sample: Levels) -> tuple[Elliptical, bool]:
    """The best copula, and whether the search converged."""
    return _fit_correlation(sample, np.inf)[1:]


def fit_student(sample: Levels) -> tuple[Elliptical, bool]:
    found = optimize.minimize_scalar(
        lambda log_df: -_fit_correlation(sample, np.exp(log_df))[0],
        bounds=np.log(_DEGREES_OF_FREEDOM),
        options={"xatol": 0.005},
    )
    _, copula, converged = _fit_correlation(sample, float(np.exp(found.x)))
    return copula, converged and bool(found.success)


def _fit_correlation(sample: Levels, df: float) -> tuple[float, Elliptical, bool]:
    scores = _scores(sample, df)
    dimension, rows = scores.shape
    start = np.corrcoef(scores)
    if np.linalg.eigvalsh(start)[0] < 1e-8:
        raise InputError("Some variables are copies of others, in rank. Keep one of each.")
    lower = np.tril_indices(dimension)

    def factor_of(free: Floats) -> tuple[Floats, Floats]:
        raw = np.zeros(start.shape)
        raw[lower] = free
        lengths = np.linalg.norm(raw, axis=1, keepdims=True)
        return raw / lengths, lengths

    def cost(free: Floats) -> tuple[float, Floats]:
        factor, lengths = factor_of(free)
        inverse = linalg.solve_triangular(factor, np.eye(dimension), lower=True)
        white = inverse @ scores
        distance = (white**2).sum(axis=0)
        weight = 1 if np.isinf(df) else (df + dimension) / (df + distance)
        slope = inverse.T @ (np.eye(dimension) - (white * weight) @ white.T / rows)
        slope = (slope - factor * (slope * factor).sum(axis=1, keepdims=True)) / lengths
        value = np.log(np.abs(np.diag(factor))).sum() - _radial(distance, dimension, df).mean()
        return value, slope[lower]

    found = optimize.minimize(cost, np.linalg.cholesky(start)[lower], jac=True, method="L-BFGS-B")
    factor, _ = factor_of(found.x)
    log_likelihood = -rows * found.fun - _radial(scores**2, 1, df).sum()
    return log_likelihood, Elliptical(factor @ factor.T, df), bool(found.success)


def _scores(sample: Levels, df: float) -> Floats:
    levels = special.ndtri(sample.values) if np.isinf(df) else special.stdtrit(df, sample.values)
    return levels[sample.positions]


def _radial(distance: Floats, dimension: int, df: float) -> Floats:
    """The log-density of the spherical law at a squared distance."""
    if np.isinf(df):
        return -(distance + dimension * np.log(2 * np.pi)) / 2
    constant = special.gammaln((df + dimension) / 2) - special.gammaln(df / 2)
    return (
        constant
        - dimension / 2 * np.log(df * np.pi)
        - (df + dimension) / 2 * np.log1p(distance / df)
    )
