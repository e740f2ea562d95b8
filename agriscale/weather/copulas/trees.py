"""Trees of variables: finding one in data, cutting it, and how reliably it is found."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from agriscale.arrays import Floats
from agriscale.errors import InputError
from agriscale.weather.copulas.hierarchy import Hierarchical, Node
from agriscale.weather.copulas.laws import Gamma, Gumbel, InverseGaussian, Law, Stable
from agriscale.weather.copulas.samples import kendall_matrix, points, pseudo_observations

Tree = Sequence[Any]  # variables' numbers in nested tuples, as ((0, 1), 2)
METRICS = ("euclidean", "kendall", "tau-euclidean")
LINKAGES = ("average", "single", "complete", "ward")

_CLOSEST = Node(InverseGaussian(0.08, 9), [Node(Stable(0.5), [0, 1]), 2])
ZHU_EXAMPLE = Hierarchical(
    Node(Gumbel(1.3), [Node(Gamma(1.3, 10), [_CLOSEST, 3]), Node(InverseGaussian(0.3, 9), [4, 5])])
)
"""The six variables of Zhu (2015), section 4.3."""


def find_tree(u: ArrayLike, metric: str = "tau-euclidean", linkage: str = "average") -> Tree:
    """Cluster the columns of pseudo-observations into a binary tree of nested tuples.

    The distance is ``"euclidean"`` between the columns, ``"kendall"`` (1 - tau), or
    ``"tau-euclidean"`` (the first over 1 + tau).
    """
    cube = points(u)
    return _cluster(cube, kendall_matrix(cube), metric, linkage)


def clusters(tree: Tree | Node) -> set[frozenset[int]]:
    """The variables under each node. Two trees are the same when these are."""
    children = tree.children if isinstance(tree, Node) else tree
    below = [clusters(child) for child in children if not isinstance(child, int)]
    leaves = [{child} for child in children if isinstance(child, int)]
    return {frozenset().union(*leaves, *(max(part, key=len) for part in below))}.union(*below)


def cut_tree(tree: Tree, tau: ArrayLike, parts: int) -> list[list[int]]:
    """Cut a tree into groups of variables, each time at the node with the lowest mean tau between
    its children. A node with more than two children can leave more groups than `parts`."""
    groups, matrix = [tree], np.asarray(tau)
    if not 1 <= parts <= len(_members(tree)):
        raise InputError(f"Cut the tree into 1 to {len(_members(tree))} parts, not {parts}.")
    while len(groups) < parts:
        nodes = [group for group in groups if not isinstance(group, int)]
        loosest = min(nodes, key=lambda node: tau_between([_members(c) for c in node], matrix))
        groups.remove(loosest)
        groups += loosest
    return sorted(_members(group) for group in groups)


def tau_between(groups: Sequence[Sequence[int]], tau: Floats) -> float:
    """The mean tau over the pairs that lie in different groups."""
    blocks = (tau[np.ix_(a, b)].ravel() for at, a in enumerate(groups) for b in groups[:at])
    return float(np.concatenate(list(blocks)).mean())


def tree_reliability(
    copula: Hierarchical,
    rng: np.random.Generator,
    *,
    spread: float = 0.1,
    samples: int = 100,
    rows: int = 1000,
    linkage: str = "average",
) -> dict[str, float]:
    """The share of samples in which each metric finds the copula's tree.

    Every parameter is first moved, once, by a uniform share of up to `spread` either way.
    """
    if not (0 <= spread < 1 and samples >= 1):
        raise InputError("Choose a spread from 0 to under 1, and one or more samples.")
    laws = [_shaken(node.law, spread, rng) for node, _ in copula.root.walk()]
    shaken, truth = Hierarchical(copula.root.with_laws(iter(laws))), clusters(copula.root)
    found = dict.fromkeys(METRICS, 0)
    for _ in range(samples):
        u = pseudo_observations(shaken.sample(rows, rng))
        tau = kendall_matrix(u)
        for metric in METRICS:
            found[metric] += clusters(_cluster(u, tau, metric, linkage)) == truth
    return {metric: count / samples for metric, count in found.items()}


def _cluster(u: Floats, tau: Floats, metric: str, linkage: str) -> Tree:
    if metric not in METRICS or linkage not in LINKAGES:
        raise InputError(
            f"Choose a metric among {', '.join(METRICS)} and a linkage among "
            f"{', '.join(LINKAGES)}; got {metric!r} and {linkage!r}."
        )
    pairs = squareform(tau, checks=False)
    distance = 1 - pairs if metric == "kendall" else pdist(u.T)
    if metric == "tau-euclidean":
        distance /= np.maximum(1 + pairs, 1e-12)  # opposite variables join last
    nodes: list[Any] = list(range(len(tau)))
    for first, second in hierarchy.linkage(distance, linkage)[:, :2].astype(int):
        nodes.append(tuple(sorted((nodes[first], nodes[second]), key=_members)))
    return nodes[-1]


def _members(tree: Tree | int) -> list[int]:
    return [tree] if isinstance(tree, int) else sorted(m for c in tree for m in _members(c))


def _shaken(law: Any, spread: float, rng: np.random.Generator) -> Law:
    values = [value * rng.uniform(1 - spread, 1 + spread) for value in astuple(law)]
    if isinstance(law, Stable):
        return Stable(min(values[0], 1))
    return Gumbel(max(values[0], 1)) if isinstance(law, Gumbel) else type(law)(*values)
