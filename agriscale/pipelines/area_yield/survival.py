"""The insurer's future: the book as a model, its paths on the cluster, and the chance of ruin."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from agriscale.actuarial.shortfall import FAMILIES, Family, matched_quantile, matched_shortfall
from agriscale.arrays import Floats, Mask, known_mean, ratio
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.pipelines.area_yield.rating import Rating
from agriscale.pipelines.area_yield.settings import AreaYieldJob
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.work import Work
from agriscale.portfolio import drought_paths
from agriscale.portfolio.drought_dependence import Dependence, fit_dependence
from agriscale.portfolio.drought_paths import PATHS_PER_BLOCK, PROBABILITIES, REFERENCES, Book
from agriscale.portfolio.reserves import Ruin, ruin

_DISTRICT_YEARS_PER_TASK, _MOST_TASKS = 4_000_000, 2_000
_LEAST_SHARE_KNOWN = 0.5  # of the liability, for a past year to stand for the book
_LEAST_SPREAD = 0.7  # of the record's, under which the simulation is called too calm


@dataclass(frozen=True)
class Survival:
    table: pd.DataFrame
    figures: dict[str, Any] | None
    flows: Floats
    """Fair premiums and claims: (2, path, year)."""


def survival(
    job: AreaYieldJob, rating: Rating, engine: Engine, notes: Notes, work: Work
) -> Survival:
    settings, loading = job.reserves, job.put.loading
    if not settings.paths:
        names = ["horizon", "initial_reserve", "loading", "target", *(f.name for f in fields(Ruin))]
        return Survival(pd.DataFrame(columns=names, dtype=float), None, np.empty((2, 0, 0)))
    insured = rating.value.any(axis=1)
    book, dependence = _book(job, rating, insured), _dependence(job, rating, insured)
    n_blocks = math.ceil(settings.paths / PATHS_PER_BLOCK)
    per_block = PATHS_PER_BLOCK * settings.years * max(int(insured.sum()), 32)
    size = max(_DISTRICT_YEARS_PER_TASK // per_block, math.ceil(n_blocks / _MOST_TASKS))
    tasks = [range(first, min(first + size, n_blocks)) for first in range(0, n_blocks, size)]
    shared = (book, dependence, settings.years, job.seed)
    parts = map_kept(engine, work, "Reserves", drought_paths.simulate, tasks, *shared)
    flows = np.concatenate(parts, axis=1)[:, : settings.paths]

    found = ruin(flows[0], flows[1], settings.initial, loading, settings.target, settings.interest)
    given = {"initial_reserve": settings.initial, "loading": loading, "target": settings.target}
    table = pd.DataFrame({"horizon": np.arange(1, settings.years + 1), **given, **asdict(found)})
    past, simulated = claims_on_record(rating), flows[1, :, 0]
    past = past[np.isfinite(past)]
    spread = {
        "record_sd": past.std(ddof=1) if len(past) > 1 else np.nan,
        "simulated_sd": simulated.std(),
    }
    if spread["simulated_sd"] < _LEAST_SPREAD * spread["record_sd"] - 1e-9 * rating.liability:
        notes.warn(
            "Simulated claims vary less than the record's, with "
            f"{spread['simulated_sd'] / spread['record_sd']:.0%} of their standard deviation, so "
            "the reserve may be too low. Try higher correlations under [reserves]."
        )
    figures = table.iloc[-1].to_dict() | {"horizon": settings.years, "paths": settings.paths}
    means = {"record_mean": known_mean(past), "simulated_mean": simulated.mean()}
    return Survival(
        table, figures | {"dependence": asdict(dependence), "claims": means | spread}, flows
    )


def claims_on_record(rating: Rating) -> Floats:
    """Today's book in each past year. Districts without that year pay at the others' rate."""
    record, levels = rating.record, rating.pricer.levels
    relative = ratio(record.yields, record.reference[:, None])
    paid = sum(
        np.nansum(value[:, None] * record.drought * np.maximum(level - relative, 0), axis=0)
        for level, value in zip(levels, rating.value.T, strict=True)
    )
    share = (rating.value @ levels) @ record.known / rating.liability
    return paid / np.where(share >= _LEAST_SHARE_KNOWN, share, np.nan)


def _book(job: AreaYieldJob, rating: Rating, insured: Mask) -> Book:
    record, droughts, bought = rating.record, rating.droughts, rating.value.any(axis=0)
    levels, value = rating.pricer.levels[bought], rating.value[insured][:, bought]
    probability, reference = droughts.probability[insured], record.reference[insured, None]
    moments = [each[insured, None] for each in (droughts.mean, droughts.variance, rating.upper)]
    family: Family = next((f for f in FAMILIES if f == job.put.model), "normal-floored")
    if family == job.put.model:
        premium = np.zeros((len(value), len(REFERENCES)))
        for level, worth in zip(levels, value.T, strict=True):
            rows = worth > 0
            shortfall = matched_shortfall(family, level * REFERENCES, *(m[rows] for m in moments))
            premium[rows] += (worth * probability)[rows, None] * shortfall
    else:  # a burn rate has no formula, and stays the same share of the sum insured
        premium = (rating.prices[insured, 0] * rating.value[insured]).sum(axis=1)[
            :, None
        ] * REFERENCES
    normal = record.normal_yields[insured] / reference
    mean, count = known_mean(normal), np.isfinite(normal).sum(axis=1)
    variance = np.nansum((normal - mean[:, None]) ** 2, axis=1) / np.maximum(count - 1, 1)
    recent = normal[record.in_reference(job.put.reference_years)[insured]]
    return Book(
        levels=levels,
        value=value,
        drought_probability=probability,
        drought_yields=matched_quantile(family, PROBABILITIES, *moments),
        normal_mean=mean,
        normal_sd=np.sqrt(variance),
        recent=recent.reshape(len(value), -1),
        fair_premium=premium,
    )


def _dependence(job: AreaYieldJob, rating: Rating, insured: Mask) -> Dependence:
    record, droughts = rating.record, rating.droughts
    relative = record.yields[insured] / record.reference[insured, None]
    sd = np.sqrt(droughts.variance[insured, None])
    scores = ratio(relative - droughts.mean[insured, None], np.where(sd > 1e-6, sd, 0))
    given = job.reserves.model_dump(include={f.name for f in fields(Dependence)}, exclude_none=True)
    weights = rating.value[insured] @ rating.pricer.levels
    return fit_dependence(record.drought[insured], scores, weights, given)
