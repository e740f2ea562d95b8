"""The definitions of docs/methods.md, written the slow way and without the package."""

import numpy as np


def cvar(losses, tail, weights=None):
    """Rockafellar and Uryasev's minimum over thresholds, which one of the losses attains."""
    losses = np.asarray(losses, dtype=float)
    weights = np.ones(len(losses)) if weights is None else np.asarray(weights, dtype=float)
    known = np.isfinite(losses) & (weights > 0)
    losses, p = losses[known], weights[known] / weights[known].sum()
    return (losses + np.maximum(losses - losses[:, None], 0) @ p / tail).min()


def mean(values, weights=None):
    known = np.isfinite(values)
    return np.average(values[known], weights=None if weights is None else weights[known])


def lp_objective(loss, index, slope, intercept, tail, loading, max_payout, weights=None):
    """The LP's objective and its cost, loading * E[U]."""
    line = slope * index + intercept
    cost = loading * mean(np.maximum(line, 0), weights)
    return cvar(loss - np.minimum(line, max_payout), tail, weights) + cost, cost


def portfolio_payout(payout, exposure):
    """The yearly total; NaN in a year in which under 90% of the exposure has an index."""
    totals = []
    for year in payout.T:
        known = np.isfinite(year)
        counts = exposure[known].sum() >= 0.9 * exposure.sum() * (1 - 1e-12)
        totals.append(mean(year, exposure) * exposure.sum() if counts else np.nan)
    return np.array(totals)


def euler_shares(payout, exposure, tail, weights=None):
    """Each region's marginal capital, by a finite difference. Needs a table without gaps."""
    total = exposure @ payout

    def capital(totals):
        return cvar(totals, tail, weights) - mean(totals, weights)

    step = 1e-6 * total.max()
    return (
        exposure * np.array([capital(total + step * row) - capital(total) for row in payout]) / step
    )
