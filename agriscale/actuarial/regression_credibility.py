"""Hachemeister's regression credibility, and Zhu's estimator that allows for a wrong model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["RegressionCredibility", "regression_credibility"]


@dataclass(frozen=True)
class RegressionCredibility:
    """A forecast is a row of the design times a region's coefficients."""

    coefficients: Floats
    """(region, term): the classical estimator ``beta_0 + A_i (b_i - beta_0)``."""
    collective: Floats
    between_covariance: Floats
    within_variance: float
    trust: float
    """Zhu's lambda: how much of a region's departure from the collective holds in a new year."""

    @property
    def new_coefficients(self) -> Floats:
        """The new estimator ``beta_0 + lambda A_i (b_i - beta_0)``."""
        return self.collective + self.trust * (self.coefficients - self.collective)


def regression_credibility(design: ArrayLike, target: ArrayLike) -> RegressionCredibility:
    """From a (region, year, term) design and a (region, year) target, which may have gaps.

    The covariance between regions is that of their least-squares coefficients less its sampling
    part, with negative eigenvalues raised to 0. Lambda is the slope, kept within 0 to 1, of the
    target's departures from the collective on those predicted with that year left out.
    """
    w, y = as_floats(design), as_floats(target)
    if w.ndim != 3 or y.shape != w.shape[:2]:
        raise InputError(
            f"design must be (region, year, term) and target (region, year); got {w.shape} and "
            f"{y.shape}."
        )
    known, terms = np.isfinite(y) & np.isfinite(w).all(axis=-1), w.shape[-1]
    w, y = np.where(known[..., None], w, 0.0), np.where(known, y, 0.0)
    gram, cross = w.transpose(0, 2, 1) @ w, np.einsum("rtp,rt->rp", w, y)
    full = (known.sum(axis=1) > terms) & (np.linalg.matrix_rank(gram, hermitian=True) == terms)
    if full.sum() < 2:
        raise InputError(
            f"Regression credibility needs two regions in which all {terms} terms vary apart over "
            f"more than {terms} years. Take fewer terms."
        )
    inverse = np.linalg.inv(gram[full])
    own = np.einsum("rpq,rq->rp", inverse, cross[full])
    squares = ((y[full] - np.einsum("rtp,rp->rt", w[full], own)) ** 2).sum()
    within = max(squares / (known[full].sum() - full.sum() * terms), 1e-12 * (y**2).mean(), 1e-100)
    # Clipped where sampling error is the same in every direction, so that units do not matter.
    root = np.linalg.cholesky(within * inverse.mean(axis=0))
    values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(np.linalg.solve(root, own.T))))
    between = (root @ vectors * (values - 1).clip(0)) @ (root @ vectors).T

    # Written without the inverse of a region's own Gram matrix, which may be singular.
    damping = np.linalg.inv(within * np.eye(terms) + gram @ between)
    pooled = np.einsum("rpq,rq->p", damping, cross)
    collective = np.linalg.solve((damping @ gram).sum(axis=0), pooled)
    gain = between @ damping
    departure = np.einsum("rpq,rq->rp", gain, cross - gram @ collective)

    residual, leverage = y - w @ collective, ((w @ gain) * w).sum(axis=-1)
    fitted = np.einsum("rtp,rp->rt", w, departure)
    left_out = (fitted - leverage * residual) / np.maximum(1 - leverage, 1e-12)
    size = (left_out**2).sum()
    trust = float(np.clip((left_out * residual).sum() / size, 0, 1)) if size > 0 else 0.0
    return RegressionCredibility(collective + departure, collective, between, float(within), trust)
