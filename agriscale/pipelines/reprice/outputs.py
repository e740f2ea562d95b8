"""The table, the dataset and the figures that a reprice job returns."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import known_mean, ratio
from agriscale.contracts.terms import payout
from agriscale.data.pivot import by_region_and_year
from agriscale.pipelines.reprice.bootstrap import Replicates, interval
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.study import Study
from agriscale.risk import cvar_of_known


def statuses(design: Design) -> np.ndarray:
    slope, intercept = design.priced.slope, design.priced.intercept
    solved = np.select(
        [np.isnan(slope), (slope == 0) & (intercept == 0)], ["infeasible", "no-cover"], "ok"
    )
    return np.where(design.fit.status == "", solved, design.fit.status)


def results_dataset(study: Study, design: Design) -> xr.Dataset:
    book, priced = design.fit.book, design.priced
    paid = payout(book.index, priced.slope, priced.intercept, study.job.contract.max_payout)
    tables = {"loss": book.loss, "index": book.index, "payout": paid}
    if design.fit.trend is not None:
        tables["trend"] = design.fit.trend
    dataset = by_region_and_year(tables, list(study.regions), study.years)
    return dataset.assign(portfolio_payout=("year", priced.capital.portfolio_payout))


def with_replicates(dataset: xr.Dataset, replicates: Replicates) -> xr.Dataset:
    return dataset.assign(
        draws=(("replicate", "year"), replicates.draws),
        boot_slope=(("replicate", "region"), replicates.slope),
        boot_intercept=(("replicate", "region"), replicates.intercept),
        boot_premium=(("replicate", "region"), replicates.premium),
        boot_capital=("replicate", replicates.capital),
    ).assign_coords(replicate=np.arange(len(replicates.capital)))


def contracts_table(study: Study, design: Design, dataset: xr.Dataset) -> pd.DataFrame:
    terms, book, priced = study.job.contract, design.fit.book, design.priced
    has_contract = np.isfinite(priced.slope)
    loss = np.where(np.isfinite(book.index), book.loss, np.nan)
    net = loss - dataset["payout"].values + priced.premium[:, None]
    cheap = priced.premium < priced.expected_payout * (1 - 1e-9)
    table = pd.DataFrame(
        {
            "region": study.regions,
            "status": statuses(design),
            "slope": priced.slope,
            "intercept": priced.intercept,
            "trigger": ratio(-priced.intercept, priced.slope),
            "exit": ratio(terms.max_payout - priced.intercept, priced.slope),
            "max_payout": np.where(has_contract, terms.max_payout, np.nan),
            "exposure": book.exposure,
            "expected_payout": priced.expected_payout,
            "capital": priced.capital.share * book.exposure,
            "premium": priced.premium,
            "premium_low": np.nan,
            "premium_high": np.nan,
            "cvar_before": cvar_of_known(loss, terms.tail),
            "cvar_after": cvar_of_known(net, terms.tail),
            "frequency": known_mean(np.sign(dataset["payout"].values)),
            "below_expected_payout": np.where(has_contract, cheap, np.nan),
        }
    )
    if terms.max_cvar is not None:
        least = design.pricer.least_limits(design.rules, priced)
        table["least_max_cvar"] = np.where(table["status"] == "infeasible", least, np.nan)
    if study.groups is not None:
        table["group"] = study.groups
    return table


def with_intervals(contracts: pd.DataFrame, replicates: Replicates, level: float) -> pd.DataFrame:
    low, high = np.where(contracts["premium"].notna(), interval(replicates.premium, level), np.nan)
    return contracts.assign(premium_low=low, premium_high=high)


def portfolio_figures(
    study: Study, contracts: pd.DataFrame, design: Design, dataset: xr.Dataset
) -> dict[str, Any]:
    """Totals in money over the regions that have a contract."""
    book = contracts[contracts["premium"].notna()]
    totals = (
        book[["premium", "expected_payout", "cvar_before", "cvar_after"]]
        .mul(book["exposure"], axis=0)
        .sum()
    )
    figures = {
        "design": study.job.portfolio.design,
        "exposure": book["exposure"].sum(),
        "premium": totals["premium"],
        "expected_payout": totals["expected_payout"],
        "capital": design.priced.capital.total,
        "years": np.isfinite(design.priced.capital.portfolio_payout).sum(),
        "in_sample_cvar_reduction": float(1 - ratio(totals["cvar_after"], totals["cvar_before"])),
    }
    if "boot_premium" in dataset:
        capital = dataset["boot_capital"].values
        premiums, exposure = dataset["boot_premium"].values, design.fit.book.exposure
        premium = np.array([np.nansum(row * exposure) for row in premiums]) + 0 * capital
        low, high = interval(np.column_stack([premium, capital]), study.job.bootstrap.level)
        figures |= {"premium_low": low[0], "premium_high": high[0]}
        figures |= {"capital_low": low[1], "capital_high": high[1]}
    return figures
