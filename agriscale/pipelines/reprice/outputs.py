"""The table, the dataset and the figures that a reprice job returns."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, known_mean, ratio, row_blocks
from agriscale.contracts.terms import payout
from agriscale.data.pivot import by_region_and_year
from agriscale.pipelines.reprice.bootstrap import Replicates
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.study import Study
from agriscale.portfolio.intervals import interval_with_errors
from agriscale.risk import cvar_of_known

_ENDS = ("low", "high", "low_error", "high_error")


def statuses(design: Design) -> np.ndarray:
    slope, intercept = design.priced.slope, design.priced.intercept
    solved = np.select(
        [np.isnan(slope), (slope == 0) & (intercept == 0)], ["infeasible", "no-cover"], "ok"
    )
    return np.where(design.fit.status == "", solved, design.fit.status)


def results_dataset(study: Study, design: Design, held_out_cover: Floats | None) -> xr.Dataset:
    book, priced = design.fit.book, design.priced
    paid = payout(book.index, priced.slope, priced.intercept, study.job.contract.max_payout)
    tables = {"loss": book.loss, "index": book.index, "payout": paid}
    if design.fit.trend is not None:
        tables["trend"] = design.fit.trend
    if held_out_cover is not None:
        tables["heldout_payout"], tables["heldout_premium"] = held_out_cover
    dataset = by_region_and_year(tables, list(study.regions), study.years)
    return dataset.assign(portfolio_payout=("year", priced.capital.portfolio_payout))


def with_replicates(
    dataset: xr.Dataset, replicates: Replicates, in_memory: dict[str, Floats]
) -> xr.Dataset:
    return (
        dataset.assign(
            {name: (("replicate", "region"), values) for name, values in in_memory.items()},
        )
        .assign(
            draws=(("replicate", "year"), replicates.draws),
            boot_capital=("replicate", replicates.capital),
            boot_total_premium=("replicate", replicates.total_premium),
        )
        .assign_coords(replicate=np.arange(len(replicates.capital)))
    )


def contracts_table(study: Study, design: Design) -> pd.DataFrame:
    terms, book, priced = study.job.contract, design.fit.book, design.priced
    has_contract = np.isfinite(priced.slope)
    cheap = priced.premium < priced.expected_payout * (1 - 1e-9)
    before, after, frequency = np.empty((3, len(has_contract)))
    for rows in row_blocks(book.index):
        paid = payout(
            book.index[rows], priced.slope[rows], priced.intercept[rows], terms.max_payout
        )
        loss = np.where(np.isfinite(book.index[rows]), book.loss[rows], np.nan)
        before[rows] = cvar_of_known(loss, terms.tail)
        after[rows] = cvar_of_known(loss - paid + priced.premium[rows, None], terms.tail)
        frequency[rows] = known_mean(np.sign(paid))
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
            "cvar_before": before,
            "cvar_after": after,
            "frequency": frequency,
            "below_expected_payout": np.where(has_contract, cheap, np.nan),
        }
    )
    if terms.max_cvar is not None:
        least = design.pricer.least_limits(design.rules, priced)
        table["least_max_cvar"] = np.where(table["status"] == "infeasible", least, np.nan)
    if study.groups is not None:
        table["group"] = study.groups
    return table


def with_intervals(contracts: pd.DataFrame, intervals: Floats) -> pd.DataFrame:
    columns = np.where(contracts["premium"].notna(), intervals, np.nan)
    return contracts.assign(**{f"premium_{end}": c for end, c in zip(_ENDS, columns, strict=True)})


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
    for name, draws in {"premium": "boot_total_premium", "capital": "boot_capital"}.items():
        if draws in dataset:
            ends = interval_with_errors(dataset[draws].values[:, None], study.job.bootstrap.level)
            figures |= {f"{name}_{end}": v for end, v in zip(_ENDS, ends[:, 0], strict=True)}
    return figures
