"""Fixed rules of integration that keep their relative accuracy far into a tail."""

from functools import cache

import numpy as np

from agriscale.arrays import Floats

_DEEPEST = 690.0  # minus the logarithm of the least probability that a double holds well
_LADDER = np.r_[np.arange(0, 4, 0.5), 4 * 1.2 ** np.arange(30)]
REMOTE = 1e-240  # what lies beyond this probability must not matter, or the integral diverges

_legendre = cache(np.polynomial.legendre.leggauss)


def gauss_nodes(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on each panel between consecutive edges."""
    points, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()


def tail_nodes(kinks: Floats) -> tuple[Floats, Floats]:
    """Probabilities from one half down to 0, and their weights, with panels that end at `kinks`.

    The rule is Gauss's in the logarithm, where a density's peaks and poles have no part.
    """
    cuts = -np.log(kinks[(kinks > 0) & (kinks < 0.5)])[:, None]
    around = cuts + np.r_[-_LADDER[1:14:2], _LADDER[:22:2]]
    edges = np.unique(np.r_[np.log(2) + _LADDER, around.ravel()].clip(np.log(2), _DEEPEST))
    depth, weights = gauss_nodes(edges, 12)
    return np.exp(-depth), weights * np.exp(-depth)
