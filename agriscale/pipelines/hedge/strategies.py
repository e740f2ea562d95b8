"""Setting up the strategies, running them under each model, and tabulating them."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from agriscale.actuarial.hedging import Hedge
from agriscale.arrays import Floats
from agriscale.errors import some
from agriscale.pipelines.hedge.book import Contract, payout, strikes_and_shares
from agriscale.pipelines.hedge.hedges import Desk, Sample, Strategy, fit_and_score, outcomes
from agriscale.pipelines.hedge.stages import Dependence, Stages, measures
from agriscale.report.text import amount
from agriscale.weather.copulas import cut_tree
from agriscale.weather.temperature.indices import INDICES

_SMALL_BUDGET = 0.1  # of the book's standard deviation
_MUCH_HIGHER = 1.15


@dataclass(frozen=True)
class Hedged:
    hedges: pd.DataFrame
    positions: pd.DataFrame
    best: dict[str, Any]  # the row of the copula in use that looked best before it was scored
    losses: Floats  # on fresh seasons, before and after that hedge
    past_losses: Floats


def hedge_book(
    stages: Stages,
    dependence: Dependence,
    book: list[Contract],
    at_the_money: Floats,
    simulated: dict[str, Floats],
    fresh: Floats,
    past: Floats,
) -> Hedged:
    job, used = stages.job, dependence.used.model
    index, thetas = job.derivatives.index, job.derivatives.market_price_of_risk

    def sample(indices: Floats) -> Sample:
        return Sample(payout(book, indices), indices[INDICES.index(index)])

    samples = {
        (model, theta): sample(indices[:, at])
        for model, indices in simulated.items()
        for at, theta in enumerate(measures(thetas))
    }
    strikes, shares = strikes_and_shares(book, index, at_the_money)
    real = samples[used, 0]
    rises = (real.payouts - real.payouts.mean()) @ (real.indices @ shares) >= 0
    kind = job.hedging.type if job.hedging.type != "auto" else "call" if rises else "put"
    desk = Desk(
        _strategies(stages, dependence),
        kind,
        strikes,
        shares,
        job.hedging.budget,
        job.hedging.tail,
        sample(fresh),
        sample(past),
    )

    cases = list(product(simulated, thetas))
    items = [
        stages.engine.share((samples[model, 0], samples[model, theta], samples[used, theta]))
        for model, theta in cases
    ]
    results = stages.engine.map("Hedges", fit_and_score, items, stages.engine.share(desk))
    rows, hedges, positions = [], [], []
    for (model, theta), result in zip(cases, results, strict=True):
        for strategy, (hedge, figures) in zip(desk.strategies, result, strict=True):
            keys = {
                "model": model,
                "strategy": strategy.name,
                "station": strategy.station,
                "market_price_of_risk": theta,
            }
            rows.append(keys | figures)
            hedges.append(hedge)
            positions += [
                keys | row for row in _positions(hedge, strategy, index, stages.plan.stations)
            ]

    table, theta = pd.DataFrame(rows), min(thetas, key=abs)
    candidates = table[(table["model"] == used) & (table["market_price_of_risk"] == theta)]
    best = int(candidates["believed_variance_removed"].fillna(0).idxmax())
    _warn(stages, table, rows[best], hedges)
    losses = [
        outcomes(hedges[best], seasons, samples[used, theta]) for seasons in (desk.fresh, desk.past)
    ]
    both = [np.array([loss, loss - gain]) for loss, gain in losses]
    return Hedged(table, pd.DataFrame(positions), rows[best] | {"type": kind}, *both)


def _strategies(stages: Stages, dependence: Dependence) -> list[Strategy]:
    names, given = stages.plan.stations, stages.plan.baskets
    strategies = [Strategy("local", [[at]], name) for at, name in enumerate(names)]
    for parts in stages.job.hedging.parts if len(names) > 1 else ():
        if parts <= len(names):
            strategies.append(
                Strategy(f"baskets-{parts}", cut_tree(dependence.tree, dependence.tau, parts))
            )
        else:
            stages.notes.say(
                f"{len(names)} stations cannot make {parts} baskets, so that strategy is left out."
            )
    return [*strategies, Strategy("given", given)] if given else strategies


def _positions(
    hedge: Hedge, strategy: Strategy, index: str, names: list[str]
) -> list[dict[str, Any]]:
    return [
        {
            "basket": number + 1,
            "station": names[station],
            "index": index,
            "type": hedge.type,
            "weight": hedge.weights[number, station],
            "strike": hedge.strikes[number],
            "tick": hedge.tick,
        }
        for number, basket in enumerate(strategy.baskets)
        for station in basket
    ]


def _warn(stages: Stages, table: pd.DataFrame, best: dict[str, Any], hedges: list[Hedge]) -> None:
    if best["sd_before"] == 0:
        stages.notes.warn(
            "The book pays the same in every simulated season, so there is nothing to hedge. Check "
            "its strikes against the season, the index and derivatives.unit."
        )
    elif best["budget"] < _SMALL_BUDGET * best["sd_before"]:
        stages.notes.warn(
            "The budget is small beside the book's risk, as when swaps bring in no premium. Set "
            "hedging.budget to see what more would buy."
        )
    plain = table[table["model"] == "uncorrected"].groupby("market_price_of_risk").first()
    for tail in plain["believed_cte_before"].filter([best["market_price_of_risk"]]):
        if tail > _MUCH_HIGHER * best["believed_cte_before"] > 0:
            stages.notes.warn(
                f"The correction lowers the book's CTE from {amount(tail)} to "
                f"{amount(best['believed_cte_before'])}, on the evidence of past seasons that may "
                "have been calm by chance. For the more cautious figure, set "
                "simulation.correction = false."
            )
    stuck = table[[not hedge.converged for hedge in hedges]]
    if len(stuck):
        stages.notes.warn(
            "The search for weights stopped early, so these hedges are within budget but may not "
            f"be the best: {some(dict.fromkeys(stuck['strategy'] + ' under ' + stuck['model']))}."
        )
