"""Maximum likelihood for a hierarchical copula, with a search over each node's subordinator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from agriscale.arrays import Floats
from agriscale.weather.copulas.density import log_density
from agriscale.weather.copulas.hierarchy import Node, kendall_tau
from agriscale.weather.copulas.laws import Clayton, Gamma, Gumbel, InverseGaussian, Stable
from agriscale.weather.copulas.samples import Levels
from agriscale.weather.copulas.trees import Tree, tau_between

# Each family's one parameter is fitted in logarithms, between these limits.
_LIMITS: dict[type, tuple[float, float]] = {
    Gumbel: (0.0, 4.0),
    Clayton: (-9.0, 4.6),
    Stable: (-4.0, 0.0),
    Gamma: (-25.0, 25.0),
    InverseGaussian: (-25.0, 25.0),
}
_SUBORDINATORS = (Stable, Gamma, InverseGaussian)
_MOST_STEPS = 60
_TOLERANCE = 0.005  # in log-likelihood
_WORTH_A_CHANGE = 0.1
_DIFFERENCE = 1e-6


@dataclass(frozen=True)
class Climb:
    root: Node
    log_likelihood: float
    converged: bool


def fit_tree(sample: Levels, tau: Floats, tree: Tree, root: type, *, search: bool) -> Climb:
    """Fit stable subordinators under a root. With `search`, then try the other subordinators at
    one node after another, refitting all parameters, until no single change is a gain."""
    shape = _shape(tree)
    nodes = [node for node, _ in shape.walk()]
    families = [root, *[Stable] * (len(nodes) - 1)]
    groups = [[[c] if isinstance(c, int) else c.leaves for c in node.children] for node in nodes]
    best = _climb(_with_taus(shape, families, [tau_between(g, tau) for g in groups]), sample)

    at, unchanged = 0, 0
    while search and unchanged < len(nodes) - 1:
        at, unchanged = at % (len(nodes) - 1) + 1, unchanged + 1
        for family in [other for other in _SUBORDINATORS if other is not families[at]]:
            changed = [*families[:at], family, *families[at + 1 :]]
            taus = [kendall_tau(path[0], path[1:]) for _, path in best.root.walk()]
            rival = _climb(_with_taus(shape, changed, taus), sample, best.log_likelihood)
            if rival.log_likelihood > best.log_likelihood + _WORTH_A_CHANGE:
                best, families, unchanged = rival, changed, 1
    return best


def _shape(tree: Tree) -> Node:
    return Node(Stable(1), [_shape(c) if isinstance(c, Sequence) else c for c in tree])


def _with_taus(shape: Node, families: Sequence[type], taus: Sequence[float]) -> Node:
    """The parameters whose taus come nearest to those given, from the root down."""
    wishes = zip(families, taus, strict=True)

    def build(node: Node, above: tuple, tau_above: float) -> Node:
        family, wish = next(wishes)
        # At its parent's tau a node's parameter is at infinity, where the likelihood is flat.
        wish = max(wish, tau_above + 0.002)

        def miss(log_value: float) -> float:
            path = (*above, family(float(np.exp(log_value))))
            return kendall_tau(path[0], path[1:]) - wish

        low, high = _LIMITS[family]
        if miss(low) * miss(high) < 0:
            log_value = optimize.brentq(miss, low, high, xtol=1e-5)
        else:
            log_value = min(low, high, key=lambda limit: abs(miss(limit)))
        law, reached = family(float(np.exp(log_value))), miss(log_value) + wish
        children = [
            c if isinstance(c, int) else build(c, (*above, law), reached) for c in node.children
        ]
        return Node(law, children)

    return build(shape, (), 0.0)


def _climb(start: Node, sample: Levels, to_beat: float = -np.inf) -> Climb:
    """Quasi-Newton steps within the limits, with the scores' outer product as first curvature.

    The climb is given up once three times the gain in sight would not reach `to_beat`.
    """
    laws = [node.law for node, _ in start.walk()]
    families: list[type] = [type(law) for law in laws]
    low, high = np.array([_LIMITS[family] for family in families]).T
    x = np.log([next(iter(vars(law).values())) for law in laws])

    def tree_at(x: Floats) -> Node:
        return start.with_laws(law(float(v)) for law, v in zip(families, np.exp(x), strict=True))

    def rows_at(x: Floats) -> Floats:
        return log_density(tree_at(x), sample)

    rows, last = rows_at(x), None
    for _ in range(_MOST_STEPS):
        if not np.isfinite(rows).all():
            break
        nudges = np.diag(np.where(x + _DIFFERENCE > high, -_DIFFERENCE, _DIFFERENCE))
        scores = np.array([(rows_at(x + nudge) - rows) / nudge.sum() for nudge in nudges])
        if not np.isfinite(scores).all():
            break
        slope = scores.sum(axis=1)
        if last is None:
            curvature = scores @ scores.T + 1e-6 * np.eye(len(x))
        else:
            curvature = _updated(curvature, x - last[0], last[1] - slope)
        step = _best_step(slope, curvature, np.maximum(low - x, -2), np.minimum(high - x, 2))
        in_sight = slope @ step - step @ curvature @ step / 2
        if in_sight < _TOLERANCE or rows.sum() + 3 * in_sight < to_beat:
            return Climb(tree_at(x), float(rows.sum()), bool(in_sight < _TOLERANCE))
        for share in 0.4 ** np.arange(12):
            trial = np.clip(x + share * step, low, high)
            trial_rows = rows_at(trial)
            if trial_rows.sum() > rows.sum() + 0.1 * share * in_sight:
                last, x, rows = (x, slope), trial, trial_rows
                break
        else:
            break
    return Climb(tree_at(x), float(rows.sum()), False)


def _updated(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """Powell's damped BFGS update, which keeps the curvature positive definite."""
    expected = curvature @ step
    if step @ change < 0.2 * (step @ expected):
        share = 0.8 * (step @ expected) / (step @ expected - step @ change)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (step @ change)
    return curvature + gained - np.outer(expected, expected) / (step @ expected)


def _best_step(slope: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(curvature)
    roots = np.sqrt(np.maximum(sizes, 1e-9))
    return optimize.lsq_linear((axes * roots).T, slope @ axes / roots, (low, high), "bvls").x
