"""An area-yield run's tables and arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, last_known
from agriscale.data import keyed
from agriscale.pipelines.area_yield.rating import Rating
from agriscale.pipelines.area_yield.settings import AreaYieldJob
from agriscale.pipelines.area_yield.survival import claims_on_record
from agriscale.portfolio.intervals import interval


def premiums(job: AreaYieldJob, rating: Rating, ends: Floats) -> pd.DataFrame:
    """Money is per unit of area."""
    district, model, level = np.indices(rating.prices.shape).reshape(3, -1)
    reference, levels = rating.record.reference[district], rating.pricer.levels[level]
    worth, loading = reference * job.yields.price, job.put.loading
    return pd.DataFrame(
        {
            "region": rating.record.regions[district],
            "model": np.array(rating.pricer.models)[model],
            "level": levels,
            "status": rating.status[district, model],
            "reference_yield": reference,
            "trigger_yield": levels * reference,
            "expected_payout": worth * rating.prices.ravel(),
            "premium": loading * worth * rating.prices.ravel(),
            "premium_low": loading * worth * ends[0].ravel(),
            "premium_high": loading * worth * ends[1].ravel(),
            "rate": loading * rating.prices.ravel() / levels,
        }
    )


def districts(job: AreaYieldJob, rating: Rating) -> pd.DataFrame:
    record, droughts = rating.record, rating.droughts
    estimated = np.where(
        (rating.status == "ok").any(axis=1) | (rating.status[:, 0] == "no-beta"), 1, np.nan
    )
    used = record.in_reference(job.put.reference_years) & (record.status == "ok")[:, None]
    years = np.where(used, record.years, np.nan)
    return pd.DataFrame(
        {
            "region": record.regions,
            "status": rating.status[:, 0],
            "years": record.known.sum(axis=1),
            "droughts": (record.drought == 1).sum(axis=1),
            "reference_yield": record.reference,
            "reference_first": pd.array(last_known(years[:, ::-1]), dtype="Int64"),
            "reference_last": pd.array(last_known(years), dtype="Int64"),
            "drought_probability": estimated * droughts.probability,
            "drought_mean": estimated * record.reference * droughts.mean,
            "drought_sd": estimated * record.reference * np.sqrt(droughts.variance),
            "beta_upper": estimated * record.reference * rating.upper,
            "own_weight": estimated * droughts.own_weight,
            "rate": job.put.loading * rating.prices[:, 0, -1] / rating.pricer.levels[-1],
        }
    )


def book(job: AreaYieldJob, rating: Rating, ends: Floats) -> pd.DataFrame:
    farmers, status = rating.farmers, rating.farmer_status
    rows, columns = np.where(status == "ok", farmers["row"], -1), farmers["column"].to_numpy()
    worth = farmers["area"] * job.yields.price * keyed.taken(rating.record.reference, rows)
    return farmers[["farmer", "region", "area", "level"]].assign(
        status=status,
        liability=worth * farmers["level"],
        expected_payout=worth * rating.prices[rows, 0, columns],
        premium=job.put.loading * worth * rating.prices[rows, 0, columns],
        premium_low=job.put.loading * worth * ends[0, rows, 0, columns],
        premium_high=job.put.loading * worth * ends[1, rows, 0, columns],
    )


def totals(job: AreaYieldJob, rating: Rating, replicates: Floats) -> pd.DataFrame:
    """The book under each model."""
    expected, level, loading = rating.expected_payouts, job.bootstrap.level, job.put.loading
    low, high = interval(replicates, level)
    return pd.DataFrame(
        {
            "model": rating.pricer.models,
            "liability": rating.liability,
            "expected_payout": expected,
            "premium": loading * expected,
            "premium_low": loading * low,
            "premium_high": loading * high,
            "rate": loading * expected / rating.liability,
        }
    )


def dataset(job: AreaYieldJob, rating: Rating, replicates: Floats, flows: Floats) -> xr.Dataset:
    record, by_year = rating.record, ("region", "year")
    arrays = {
        "yield": (by_year, record.yields),
        "drought": (by_year, record.drought),
        "reference_yield": (by_year, record.references[:, :-1]),
        "record_claims": (("year",), claims_on_record(rating)),
        "boot_premium": (("replicate", "model"), job.put.loading * replicates),
        "simulated_premium": (("path", "horizon"), job.put.loading * flows[0]),
        "simulated_claims": (("path", "horizon"), flows[1]),
    }
    coordinates = {
        "region": record.regions,
        "year": record.years,
        "model": np.array(rating.pricer.models, dtype=object),
        "horizon": np.arange(1, flows.shape[2] + 1),
    }
    return xr.Dataset(
        {name: pair for name, pair in arrays.items() if pair[1].size},
        {name: values for name, values in coordinates.items() if values.size},
    )
