"""A hedge job, from its panel to its results."""

from typing import Any

import numpy as np
import xarray as xr

from agriscale.arrays import Floats, known_mean
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import which
from agriscale.pipelines.hedge import model_tables, prices, seasons
from agriscale.pipelines.hedge.book import Contract, contracts_of
from agriscale.pipelines.hedge.plan import Plan
from agriscale.pipelines.hedge.seasons import History
from agriscale.pipelines.hedge.settings import HedgeJob
from agriscale.pipelines.hedge.stages import Dependence, Stages, measures
from agriscale.pipelines.hedge.strategies import Hedged, hedge_book
from agriscale.pipelines.hedge.tasks import Seasons
from agriscale.pipelines.result import Result
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
from agriscale.report.hedge.overview import printed
from agriscale.weather.copulas.trees import METRICS, Tree
from agriscale.weather.temperature import TemperatureFit
from agriscale.weather.temperature.correction import correlations
from agriscale.weather.temperature.indices import INDICES

FILES = tuple(
    f"{name}.csv"
    for name in (
        *("hedges", "positions", "prices", "quotes", "seasons", "copulas", "nodes", "stations"),
        *("parameters", "wavelets", "reliability"),
    )
)


def run(job: HedgeJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    plan, terms = Plan.of(job, panel, notes), job.derivatives
    stages = Stages(job, plan, engine, notes, work)
    fits = stages.stations()
    dependence = stages.dependence(fits)
    used, hedged_index = dependence.used.model, INDICES.index(terms.index)

    generator = Seasons(
        [fit.model for fit in fits], plan.season, terms.threshold, terms.unit, job.seed
    )
    history = History.of(plan, generator)
    simulated, daily = stages.seasons(dependence, generator)
    corrections = (
        seasons.fit_corrections(simulated[used][:, 0], history)
        if job.simulation.correction
        else None
    )
    if corrections:
        simulated["uncorrected"] = simulated[used]
    # One correction serves all copulas, so that they alone differ. Independence stays what it says.
    for model in simulated.keys() - {"uncorrected"}:
        is_mixed = model == used or model != "independence"
        simulated[model] = seasons.corrected(simulated[model], corrections, mix=is_mixed)
    fresh = seasons.corrected(daily, corrections)

    means = known_mean(history.detrended, 1)
    at_the_money = np.where(np.isnan(means), fresh.mean(axis=1), means).round(1)
    book = contracts_of(panel, terms.index, at_the_money[hedged_index])
    _warn_of_remote_strikes(book, fresh, plan.stations, notes)
    thetas = terms.market_price_of_risk
    priced = {theta: simulated[used][:, measures(thetas).index(theta)] for theta in thetas}
    hedged = hedge_book(
        stages, dependence, book, at_the_money[hedged_index], simulated, fresh, history.detrended
    )

    samples = {"observed": history.detrended, "daily_model": daily, "simulated": fresh}
    tables = {
        "hedges": hedged.hedges,
        "positions": hedged.positions,
        "prices": prices.price_table(book, plan.stations, priced, history),
        "quotes": prices.price_table(
            prices.quoted_contracts(at_the_money), plan.stations, priced, history
        ).drop(columns=["contract", "limit"]),
        "seasons": seasons.comparison(plan.stations, samples),
        "copulas": model_tables.ranking(dependence),
        "nodes": model_tables.nodes(dependence, plan.stations),
        "stations": model_tables.stations(fits),
        "parameters": model_tables.parameters(fits),
        "wavelets": model_tables.wavelets(fits),
    }
    dataset = _dataset(plan, fits, dependence, history, samples, hedged)
    if job.reliability:
        shares = stages.reliability(job.reliability, dependence)
        tables["reliability"] = model_tables.reliability(shares, job.reliability.spreads)
        dataset["reliability"] = (("parameter_set", "spread", "metric"), shares)
        dataset = dataset.assign_coords(
            spread=job.reliability.spreads, metric=np.array(METRICS, object)
        )

    match = {index: seasons.match(index, tables["seasons"], daily, history) for index in INDICES}
    for index in sorted({terms.index, *(contract.index for contract in book)}):
        seasons.warn_of_mismatch(index, match[index], corrections, plan.stations, notes)
    book_prices = prices.book_prices(book, priced, history)
    figures = {
        "season": {
            "start": str(plan.season[0]),
            "end": str(plan.season[-1]),
            "index": terms.index,
            "unit": terms.unit,
        },
        "stations": len(fits),
        "simulation": {"seasons": job.simulation.seasons, "correction": job.simulation.correction},
        "copula": {
            "used": used,
            "best": dependence.fits[0].model,
            "days": dependence.days,
            "tree": _named(dependence.tree, plan.stations),
        },
        "book": {
            "contracts": len(book),
            **book_prices[thetas.index(hedged.best["market_price_of_risk"])],
            "prices": book_prices,
        },
        "hedge": hedged.best | {"tail": job.hedging.tail},
        "match": match,
    }
    summary = summarise(job, figures, notes)
    dataset = stores.stamped(dataset, synthetic=job.synthetic)
    return Result(job, summary, tables, dataset, panel, printed(summary, tables))


def _warn_of_remote_strikes(
    book: list[Contract], fresh: Floats, stations: list[str], notes: Notes
) -> None:
    """A strike in the wrong unit, or for another season, lies outside every simulated season."""
    low, high = fresh.min(axis=1), fresh.max(axis=1)
    remote = [
        f"{number} ({stations[c.station]})"
        for number, c in enumerate(book, 1)
        if not low[(at := INDICES.index(c.index)), c.station]
        <= c.derivative.strike
        <= high[at, c.station]
    ]
    if remote:
        notes.warn(
            f"No simulated season comes to the strike of {which(remote, 'contract')}. Check them "
            "against the season, the index and derivatives.unit."
        )


def _dataset(
    plan: Plan,
    fits: list[TemperatureFit],
    dependence: Dependence,
    history: History,
    samples: dict[str, Floats],
    hedged: Hedged,
) -> xr.Dataset:
    pair, names = ("station", "other_station"), np.array(plan.stations, object)
    variables: dict[str, Any] = {
        "simulated": (("index", "season", "station"), samples["simulated"]),
        "observed": (("index", "year", "station"), history.detrended),
        "as_measured": (("index", "year", "station"), history.as_measured),
        "loss": ("season", hedged.losses[0]),
        "hedged_loss": ("season", hedged.losses[1]),
        "past_loss": ("year", hedged.past_losses[0]),
        "past_hedged_loss": ("year", hedged.past_losses[1]),
        "climate": (("station", "date"), [fit.model.climate.mean(plan.dates) for fit in fits]),
        "residual": (("station", "date"), [fit.residuals for fit in fits]),
        "probability": (
            ("station", "date"),
            [fit.model.innovations.cdf(fit.residuals) for fit in fits],
        ),
        "tau_observed": (pair, dependence.tau),
        "tau": (("model", *pair), [fit.copula.tau() for fit in dependence.fits]),
    }
    for name, sample in samples.items():
        variables[f"correlation_{name}"] = (("index", *pair), list(map(correlations, sample)))
    coordinates = {
        "station": names,
        "other_station": names,
        "index": np.array(INDICES, object),
        "model": np.array([fit.model for fit in dependence.fits], object),
        "year": history.years,
        "date": plan.dates.astype("datetime64[s]"),
    }
    return xr.Dataset(variables, coordinates)


def _named(tree: Tree, names: list[str]) -> list[Any]:
    return [names[child] if isinstance(child, int) else _named(child, names) for child in tree]
