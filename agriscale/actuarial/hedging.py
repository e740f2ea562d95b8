"""Hedges of least variance, made of options on baskets of stations, within a budget."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from agriscale import risk
from agriscale.arrays import Floats, as_floats, ratio
from agriscale.errors import InputError

__all__ = ["Effect", "Hedge", "fit_hedge", "hedge_effect"]

_SIGNS = {"call": 1.0, "put": -1.0}


@dataclass(frozen=True, eq=False)
class Hedge:
    """One option for each basket, on ``weights[basket] @ index``, each with the same `tick`."""

    type: str
    weights: Floats  # (baskets, stations), adding up to 1 over all
    strikes: Floats
    tick: float
    converged: bool = True

    def payoff(self, indices: ArrayLike) -> Floats:
        """For indices of shape (..., stations)."""
        used = self.weights.any(axis=0)
        points = as_floats(indices)[..., used] @ self.weights[:, used].T - self.strikes
        return self.tick * np.maximum(_SIGNS[self.type] * points, 0).sum(axis=-1)


def fit_hedge(
    payouts: ArrayLike,
    indices: ArrayLike,
    baskets: Sequence[Sequence[int]],
    strikes: ArrayLike,
    *,
    budget: float = np.inf,
    pricing_indices: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    type: str = "call",
) -> Hedge:
    """The weights and the tick that leave a book the least variance.

    Parameters
    ----------
    payouts : array_like of shape (seasons,)
        What the book pays.
    indices : array_like of shape (seasons, stations)
        The index in the same seasons.
    baskets : sequence of sequences of int
        Stations' numbers. One basket of one station is a local hedge.
    strikes, shares : array_like of shape (stations,)
        A basket's strike is the sum of ``shares * strikes`` over it, with the shares of all baskets
        scaled to add up to 1. They are equal by default, and if a basket would have none.
    budget : float
        The most that the hedge may cost: its mean payoff on `pricing_indices`, or else `indices`.
    """
    book, real = as_floats(payouts), as_floats(indices)
    priced = real if pricing_indices is None else as_floats(pricing_indices)
    levels = as_floats(strikes)
    given = np.ones(levels.shape) if shares is None else as_floats(shares)
    _check(book, real, priced, levels, given, baskets, budget, type)
    members = np.concatenate(baskets)
    belongs = np.repeat(np.eye(len(baskets)), [len(basket) for basket in baskets], axis=1)
    start = given[members] if (belongs @ given[members]).all() else np.ones(len(members))
    start = start / start.sum()
    basket_strikes, sign = belongs @ (start * levels[members]), _SIGNS[type]
    real, priced, deviation = real[:, members], priced[:, members], book - book.mean()
    variance = max(deviation.var(), np.finfo(float).tiny)

    def unit_payoff(weights: Floats, seasons: Floats) -> tuple[Floats, Floats]:
        """With a tick of 1, and its derivative by each weight."""
        points = sign * (seasons @ (belongs * weights).T - basket_strikes)
        return np.maximum(points, 0).sum(axis=1), sign * seasons * ((points > 0) @ belongs)

    def assess(weights: Floats) -> tuple[float, Floats, float]:
        """The share of variance left, its gradient, and the best tick within the budget."""
        (payoff, slopes), (costs, cost_slopes) = (
            unit_payoff(weights, real),
            unit_payoff(weights, priced),
        )
        payoff, cost = payoff - payoff.mean(), costs.mean()
        if cost == 0 or payoff @ deviation <= 0:
            return 1.0, np.zeros(len(weights)), 0.0
        tick = min(payoff @ deviation / (payoff @ payoff), budget / cost)
        left = tick * payoff - deviation
        # The second term is zero unless the budget binds, when a dearer basket means a lower tick.
        slope = left @ slopes - left @ payoff * cost_slopes.mean(axis=0) / cost
        return left.var() / variance, 2 * tick * slope / (len(left) * variance), float(tick)

    weights, converged = start, True
    if len(members) > 1:
        found = optimize.minimize(
            lambda weights: assess(weights)[:2],
            start,
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(0, 1),
            constraints=optimize.LinearConstraint(np.ones(len(start)), 1, 1),
            options={"maxiter": 500, "ftol": 1e-8},
        )
        better = np.where(found.x > 1e-9, found.x, 0)
        better, converged = better / better.sum(), bool(found.success)
        weights = better if assess(better)[0] < assess(start)[0] else start
    spread = np.zeros((len(baskets), len(levels)))
    spread[:, members] = belongs * weights
    return Hedge(type, spread, basket_strikes, assess(weights)[2], converged)


class Effect(NamedTuple):
    """Risk before and after a hedge. Losses are positive; CTE is CVaR."""

    variance_removed: float
    mean_before: float
    mean_after: float
    sd_before: float
    sd_after: float
    var_before: float
    var_after: float
    cte_before: float
    cte_after: float


def hedge_effect(losses: ArrayLike, gains: ArrayLike, tail: float = 0.01) -> Effect:
    """Score a hedge. In each season, `losses` is the book's payout less its premium, and `gains` is
    the hedge's payoff less its cost. The variance removed is NaN for a book with none."""
    before, gain, _ = risk.broadcast_scenarios(None, losses=losses, gains=gains)
    if before.ndim != 1:
        raise InputError(f"Give one loss and one gain for each season; got shape {before.shape}.")
    both = np.array([before, before - gain])
    tails = *risk.var(both, tail), *risk.cvar(both, tail)
    spreads = np.where(np.ptp(both, axis=1) > 0, both.std(axis=1), 0)
    removed = 1 - ratio(spreads[1], spreads[0]) ** 2
    return Effect(*map(float, (removed, *both.mean(axis=1), *spreads, *tails)))


def _check(
    book: Floats,
    real: Floats,
    priced: Floats,
    strikes: Floats,
    shares: Floats,
    baskets: Sequence[Sequence[int]],
    budget: float,
    type: str,
) -> None:
    stations = real.shape[1:]
    if not (
        real.ndim == 2
        and book.shape == real.shape[:1]
        and priced.shape[1:] == strikes.shape == shares.shape == stations
        and min(len(real), len(priced)) > 1
        and all(np.isfinite(array).all() for array in (book, real, priced, strikes, shares))
    ):
        raise InputError(
            "Give payouts by season, indices by season and station, and strikes and shares by "
            "station, with none missing."
        )
    members = [station for basket in baskets for station in basket]
    is_apart = len(set(members)) == len(members) and set(members) <= set(range(*stations))
    if not (members and is_apart and all(map(len, baskets))):
        raise InputError(f"Baskets hold stations from 0 to {stations[0] - 1}, each at most once.")
    if type not in _SIGNS or not budget >= 0 or (shares < 0).any():
        raise InputError('Choose "call" or "put", and a budget and shares of 0 or more.')
