"""Copulas on arrays: Lévy-subordinated hierarchies, their rivals, and their fits."""

from agriscale.weather.copulas.elliptical import Elliptical, Independence
from agriscale.weather.copulas.fitting import MODELS, CopulaFit, fit_copula, rank_copulas
from agriscale.weather.copulas.hierarchy import Hierarchical, Node, kendall_tau, tail_dependence
from agriscale.weather.copulas.laws import Clayton, Gamma, Gumbel, InverseGaussian, Stable
from agriscale.weather.copulas.samples import kendall_matrix, pseudo_observations
from agriscale.weather.copulas.trees import clusters, cut_tree, find_tree, tree_reliability

__all__ = [
    "MODELS",
    "Clayton",
    "CopulaFit",
    "Elliptical",
    "Gamma",
    "Gumbel",
    "Hierarchical",
    "Independence",
    "InverseGaussian",
    "Node",
    "Stable",
    "clusters",
    "cut_tree",
    "find_tree",
    "fit_copula",
    "kendall_matrix",
    "kendall_tau",
    "pseudo_observations",
    "rank_copulas",
    "tail_dependence",
    "tree_reliability",
]
