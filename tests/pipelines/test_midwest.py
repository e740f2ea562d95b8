import numpy as np
import pandas as pd
import pytest

import agriscale
from agriscale.contracts import solve
from tests import definitions
from tests.conftest import ROOT
from tests.pipelines.check_run import check_against_definitions


def midwest_job(public_data, *overrides):
    paths = {
        "yields": "midwest/corn_yields.csv",
        "weather": "midwest/weather_monthly.csv.gz",
        "regions": "boundaries/us_counties.geojson",
    }
    moved = [f"{table}.path={public_data / name}" for table, name in paths.items()]
    quick = ["contract.frontier=[]", "validation.resamples=10", "bootstrap.replicates=4"]
    return agriscale.load_job(ROOT / "jobs" / "midwest.toml", [*moved, *quick, *overrides])


def test_the_midwest_run_meets_the_definitions(public_data, tmp_path, client):
    folder = public_data / "midwest"
    result = agriscale.run(midwest_job(public_data, "validation.folds=2"), tmp_path, client)
    check_against_definitions(tmp_path)
    assert dict(result.panel.sizes) == {"region": 1053, "year": 98}
    assert result.summary["validation"]["cvar_reduction"] > 0.1

    yields = pd.read_csv(folder / "corn_yields.csv", dtype={"fips": str}).query("yield_bu_acre > 0")
    table = yields.pivot(index="fips", columns="year", values="yield_bu_acre").loc[:, :2022]
    np.testing.assert_array_equal(result.panel["yield"], table)
    weather = pd.read_csv(folder / "weather_monthly.csv.gz", dtype={"fips": str}).query(
        "month == 7"
    )
    july = weather.pivot(index="fips", columns="year", values="precip_mm")
    np.testing.assert_array_equal(result.panel["precip_mm_07"], july)


def test_midwest_contracts_by_lp_are_those_of_cvxpy(public_data, client):
    overrides = [
        "contract.method=lp",
        "yields.where.state=IA",
        "validation.scheme=none",
        "bootstrap.replicates=0",
    ]
    result = agriscale.run(midwest_job(public_data, *overrides), client=client)
    loading = 1.2 * (1 + result.summary["uncertainty_load"])
    for row in result.tables["contracts"].query("status == 'ok'").iloc[::5].itertuples():
        loss, index = (result.dataset[name].values[row.Index] for name in ("loss", "index"))
        value, budget = definitions.lp_objective(
            loss, index, row.slope, row.intercept, 0.1, loading, 1.0
        )
        cap = budget if row.premium > 0.1 * (1 - 1e-3) else 0.1
        best = solve(loss, index, loading=loading, max_premium=cap, solver="cvxpy")
        assert value == pytest.approx(best.objective, abs=1e-7)
