"""The dual simplex method in three variables, for constraints that are found one at a time.

It minimises a height over (slope, intercept, height). A basis is three constraints; their corner
is a lower bound, and stays one when constraints are added or tightened.
"""

from typing import NamedTuple

import numpy as np

from agriscale.compiled import helper

# A faint dislike of slope picks the gentlest of equal contracts, and keeps pivots from cycling.
SLOPE_PRICE = 1e-11

Vector = tuple[float, float, float]


class Cut(NamedTuple):
    """The constraint ``normal . (slope, intercept, height) >= bound``."""

    normal: Vector
    bound: float


class Basis(NamedTuple):
    """Three constraints, their corner, and the edge along which each one alone is loosened."""

    cuts: tuple[Cut, Cut, Cut]
    corner: Vector
    edges: tuple[Vector, Vector, Vector]


@helper
def make_basis(p: Cut, q: Cut, r: Cut) -> Basis:
    """Worked out afresh for each pivot, since updates would let rounding build up."""
    scale = 1 / _dot(p.normal, _cross(q.normal, r.normal, 1.0))
    u = _cross(q.normal, r.normal, scale)
    v = _cross(r.normal, p.normal, scale)
    w = _cross(p.normal, q.normal, scale)
    bounds = p.bound, q.bound, r.bound
    corner = (
        _dot(bounds, (u[0], v[0], w[0])),
        _dot(bounds, (u[1], v[1], w[1])),
        _dot(bounds, (u[2], v[2], w[2])),
    )
    return Basis((p, q, r), corner, (u, v, w))


@helper
def shortfall(cut: Cut, point: Vector) -> float:
    return cut.bound - _dot(cut.normal, point)


@helper
def pivot(basis: Basis, cut: Cut) -> tuple[Basis, bool]:
    """Bring a violated cut into the basis. False if no point can meet all four."""
    (p, q, r), (u, v, w) = basis.cuts, basis.edges
    by_p, by_q, by_r = _rise(u, cut), _rise(v, cut), _rise(w, cut)
    least = min(by_p, by_q, by_r)
    kept = (q, r) if by_p == least else (p, r) if by_q == least else (p, q)
    return make_basis(kept[0], kept[1], cut), least < np.inf


@helper
def _rise(edge: Vector, cut: Cut) -> float:
    """What meeting a cut along an edge adds to the height, for each unit of its shortfall."""
    n, gain = cut.normal, _dot(cut.normal, edge)
    size = abs(n[0] * edge[0]) + abs(n[1] * edge[1]) + abs(n[2] * edge[2])
    return max(edge[2] + SLOPE_PRICE * edge[0], 0.0) / gain if gain > 1e-11 * size else np.inf


@helper
def _cross(u: Vector, v: Vector, scale: float) -> Vector:
    return (
        scale * (u[1] * v[2] - u[2] * v[1]),
        scale * (u[2] * v[0] - u[0] * v[2]),
        scale * (u[0] * v[1] - u[1] * v[0]),
    )


@helper
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
