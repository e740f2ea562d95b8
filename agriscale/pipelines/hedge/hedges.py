"""Each strategy fitted under each model, and scored on seasons that it was not fitted on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agriscale.actuarial.hedging import Hedge, fit_hedge, hedge_effect
from agriscale.arrays import Floats


@dataclass(frozen=True)
class Strategy:
    name: str
    baskets: list[list[int]]
    station: str | None = None  # of a local hedge


@dataclass(frozen=True)
class Sample:
    """Seasons, as the book's payouts and the index of the hedges at each station."""

    payouts: Floats
    indices: Floats


@dataclass(frozen=True)
class Desk:
    """What every model's hedges have in common."""

    strategies: list[Strategy]
    type: str
    strikes: Floats
    shares: Floats
    budget: float | None
    tail: float
    fresh: Sample
    past: Sample


def fit_and_score(
    samples: tuple[Sample, Sample, Sample], desk: Desk
) -> list[tuple[Hedge, dict[str, Any]]]:
    """The samples are a model's real world, its pricing measure, and the market's pricing measure.

    A model chooses the hedge and believes its own figures. What comes of it is scored at the
    market's prices, which are those of the copula in use.
    """
    real, priced, market = samples
    budget = desk.budget or max(float(priced.payouts.mean()), 0.0)
    results = []
    for strategy in desk.strategies:
        hedge = fit_hedge(
            real.payouts,
            real.indices,
            strategy.baskets,
            desk.strikes,
            budget=budget,
            pricing_indices=priced.indices,
            shares=desk.shares,
            type=desk.type,
        )
        believed = hedge_effect(*outcomes(hedge, real, priced), desk.tail)
        row = {"budget": budget, "cost": float(hedge.payoff(market.indices).mean())}
        row |= hedge_effect(*outcomes(hedge, desk.fresh, market), desk.tail)._asdict()
        row |= {
            f"believed_{name}": getattr(believed, name)
            for name in ("variance_removed", "cte_before", "cte_after")
        }
        results.append((hedge, row | _on_history(*outcomes(hedge, desk.past, market))))
    return results


def outcomes(hedge: Hedge, seasons: Sample, prices: Sample) -> tuple[Floats, Floats]:
    """The book's payout less its price, and the hedge's payoff less its price."""
    gains = hedge.payoff(seasons.indices) - hedge.payoff(prices.indices).mean()
    return seasons.payouts - prices.payouts.mean(), gains


def _on_history(losses: Floats, gains: Floats) -> dict[str, float]:
    """Too few seasons for a tail, so the worst one stands in."""
    whole = np.isfinite(losses + gains)
    figures = [np.nan] * 3
    if whole.sum() > 2:
        losses, gains = losses[whole], gains[whole]
        figures = [
            hedge_effect(losses, gains).variance_removed,
            losses.max(),
            (losses - gains).max(),
        ]
    names = ("history_variance_removed", "history_worst_before", "history_worst_after")
    return {"history_seasons": int(whole.sum())} | dict(zip(names, figures, strict=True))
