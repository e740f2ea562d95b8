"""Recompute what a run folder reports from the definitions, without the package."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import definitions

COLUMNS = [
    "region",
    "status",
    "slope",
    "intercept",
    "trigger",
    "exit",
    "max_payout",
    "exposure",
    "expected_payout",
    "capital",
    "premium",
    "premium_low",
    "premium_high",
    "cvar_before",
    "cvar_after",
]


def close(actual, expected, atol=1e-9):
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=1e-7, atol=atol)


def check_against_definitions(folder):
    job = tomllib.loads((folder / "job.toml").read_text())
    summary = json.loads((folder / "summary.json").read_text())
    table = pd.read_csv(folder / "contracts.csv", dtype={"region": str})
    results, panel = (xr.open_zarr(folder / name).load() for name in ("results.zarr", "panel.zarr"))
    assert table.columns[: len(COLUMNS)].tolist() == COLUMNS
    assert (
        table["region"].tolist() == results.region.values.tolist() == panel.region.values.tolist()
    )
    assert summary["format_version"] == results.format_version == panel.format_version == 1

    priced = table["status"].isin(["ok", "no-cover"]).to_numpy()
    if "yields" in job:
        _check_losses(
            job["yields"], table[priced], results.isel(region=priced), panel.isel(region=priced)
        )
    _check_prices(job, summary, table[priced], results.isel(region=priced))
    _check_validation(job, summary, table, results)
    if "draws" in results:
        _check_bootstrap(job, summary, table, results, priced)


def _check_losses(settings, table, results, panel):
    degree, years = ["none", "linear", "quadratic"].index(settings["trend"]), panel.year.values
    for row, yields in enumerate(panel["yield"].values):
        known = np.isfinite(yields)
        trend = np.polynomial.Polynomial.fit(years[known], yields[known], degree)(years)
        fits = trend >= yields[known].mean() / 10
        close(
            results["loss"].values[row], np.where(fits, np.maximum(0, 1 - yields / trend), np.nan)
        )
        area = panel["area"].values[row]
        close(
            table["exposure"].iloc[row],
            area[np.isfinite(area)][-1] * trend[known][-1] * settings["price"],
        )


def _loading(job, summary):
    return job["contract"]["loading"] * (1 + summary.get("uncertainty_load", 0))


def _payout(job, results, slope, intercept):
    line = np.asarray(slope)[:, None] * results["index"].values + np.asarray(intercept)[:, None]
    return np.clip(line, 0, job["contract"]["max_payout"])


def _capital(job, paid, exposure, weights=None):
    total = definitions.portfolio_payout(paid, exposure)
    return definitions.cvar(total, job["portfolio"]["tail"], weights) - definitions.mean(
        total, weights
    )


def _check_prices(job, summary, table, results):
    terms, book, exposure = job["contract"], summary["portfolio"], table["exposure"].to_numpy()
    paid = _payout(job, results, table["slope"], table["intercept"])
    close(results["payout"], paid)
    close(table["expected_payout"], np.nanmean(paid, axis=1))
    sloped = table[table["slope"] != 0]
    close(sloped["slope"] * sloped["trigger"] + sloped["intercept"], 0)
    close(sloped["slope"] * sloped["exit"] + sloped["intercept"], terms["max_payout"])
    assert ((table["status"] == "no-cover") == (np.nanmax(paid, axis=1) == 0)).all()

    close([book["capital"], table["capital"].sum()], _capital(job, paid, exposure))
    if np.isfinite(paid).all():
        shares = definitions.euler_shares(paid, exposure, job["portfolio"]["tail"])
        close(table["capital"] / exposure, shares / exposure, atol=1e-6)
    charge = job["portfolio"]["cost_of_capital"] * table["capital"] / exposure
    close(table["premium"], _loading(job, summary) * table["expected_payout"] + charge)
    assert (table["premium"] <= terms["max_premium"]).all()
    close(book["exposure"], exposure.sum())
    close(
        [book["premium"], book["expected_payout"]], exposure @ table[["premium", "expected_payout"]]
    )

    loss = results["loss"].values + 0 * paid
    net = loss - paid + table["premium"].to_numpy()[:, None]
    close(table["cvar_before"], [definitions.cvar(row, terms["tail"]) for row in loss])
    close(table["cvar_after"], [definitions.cvar(row, terms["tail"]) for row in net])


def _check_validation(job, summary, table, results):
    terms, exposure = job["contract"], table["exposure"].to_numpy()
    loss, paid, premium = (
        results[name].values for name in ("loss", "heldout_payout", "heldout_premium")
    )
    scored = np.isfinite(loss + paid)
    rows = np.flatnonzero(scored.any(axis=1))
    total_paid, total_premium = (
        sum(exposure[r] * values[r, scored[r]].sum() for r in rows) for values in (paid, premium)
    )
    net = loss - paid + terms["loading"] * total_paid / total_premium * premium
    before, after = (
        sum(exposure[r] * definitions.cvar(values[r, scored[r]], terms["tail"]) for r in rows)
        for values in (loss, net)
    )
    assert summary["validation"]["cvar_reduction"] == pytest.approx(1 - after / before)
    assert summary["validation"]["loss_ratio"] == pytest.approx(total_paid / total_premium)


def _check_bootstrap(job, summary, table, results, priced):
    has_index = results["index"].notnull().any("region").values
    assert (results["draws"].values[:, has_index].sum(axis=1) == has_index.sum()).all()
    assert not results["draws"].values[:, ~has_index].any()
    premiums = results["boot_premium"].values
    assert np.nanmax(premiums) <= job["contract"]["max_premium"]
    ends = np.nanquantile(premiums[:, priced], [0.05, 0.95], axis=0)
    close(table.loc[priced, ["premium_low", "premium_high"]], ends.T)

    for replicate in range(3):
        one = results.isel(replicate=replicate, region=np.isfinite(premiums[replicate]))
        weights, exposure = (
            one["draws"].values,
            table["exposure"].to_numpy()[np.isfinite(premiums[replicate])],
        )
        paid = _payout(job, one, one["boot_slope"], one["boot_intercept"])
        capital = _capital(job, paid, exposure, weights)
        close(one["boot_capital"], capital)
        expected = exposure @ [definitions.mean(row, weights) for row in paid]
        whole = _loading(job, summary) * expected + job["portfolio"]["cost_of_capital"] * capital
        close(exposure @ one["boot_premium"].values, whole)
