"""Lévy-subordinated hierarchical Archimedean copulas, on any tree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from operator import index

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats
from agriscale.errors import InputError
from agriscale.weather.copulas import density
from agriscale.weather.copulas.laws import (
    Clayton,
    Gamma,
    Gumbel,
    Law,
    Stable,
    Subordinator,
    as_subordinator,
)
from agriscale.weather.copulas.samples import EDGE, Levels, points

_MOST_VARIABLES = 150  # the recursion's whole numbers reach the factorial of this
_STEP = 0.02
_LOG_X = np.arange(-16, 3.2, _STEP)
_TAU_WEIGHTS = 4 * _STEP * np.exp(2 * _LOG_X - 2 * np.exp(_LOG_X))
_ROWS_AT_ONCE = 8192  # so that the sampler's arrays stay in the cache


def kendall_tau(root: Gumbel | Clayton, subordinators: Sequence[Subordinator] = ()) -> float:
    """Kendall's tau at a node, given the subordinators from the root down to it.

    >>> round(kendall_tau(Gumbel(1.3), [Gamma(1.3, 10)]), 6)
    0.446523
    """
    # With x = -log(u), tau is 1 - 4 * integral of x exp(-2x) times the exponents' elasticities.
    log_y, log_elasticity = _LOG_X, np.zeros(len(_LOG_X))
    with np.errstate(over="ignore"):
        for law in (as_subordinator(root), *subordinators):
            log_elasticity += law.log_elasticity(log_y)
            log_y = law.log_inverse(log_y)
    return float(_TAU_WEIGHTS @ -np.expm1(log_elasticity))


def tail_dependence(
    root: Gumbel | Clayton, subordinators: Sequence[Subordinator] = ()
) -> tuple[float, float]:
    """The lower and upper coefficients of tail dependence at a node, as limits."""
    laws = [law for law in (as_subordinator(root), *subordinators) if law != Stable(1)]
    upper = 2 - 2 ** float(np.prod([law.a for law in laws if isinstance(law, Stable)]))
    # Far out, a gamma exponent is a logarithm, and the others are powers.
    if any(isinstance(law, Gamma) for law in laws[1:]):
        return 1.0, upper
    if not (laws and isinstance(laws[0], Gamma)):
        return 0.0, upper
    power = np.prod([law.a if isinstance(law, Stable) else 0.5 for law in laws[1:]])
    return float(2 ** (-laws[0].a * power)), upper


@dataclass(frozen=True, init=False)
class Node:
    """A law over two or more children, each a node or the number of a variable."""

    law: Law
    children: tuple["Node | int", ...]

    def __init__(self, law: Law, children: Sequence["Node | int"]) -> None:
        if len(children) < 2:
            raise InputError(f"The node {law} needs two or more children. Add one, or drop it.")
        members = tuple(child if isinstance(child, Node) else index(child) for child in children)
        object.__setattr__(self, "law", law)
        object.__setattr__(self, "children", members)

    @property
    def leaves(self) -> list[int]:
        return [leaf for child in self.children for leaf in _leaves(child)]

    def walk(self, above: tuple = ()) -> Iterator[tuple["Node", tuple]]:
        """Each node with the laws from the root down to it, parents first."""
        path = (*above, self.law)
        yield self, path
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk(path)

    def with_laws(self, laws: Iterator[Law]) -> "Node":
        """The same tree with other laws, in the order of `walk`."""
        law = next(laws)
        return Node(law, [c.with_laws(laws) if isinstance(c, Node) else c for c in self.children])


@dataclass(frozen=True)
class Hierarchical:
    """The copula of a tree with a Gumbel or Clayton root and subordinators below it.

    >>> copula = Hierarchical(Node(Clayton(0.8), [Node(Gamma(1.3, 10), [0, 1]), 2]))
    >>> round(float(copula.density([0.3, 0.5, 0.7])), 10)
    1.1427991303
    """

    root: Node

    def __post_init__(self) -> None:
        first, *rest = (node.law for node, _ in self.root.walk())
        if not isinstance(first, Gumbel | Clayton) or not all(
            isinstance(law, Subordinator) for law in rest
        ):
            raise InputError(
                "Put Gumbel or Clayton at the root, and Gamma, Stable or InverseGaussian below it."
            )
        leaves = sorted(self.root.leaves)
        if leaves != list(range(len(leaves))):
            raise InputError(f"Number the variables from 0, each once; the tree has {leaves}.")
        if len(leaves) > _MOST_VARIABLES:
            raise InputError(f"A tree holds at most {_MOST_VARIABLES} variables. Use fewer.")

    @property
    def dimension(self) -> int:
        return len(self.root.leaves)

    @property
    def n_parameters(self) -> int:
        """One for each node: a subordinator's `b` only rescales what lies below it."""
        return len(list(self.root.walk()))

    def cdf(self, u: ArrayLike) -> Floats:
        """The distribution function at points of shape (..., variables)."""
        cube = np.moveaxis(points(u, self.dimension, closed=True), -1, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_x = np.log(-np.log(cube[self.root.leaves]))
            return np.exp(-np.exp(_joined(self.root, log_x)))

    def log_density(self, u: ArrayLike) -> Floats:
        """The logarithm of the density at points of shape (..., variables), inside the cube."""
        cube = points(u, self.dimension)
        return density.log_density(self.root, Levels.of(cube)).reshape(cube.shape[:-1])

    def density(self, u: ArrayLike) -> Floats:
        return np.exp(self.log_density(u))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws of shape (size, variables)."""
        draws, order = np.empty((self.dimension, size)), self.root.leaves
        for at in range(0, size, _ROWS_AT_ONCE):
            log_time = np.zeros(min(_ROWS_AT_ONCE, size - at))
            draws[order, at : at + len(log_time)] = np.exp(-np.exp(_draw(self.root, log_time, rng)))
        return np.clip(draws, EDGE, 1 - EDGE, out=draws).T

    def tau(self) -> Floats:
        """Kendall's tau of each pair of variables."""
        matrix = np.eye(self.dimension)
        for pairs, path in self._meetings():
            matrix[pairs] = kendall_tau(path[0], path[1:])
        return matrix

    def tail_dependence(self) -> tuple[Floats, Floats]:
        """The lower and upper coefficients of each pair of variables."""
        lower, upper = np.eye(self.dimension), np.eye(self.dimension)
        for pairs, path in self._meetings():
            lower[pairs], upper[pairs] = tail_dependence(path[0], path[1:])
        return lower, upper

    def _meetings(self) -> Iterator[tuple[np.ndarray, tuple]]:
        """For each node, the pairs that meet there, and its laws."""
        for node, path in self.root.walk():
            pairs = np.zeros((self.dimension, self.dimension), dtype=bool)
            for first, second in combinations(node.children, 2):
                pairs[np.ix_(_leaves(first), _leaves(second))] = True
            yield pairs | pairs.T, path


def _leaves(child: Node | int) -> list[int]:
    return child.leaves if isinstance(child, Node) else [child]


def _joined(node: Node, log_above: Floats) -> Floats:
    """Join the leaves' arguments, given on the parent's scale, into one on that scale."""
    law = as_subordinator(node.law)
    ends = np.cumsum([len(_leaves(child)) for child in node.children])
    parts = np.split(law.log_inverse(log_above), ends[:-1])
    arguments = [
        _joined(child, part) if isinstance(child, Node) else part[0]
        for child, part in zip(node.children, parts, strict=True)
    ]
    log_t = density.log_sum(np.array(arguments))
    # A sum that overflows even in logarithms is its largest term.
    return np.where(log_t == np.inf, log_above.max(axis=0), law.log_exponent(log_t))


def _draw(node: Node, log_time: Floats, rng: np.random.Generator) -> Floats:
    """The arguments of the parent's generator for the leaves below, given the parent's frailty."""
    law = as_subordinator(node.law)
    log_frailty = law.log_draw(log_time, rng)
    parts = [
        _draw(child, log_frailty, rng)
        if isinstance(child, Node)
        else np.log(rng.standard_exponential((1, len(log_time)))) - log_frailty
        for child in node.children
    ]
    log_y = law.log_exponent(np.concatenate(parts))
    as_one = law.is_one_jump(log_time)
    if as_one.any():
        log_y[:, as_one] = np.log(rng.standard_exponential(as_one.sum())) - log_time[as_one]
    return log_y
