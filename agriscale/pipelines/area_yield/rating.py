"""The price of the put in every district, and the book of farmers who buy it."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.actuarial.drought_put import Droughts
from agriscale.arrays import Floats, Ints, last_known, ratio
from agriscale.data import keyed
from agriscale.data.pivot import ABOUT
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import draw_years
from agriscale.errors import InputError
from agriscale.pipelines.area_yield.record import Record
from agriscale.pipelines.area_yield.resampling import Districts, Pricer, resample
from agriscale.pipelines.area_yield.settings import AreaYieldJob
from agriscale.pipelines.resumable import map_kept
from agriscale.pipelines.work import Work

_MOST_LEVELS = 101
_DISTRICTS_AT_ONCE, _PRICES_AT_ONCE = 64, 2_000_000


@dataclass(frozen=True)
class Rating:
    """Prices are expected payouts as shares of the reference yield: (district, model, level)."""

    record: Record
    districts: Districts
    pricer: Pricer
    droughts: Droughts
    upper: Floats
    prices: Floats
    status: np.ndarray
    """(district, model). The first model is the book's."""
    farmers: pd.DataFrame
    """With `row` and `column`, the positions of the district and the level; `row` may be -1."""
    crop_price: float

    @cached_property
    def farmer_status(self) -> np.ndarray:
        status = np.append(self.status[:, 0], "unknown-district")[self.farmers["row"]]
        return np.where((status == "ok") & self.farmers["area"].isna(), "no-area", status)

    @cached_property
    def value(self) -> Floats:
        """(district, level): the area insured times the price times the reference yield."""
        insured, value = self.farmers[self.farmer_status == "ok"], np.zeros(self.prices[:, 0].shape)
        worth = insured["area"] * self.crop_price * self.record.reference[insured["row"]]
        np.add.at(
            value, (insured["row"].to_numpy(), insured["column"].to_numpy()), worth.to_numpy()
        )
        return value

    @property
    def liability(self) -> float:
        return float((self.value * self.pricer.levels).sum())

    @property
    def expected_payouts(self) -> Floats:
        """The book's, under each model; NaN under one that cannot price all of it."""
        value = self.value[:, None]
        return np.where(value > 0, self.prices * value, 0).sum(axis=(0, 2))


def rate(job: AreaYieldJob, panel: xr.Dataset, record: Record) -> Rating:
    farmers = _farmers(job, panel)
    levels = np.unique(np.r_[job.put.levels, farmers["level"]].round(10))
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"put.levels and the book have {len(levels):,} different levels, and at most "
            f"{_MOST_LEVELS} can be priced. Round them to whole percentages."
        )
    farmers["column"] = np.searchsorted(levels, farmers["level"].round(10))
    highest = job.put.beta_upper or np.fmax.reduce(record.yields, axis=1)
    pool_of = _pools(job, panel)
    districts = Districts(
        record.yields, record.drought, record.references, pool_of, ratio(highest, record.reference)
    )
    blocks = [districts[rows] for rows in _blocks(len(pool_of), _DISTRICTS_AT_ONCE)]
    pools = np.zeros((pool_of.max() + 1, *blocks[0].evidence(levels).shape[1:]))
    for block in blocks:
        np.add.at(pools, block.pool_of, block.evidence(levels))
    pricer = Pricer(levels, job.put.priced_models, job.pooling.min_droughts, job.put.beta_k, pools)

    once = np.ones((1, len(record.years)))
    found, uppers, parts = zip(*(pricer.price(block, once) for block in blocks), strict=True)
    droughts = Droughts(
        *(np.concatenate([getattr(part, f.name)[0] for part in found]) for f in fields(Droughts))
    )
    upper, prices = (np.concatenate(each, axis=1)[0] for each in (uppers, parts))

    seen = (record.drought == 1).sum(axis=1) * (record.status == "ok")
    seen = np.where(seen < job.pooling.min_droughts, np.bincount(pool_of, seen)[pool_of], seen)
    status = np.where((record.status == "ok") & (seen < 2), "too-few-droughts", record.status)
    failures = ["no-beta" if model == "beta" else "too-few-years" for model in pricer.models]
    failed = (status == "ok")[:, None] & np.isnan(prices).any(axis=2)
    status = np.where(failed, np.array(failures, dtype=object), status[:, None])
    prices[status != "ok"] = np.nan
    return Rating(
        record, districts, pricer, droughts, upper, prices, status, farmers, job.yields.price
    )


def bootstrap(
    job: AreaYieldJob, rating: Rating, engine: Engine, work: Work
) -> tuple[Floats, Floats]:
    """The ends of each price's interval, and the book's expected payout by replicate and model."""
    replicates, (n_districts, n_models, n_levels) = job.bootstrap.replicates, rating.prices.shape
    if not replicates:
        return np.full((2, *rating.prices.shape), np.nan), np.empty((0, n_models))
    available = rating.record.known.any(axis=0)
    counts = np.array([draw_years(job.seed, n, available) for n in range(replicates)], dtype=float)
    size = int(
        np.clip(_PRICES_AT_ONCE // (replicates * n_models * n_levels), 1, _DISTRICTS_AT_ONCE)
    )
    blocks = [
        (rating.districts[rows], rating.prices[rows], rating.value[rows])
        for rows in _blocks(n_districts, size)
    ]
    shared = (rating.pricer, counts, job.bootstrap.level)
    parts = map_kept(engine, work, "Bootstrap", resample, blocks, *shared)
    totals = sum(part["totals"] for part in parts) + 0 * rating.expected_payouts
    return np.concatenate([part["ends"] for part in parts], axis=1), totals


def _farmers(job: AreaYieldJob, panel: xr.Dataset) -> pd.DataFrame:
    """Without a book, each district insures its latest area, or 1, at the highest level."""
    if job.book:
        names = ("farmer", "region", "area", "level")
        farmers = pd.DataFrame({name: panel[f"book_{name}"].values for name in names})
    else:
        area = last_known(panel["area"].values) if "area" in panel else 1.0
        regions, level = panel.region.values, max(job.put.levels)
        farmers = pd.DataFrame({"farmer": regions, "region": regions, "area": area, "level": level})
    rows = keyed.positions(farmers["region"].to_numpy(), panel.region.values)
    region = np.where(rows < 0, farmers["region"], panel.region.values[rows])
    return farmers.assign(region=region, row=rows)


def _pools(job: AreaYieldJob, panel: xr.Dataset) -> Ints:
    if job.pooling.group is None:
        return np.zeros(panel.sizes["region"], np.int64)
    return np.unique(panel[ABOUT + job.pooling.group].values, return_inverse=True)[1]


def _blocks(total: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, total, size)]
