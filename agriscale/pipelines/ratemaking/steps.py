"""A ratemaking job from its panel to its results."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.actuarial.experience import describe
from agriscale.arrays import Floats, ratio
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.pivot import by_region_and_year
from agriscale.engine.cluster import Engine
from agriscale.errors import which
from agriscale.pipelines.ratemaking import principles, rating, regions
from agriscale.pipelines.ratemaking.inputs import BOOK, Record, checked_record, diagnosed
from agriscale.pipelines.ratemaking.market import price_market
from agriscale.pipelines.ratemaking.regions import Row
from agriscale.pipelines.ratemaking.settings import RatemakingJob
from agriscale.pipelines.result import Result
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
from agriscale.report.headlines import as_text
from agriscale.report.ratemaking.glossary import TABLES
from agriscale.report.ratemaking.overview import overview

FILES = tuple(f"{name}.csv" for name in TABLES)
_REGIONS_PER_TASK, _DIAGNOSED_PER_TASK = 128, 16

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class _Stages:
    job: RatemakingJob
    engine: Engine
    work: Work
    notes: Notes

    def map(
        self, label: str, task: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> list[Any]:
        return map_kept(self.engine, self.work, label, task, items, *shared)

    def mixtures(self, label: str, record: Record) -> list[Row | None]:
        return list(chain(*self.map(label, regions.fit_block, _blocks(record.loss_cost), self.job)))


def run(job: RatemakingJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    stages, raw = _Stages(job, engine, work, notes), checked_record(job, panel, notes)
    record, growth = raw.restated(job.credibility.detrend)
    fits = stages.mixtures("mixtures", record) if job.layers or job.factors_are_fitted else []
    rated = rating.rate(job, record, _variances(fits))
    rating.check_rating(job, rated, notes)
    rates = rating.rates_table(job, record, rated, growth)
    tables = {"rates": rates, "groups": pd.DataFrame(rated.groups)} | _diagnostics(stages, raw)
    figures: dict[str, Any] = {
        "regions": dict(Counter(rates["status"]).most_common()),
        "years": [raw.years[0], raw.years[-1]],
        "credibility": job.credibility.model_dump() | rating.structure(rated.book),
        "book": {
            "exposure": rates["exposure"].sum(),
            "expected_loss": (rates["rate"] * rates["exposure"]).sum(),
            "mean_credibility": rates["credibility"].mean(),
            "trend_advice": tables["trend_tests"]["advice"][0],
        },
    }
    if job.backtest:
        tables["backtest"], figures["backtest"] = _backtest(
            stages, raw, job.backtest.last_training_year
        )
    if job.layers:
        tables["layers"], figures["layers"] = _layers(stages, record, rated, fits)
    if job.principles:
        case = principles.make_case(job, record, panel, notes)
        tables["normality"] = pd.DataFrame(principles.normality(case, notes))
        tables |= _joined(stages.map("principles", principles.compare, case.bases, case))
        figures["principles"] = {
            "region": BOOK if case.settings.region is None else str(case.settings.region),
            "quotes": len(case.quotes),
            "loading": None if case.quotes else case.settings.loading,
            "auxiliary": list(case.auxiliary),
            "normality_rejected": bool(tables["normality"]["rejected"].any()),
            "profit": job.profit.model_dump() | {"basis": case.profit_basis},
        }
    if job.market:
        tables["market"], figures["market"] = price_market(record, job.market)
    if study := job.power_study:
        cells = list(product(study.tests, study.lengths))
        found = stages.map("power study", regions.study_cell, cells, study, job.seed)
        tables["size_and_power"] = pd.DataFrame(chain(*found))

    dataset = by_region_and_year({"loss_cost": record.loss_cost}, list(raw.regions), raw.years)
    dataset = dataset.assign(
        rate=("region", rates["rate"].to_numpy()),
        credibility=("region", rates["credibility"].to_numpy()),
        book_loss_cost=("year", record.book_loss_cost),
    )
    summary = summarise(job, figures, notes)
    ordered = {name: tables[name] for name in TABLES if name in tables}
    dataset = stores.stamped(dataset, synthetic=job.synthetic)
    return Result(job, summary, ordered, dataset, panel, as_text(overview(summary), summary))


def _diagnostics(stages: _Stages, record: Record) -> Tables:
    rows = diagnosed(stages.job, record)
    names = [BOOK, *record.regions[rows]]
    series = np.vstack([record.book_loss_cost, record.loss_cost[rows]])
    blocks = zip(*(_blocks(each, _DIAGNOSED_PER_TASK) for each in (names, series)), strict=True)
    items = [(*block, regions.PLOTTED * (number == 0)) for number, block in enumerate(blocks)]
    tables = _joined(
        stages.map("diagnostics", regions.diagnose_block, items, record.years, stages.job)
    )
    described = describe(np.vstack([record.book_loss_cost, record.loss_cost]))
    tables["description"] = pd.DataFrame({"region": [BOOK, *record.regions]} | described)
    advice = tables["trend_tests"]["advice"][0]
    if advice == "difference":
        stages.notes.warn(
            "The book's loss cost wanders like a random walk, so old years say little of the "
            "next. Compare the fits in fits.csv, and consider shortening experience.years."
        )
    elif advice == "detrend" and stages.job.credibility.detrend == "none":
        stages.notes.warn(
            "The book's loss cost has a significant trend, which the rates ignore. Set "
            'credibility.detrend = "book" to restate past years.'
        )
    return tables


def _backtest(stages: _Stages, raw: Record, last_year: int) -> tuple[pd.DataFrame, Row]:
    job, later = stages.job, raw.during(raw.years > last_year)
    past = raw.during(raw.years <= last_year).restated(job.credibility.detrend)[0]
    fits = stages.mixtures("backtest", past) if job.factors_are_fitted else []
    table = rating.backtest(job, past, rating.rate(job, past, _variances(fits)), later)
    error = dict(zip(table["method"], table["weighted_error"], strict=True))
    return table, {
        "test_years": [later.years[0], later.years[-1]],
        "gain_over_own_mean": float(1 - ratio(error["credibility"], error["own-mean"])),
        "gain_over_book_mean": float(1 - ratio(error["credibility"], error["book-mean"])),
        "loss_ratio": table["loss_ratio"][0],
    }


def _layers(
    stages: _Stages, record: Record, rated: rating.Rating, fits: list[Row | None]
) -> tuple[pd.DataFrame, Row]:
    rates, exposure = (
        {"credibility": rated.book.rate, "group-credibility": rated.group_rate},
        record.latest_exposure,
    )
    items = [
        {
            "name": name,
            "loss_cost": record.loss_cost[row],
            "fit": fits[row],
            "exposure": exposure[row],
        }
        | {"rates": {method: each[row] for method, each in rates.items()}}
        for row, name in enumerate(record.regions)
    ]
    table = pd.DataFrame(
        chain(*stages.map("layers", regions.price_block, _blocks(items), stages.job))
    )
    cures = {
        "too-few-losses": "they have under five distinct losses to fit a distribution to",
        "diverges": "the premium diverges. Give the layer a limit, or lower theta",
        "undefined": "no loss exceeds the threshold theta. Lower it",
    }
    for status, cure in cures.items():
        if len(unpriced := table["region"][table["status"] == status].unique()):
            stages.notes.warn(f"A layer has no price by some method in {which(unpriced)}: {cure}.")
    figures = {}
    for number, terms in enumerate(stages.job.layers, 1):
        # Totals over the regions that every method prices, so that they can be compared.
        own = table[table["layer"] == number]
        premium = own.pivot(index="region", columns="method", values="premium").dropna()
        totals = {method: premium[method].sum(min_count=1) for method in own["method"].unique()}
        figures[str(number)] = terms.model_dump(exclude_none=True) | {
            "regions": len(premium),
            "premium": totals,
        }
    return table, figures


def _variances(fits: list[Row | None]) -> Floats:
    return np.array([regions.as_mixture(fit).variance() if fit else np.nan for fit in fits])


def _blocks(items: Any, size: int = _REGIONS_PER_TASK) -> list[Any]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _joined(parts: Iterable[dict[str, list[Row]]]) -> Tables:
    rows: dict[str, list[Row]] = {}
    for name, more in chain(*(part.items() for part in parts)):
        rows.setdefault(name, []).extend(more)
    return {name: pd.DataFrame(each) for name, each in rows.items() if each}
