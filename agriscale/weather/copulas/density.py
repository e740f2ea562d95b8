"""The exact density of a hierarchical copula, by a recursion in logarithms.

Given the value v of its parent's frailty, the density of a subtree is ``exp(-v * y)`` times a
polynomial in v. A node multiplies its children's polynomials, and integrates its own frailty out
with Faà di Bruno's formula. No coefficient is negative, so nothing cancels.
"""

from typing import TYPE_CHECKING

import numpy as np

from agriscale.arrays import Floats
from agriscale.weather.copulas.laws import as_subordinator
from agriscale.weather.copulas.samples import Levels

if TYPE_CHECKING:
    from agriscale.weather.copulas.hierarchy import Node

_UNDERFLOW = 1e-250
# Past this logarithm a node's variables are equal in double precision: there is no density.
_COMONOTONE = 1e13


def log_density(root: "Node", sample: Levels) -> Floats:
    minus_log_u = -np.log(sample.values)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        log_y, _, polynomial = _subtree(root, sample, np.log(minus_log_u), minus_log_u)
        result = log_sum(polynomial) - np.exp(log_y)
    return np.where(np.isnan(result), -np.inf, result)


def log_sum(terms: Floats) -> Floats:
    """The logarithm of the sum of exponentials over the first axis."""
    if len(terms) == 1:
        return terms[0]
    top = terms.max(axis=0)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return top + np.log(np.exp(terms - top).sum(axis=0))


def _subtree(
    node: "Node", sample: Levels, log_above: Floats, log_slope_above: Floats
) -> tuple[Floats, int, Floats]:
    """log y, the polynomial's lowest power, and the logarithms of its coefficients from there.

    The last two arguments are the parent's inverse generator and its slope, at each level.
    """
    law = as_subordinator(node.law)
    log_inverse = law.log_inverse(log_above)
    log_slope = log_slope_above + (log_inverse - log_above) - law.log_elasticity(log_above)
    log_slope[log_inverse > _COMONOTONE] = np.nan

    arguments, lowest, product = [], 0, None
    for child in node.children:
        if isinstance(child, int):
            at = sample.positions[child]
            argument, power, factor = log_inverse[at], 1, log_slope[at][None]
        else:
            argument, power, factor = _subtree(child, sample, log_inverse, log_slope)
        arguments.append(argument)
        lowest, product = lowest + power, factor if product is None else _multiply(product, factor)
    assert product is not None
    log_t = log_sum(np.array(arguments))

    order = lowest + len(product) - 1
    numbers, log_x, log_y = law.bell_factors(order, log_t)
    powers = np.arange(1.0, order + 1)[:, None]
    coefficients = _combine(numbers[lowest:, 1:].T, product + powers[lowest - 1 :] * log_y)
    return law.log_exponent(log_t), 1, coefficients + powers * log_x


def _multiply(first: Floats, second: Floats) -> Floats:
    short, long = sorted((first, second), key=len)
    if len(short) == 1:
        return short + long
    top = np.full((len(short) + len(long) - 1, long.shape[1]), -np.finfo(float).max)
    terms = [(slice(at, at + len(long)), row + long) for at, row in enumerate(short)]
    for powers, term in terms:
        np.maximum(top[powers], term, out=top[powers])
    total = np.zeros(top.shape)
    for powers, term in terms:
        total[powers] += np.exp(term - top[powers])
    return top + np.log(total)


def _combine(matrix: Floats, terms: Floats) -> Floats:
    """``log(matrix @ exp(terms))``, term by term only where one common scale would underflow."""
    top = terms.max(axis=0)
    sums = matrix @ np.exp(terms - top)
    result = top + np.log(sums)
    faint = (sums[matrix.any(axis=1)] < _UNDERFLOW).any(axis=0)
    if faint.any():
        result[:, faint] = log_sum(np.log(matrix.T)[:, :, None] + terms[:, None, faint])
    return result
