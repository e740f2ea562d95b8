"""Fitting each family of copulas to the same sample, so that they can be ranked."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.errors import InputError, did_you_mean
from agriscale.weather.copulas.elliptical import Elliptical, Independence, fit_gaussian, fit_student
from agriscale.weather.copulas.hierarchy import Hierarchical
from agriscale.weather.copulas.laws import Clayton, Gumbel
from agriscale.weather.copulas.likelihood import fit_tree
from agriscale.weather.copulas.samples import Levels, kendall_matrix, points
from agriscale.weather.copulas.trees import Tree, clusters, find_tree

Copula = Hierarchical | Elliptical | Independence
MODELS = (
    "lshac-gumbel",
    "lshac-clayton",
    "all-gumbel",
    "flat-gumbel",
    "flat-clayton",
    "student-t",
    "gaussian",
    "independence",
)
_FEWEST_ROWS = 30


@dataclass(frozen=True)
class CopulaFit:
    """A fitted copula. `bic` is ``parameters * log(rows) - 2 * log_likelihood``: low is good."""

    model: str
    copula: Copula
    log_likelihood: float
    bic: float
    converged: bool


def fit_copula(u: ArrayLike, model: str, tree: Tree | None = None) -> CopulaFit:
    """Fit one of `MODELS` by maximum likelihood to pseudo-observations (rows, variables).

    The hierarchical models use `tree`, by default that of `find_tree`. They have no negative
    dependence: where the data have it, the fit stops at independence.
    """
    if model not in MODELS:
        raise InputError(
            f"Unknown copula {model!r}.{did_you_mean(model, MODELS)} Choose among: "
            f"{', '.join(MODELS)}."
        )
    cube = points(u)
    if cube.ndim != 2 or cube.shape[1] < 2 or len(cube) < max(_FEWEST_ROWS, 2 * cube.shape[1]):
        raise InputError(
            f"A copula needs two or more variables, and {_FEWEST_ROWS} or more rows, two for each "
            f"variable; got shape {cube.shape}. Give more rows."
        )
    copula, converged = _fit(cube, model, tree)
    log_likelihood = float(copula.log_density(cube).sum())
    bic = copula.n_parameters * np.log(len(cube)) - 2 * log_likelihood
    return CopulaFit(model, copula, log_likelihood, float(bic), converged)


def rank_copulas(u: ArrayLike, tree: Tree | None = None) -> list[CopulaFit]:
    """Fit all `MODELS`. The best by BIC comes first, and fits that did not converge come last."""
    tree = tree or find_tree(u)
    return ranked([fit_copula(u, model, tree) for model in MODELS])


def ranked(fits: list[CopulaFit]) -> list[CopulaFit]:
    return sorted(fits, key=lambda fit: (not fit.converged, fit.bic))


def _fit(cube: np.ndarray, model: str, tree: Tree | None) -> tuple[Copula, bool]:
    sample, variables = Levels.of(cube), tuple(range(cube.shape[1]))
    if model == "independence":
        return Independence(len(variables)), True
    if model in ("gaussian", "student-t"):
        return fit_gaussian(sample) if model == "gaussian" else fit_student(sample)
    tree = variables if model.startswith("flat") else tree or find_tree(cube)
    if max(clusters(tree), key=len) != set(variables):
        raise InputError(f"The tree {tree} must hold each of the variables 0 to {variables[-1]}.")
    root = Clayton if model.endswith("clayton") else Gumbel
    found = fit_tree(sample, kendall_matrix(cube), tree, root, search=model.startswith("lshac"))
    return Hierarchical(found.root), found.converged
