"""Held-out protection on public data: the Midwest protocol, Fan, Tan and Zhang's test, and checks
that the defaults hold for other crops, short records and rain alone. `--mars` adds the slow runs.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import agriscale
from agriscale.engine.cluster import Engine
from agriscale.risk import cvar
from benchmarks.common import Targets

DATA = Path(os.environ.get("AGRISCALE_DATA", Path(__file__).parents[2] / "shared" / "data"))
RAIN_AND_HEAT = ["precip_mm", "tavg_c"]


def job(yields, weather, variables, contract=(), **study):
    """No cap, no capital charge, equal exposures; everything else is the default."""
    return {
        "yields": {"path": DATA / yields, "value": "yield_bu_acre", **study},
        "weather": [{"path": DATA / weather, "variables": variables}],
        "season": {"months": [4, 5, 6, 7, 8, 9]},
        "contract": {"max_premium": np.inf, "frontier": [], **dict(contract)},
        "portfolio": {"cost_of_capital": 0},
        "bootstrap": {"replicates": 0},
        "validation": {"resamples": 0},
    }


def midwest(variables, contract=(), **study):
    study = {"years": [1925, 2022], "min_years": 60} | study
    files = ("midwest/corn_yields.csv", "midwest/weather_monthly.csv.gz")
    return job(*files, variables, contract, **study)


def papers_test(client, **contract):
    """The CVaR above the mean that is removed, on the signed loss, at one premium for all."""
    settings = midwest(RAIN_AND_HEAT, {"tail": 0.05, **contract}, where={"state": "IL"})
    settings["validation"] |= {"scheme": "holdout", "test_years": [2004, 2017]}
    settings["yields"]["years"] = [1925, 2017]
    result = agriscale.run(settings, client=client)
    loss = (1 - result.panel["yield"] / result.dataset["trend"]).values
    paid = result.dataset["heldout_payout"].values
    loss, paid = (table[np.isfinite(loss + paid)] for table in (loss, paid))
    before, after = cvar(loss, 0.05), cvar(loss - paid + 1.2 * paid.mean(), 0.05)
    return 100 * (before - after) / (before - loss.mean())


def held_out(name, settings, client):
    summary = agriscale.run(settings, client=client).summary
    removed, ratio = (summary["validation"][key] for key in ("cvar_reduction", "loss_ratio"))
    print(
        f"       {name}: {removed:.1%} removed, loss ratio {ratio or np.nan:.3f}, load "
        f"{summary['uncertainty_load']:.1%}, skill {summary['index']['skill']:.1f}, "
        f"{summary['regions']}",
        flush=True,
    )
    return 100 * removed, ratio


def other_data(client):
    weather = "prism_monthly/wisconsin_weather_monthly.csv.gz"
    for crop in ("corn", "soybean"):
        for variables, first in (
            (None, 1984),
            (None, 2005),
            (["precip_mm"], 1984),
            (["precip_mm"], 2005),
        ):
            study = {"where": {"state": "WI"}, "years": [first, 2024], "min_years": 15}
            settings = job(f"national/{crop}_yields.csv.gz", weather, variables, **study)
            what = "rain alone" if variables else "7 variables"
            held_out(f"Wisconsin {crop}, {what}, from {first}", settings, client)


def shuffled_years(client):
    weather = pd.read_csv(DATA / "midwest/weather_monthly.csv.gz", dtype={"fips": str})
    weather, years = weather[weather["fips"].str.startswith("17")], np.arange(1925, 2023)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(3):
            shuffle = np.random.default_rng(seed).permutation(years)
            weather.assign(year=shuffle[weather["year"] - 1925]).to_parquet(
                path := Path(scratch, "w")
            )
            settings = midwest(RAIN_AND_HEAT, where={"state": "IL"})
            settings["weather"][0]["path"] = path
            held_out(f"Illinois, the weather's years shuffled ({seed})", settings, client)


def main():
    targets = Targets()
    with Engine() as engine:
        client = engine.client
        for name, settings, target in (
            ("Illinois", midwest(RAIN_AND_HEAT, where={"state": "IL"}), 29),
            ("Midwest", midwest([*RAIN_AND_HEAT, "pdsi"]), 23),
        ):
            removed, loss_ratio = held_out(name, settings, client)
            targets.at_least(f"{name}, % of tail risk removed", removed, target)
            targets.at_least(f"{name}, loss ratio", loss_ratio, 0.78)
            targets.at_most(f"{name}, loss ratio", loss_ratio, 0.88)
        targets.at_least("the paper's test, %", papers_test(client), 41.7)
        for risk, target in (
            {"cvar": 30, "var": 25, "evar": 28}.items() if "--mars" in sys.argv else ()
        ):
            removed = papers_test(client, method="mars", risk=risk)
            targets.at_least(f"the paper's test with MARS on {risk}, %", removed, target)
        other_data(client)
        shuffled_years(client)
    targets.finish()


if __name__ == "__main__":
    main()
