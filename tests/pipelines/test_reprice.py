import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import agriscale
from agriscale import InputError
from agriscale.contracts import solve
from tests import definitions, inputs
from tests.pipelines.check_run import check_against_definitions


def test_a_run_from_yields_and_weather_meets_the_definitions(tmp_path, client):
    yields, weather = inputs.farm_tables()
    job = inputs.farm_job(
        tmp_path, yields.query("year > 1984"), weather, bootstrap={"replicates": 20}
    )
    result = agriscale.run(job, tmp_path / "out", client)
    check_against_definitions(tmp_path / "out")
    assert result.summary["validation"]["cvar_reduction"] > 0.2
    assert result.summary["portfolio"]["years"] == 40  # weather without yields still prices
    assert result.summary == json.loads((tmp_path / "out" / "summary.json").read_text())

    again = agriscale.run(tmp_path / "out" / "job.toml", client=client)
    xr.testing.assert_identical(again.dataset, result.dataset)


def test_a_run_from_scenarios_meets_the_definitions(tmp_path, client):
    loss, index, exposure = inputs.book()
    contract = {"direction": "down", "max_premium": 0.05, "max_payout": 0.3}
    job = inputs.scenario_job(
        tmp_path, loss, 400 - 90 * index, exposure, contract=contract, bootstrap={"replicates": 20}
    )
    contracts = agriscale.run(job, tmp_path / "out", client).tables["contracts"]
    check_against_definitions(tmp_path / "out")
    assert (contracts["slope"] < 0).all()
    assert (contracts["exit"] < contracts["trigger"]).all()


def test_scenarios_from_a_store_equal_those_from_a_table(tmp_path, client):
    job = inputs.scenario_job(tmp_path, *inputs.book())
    from_table = agriscale.run(job, tmp_path / "out", client)
    from_table.panel.transpose().isel(region=slice(None, None, -1)).to_zarr(
        tmp_path / "s.zarr", zarr_format=2
    )
    from_store = agriscale.run(job | {"scenarios": {"path": tmp_path / "s.zarr"}}, client=client)
    xr.testing.assert_identical(from_store.dataset, from_table.dataset)


def test_each_replicate_is_the_lp_on_its_own_draw(tmp_path, client):
    loss, index, _ = inputs.book()
    tables = {"portfolio": {"cost_of_capital": 0}, "bootstrap": {"replicates": 40}}
    job = inputs.scenario_job(tmp_path, loss, index, contract={"method": "lp"}, **tables)
    results = agriscale.run(job, client=client).dataset
    for replicate in (0, 39):
        counts = results["draws"].values[replicate]
        expected = solve(loss.repeat(counts, 1), index.repeat(counts, 1), solver="cvxpy")
        np.testing.assert_allclose(results["boot_slope"][replicate], expected.slope, atol=1e-6)

    fewer = agriscale.run(job | {"bootstrap": {"replicates": 7}}, client=client).dataset
    xr.testing.assert_identical(fewer, results.isel(replicate=slice(7)))
    reseeded = agriscale.run(job | {"seed": 1}, client=client).dataset
    assert (reseeded["draws"] != results["draws"]).any("year").all()


@pytest.mark.parametrize(
    ("validation", "is_held_out"),
    [
        ({"scheme": "kfold"}, lambda year: year % 5 == 0),
        ({"scheme": "holdout", "test_years": [2011, 2020]}, lambda year: year >= 2011),
    ],
)
def test_no_yield_of_a_held_out_year_moves_its_payout(tmp_path, client, validation, is_held_out):
    yields, weather = inputs.farm_tables()
    noise = np.random.default_rng(0).uniform(0.3, 1.5, len(yields))
    changed = yields.assign(
        **{"yield": yields["yield"] * np.where(is_held_out(yields["year"]), noise, 1)}
    )
    before, after = (
        agriscale.run(
            inputs.farm_job(tmp_path, table, weather, validation=validation), client=client
        ).dataset
        for table in (yields, changed)
    )
    held_out = {"year": is_held_out(before.year)}
    assert before["heldout_payout"].sel(held_out).max() > 0
    for name in ("heldout_payout", "heldout_premium"):
        xr.testing.assert_identical(after[name].sel(held_out), before[name].sel(held_out))
    assert not after["payout"].sel(held_out).equals(before["payout"].sel(held_out))


def test_a_fold_is_a_run_on_its_training_years(tmp_path, client):
    loss, index, exposure = inputs.book()
    held_out = (1981 + np.arange(40)) % 5 == 2
    results = agriscale.run(
        inputs.scenario_job(tmp_path, loss, index, exposure), client=client
    ).dataset
    job = inputs.scenario_job(tmp_path, loss[:, ~held_out], index[:, ~held_out], exposure)
    trained = agriscale.run(job, client=client).tables["contracts"]
    slope, intercept, premium = trained[["slope", "intercept", "premium"]].to_numpy().T[..., None]
    paid = np.clip(slope * index[:, held_out] + intercept, 0, 1)
    np.testing.assert_allclose(results["heldout_payout"][:, held_out], paid, atol=1e-9)
    np.testing.assert_allclose(
        results["heldout_premium"][:, held_out], premium + 0 * paid, atol=1e-9
    )


def test_regions_that_cannot_be_priced_get_their_reason_and_the_rest_are_priced(tmp_path, client):
    yields, weather = inputs.farm_tables(n_regions=30)
    yields = yields[(yields.region != "01001") | (yields.year > 2010)]
    yields.loc[yields.region == "01003", "acres"] = np.nan
    yields.loc[yields.region == "01004", "yield"] = np.r_[np.linspace(200, 1, 30), np.ones(10)]
    weather = weather[weather.region != "01002"]
    weather.loc[(weather.region == "01005") & (weather.year == 1990), "precip_mm"] = np.nan
    job = inputs.farm_job(tmp_path, yields, weather, bootstrap={"replicates": 5})
    job["yields"]["trend"] = "linear"
    result = agriscale.run(job, tmp_path / "out", client)
    contracts = result.tables["contracts"]
    reasons = ["too-few-years", "no-weather", "no-area", "trend-does-not-fit"]
    assert contracts["status"].tolist() == reasons + ["ok"] * 26
    assert contracts.iloc[:4, 2:].isna().all(axis=None)
    assert all(reason in str(result) for reason in reasons)
    gap = result.dataset.sel(region="01005", year=1990)
    assert all(gap[name].isnull() for name in ("index", "payout", "heldout_payout"))
    check_against_definitions(tmp_path / "out")


def test_least_premium_marks_and_counts_what_is_infeasible(tmp_path, client):
    contract = {"objective": "min-premium", "max_cvar": 0.24}
    job = inputs.scenario_job(
        tmp_path, *inputs.book(20), contract=contract, bootstrap={"replicates": 10}
    )
    result = agriscale.run(job, tmp_path / "out", client)
    contracts = result.tables["contracts"]
    assert {"ok", "infeasible"} <= set(contracts["status"])
    assert (
        contracts.query("status == 'infeasible'")[["premium", "premium_low"]].isna().all(axis=None)
    )
    assert (
        result.summary["bootstrap"]["unsolved"] == result.dataset["boot_premium"].isnull().sum() > 0
    )
    check_against_definitions(tmp_path / "out")

    contract["max_cvar"] = 0.0
    nothing = agriscale.run(job | {"contract": contract}, tmp_path / "out", client)
    assert nothing.summary["regions"] == {"infeasible": 20}


def test_an_index_that_points_the_wrong_way_gets_no_cover_and_a_hint(tmp_path, client):
    loss, index, _ = inputs.book()
    result = agriscale.run(inputs.scenario_job(tmp_path, loss, -index), client=client)
    assert result.summary["regions"] == {"no-cover": 8}
    assert result.summary["portfolio"]["capital"] == 0
    assert 'direction = "down"' in " ".join(result.summary["warnings"])


def test_short_records_are_warned_of_and_too_short_ones_refused(tmp_path, client):
    job = inputs.scenario_job(tmp_path, *inputs.book(n_years=12), contract={"tail": 0.05})
    warnings = agriscale.run(job, client=client).summary["warnings"]
    assert sum("holds less than one year" in warning for warning in warnings) == 2
    loss, index, _ = inputs.book(n_years=12)
    index[0, :2] = index[1, 2:4] = np.nan
    with pytest.raises(InputError, match=r"Capital needs 10 years.*there are 8"):
        agriscale.run(inputs.scenario_job(tmp_path, loss, index), client=client)


def test_losses_in_percent_are_refused(tmp_path, client):
    loss, index, _ = inputs.book()
    with pytest.raises(InputError, match="fractions of the sum insured"):
        agriscale.run(inputs.scenario_job(tmp_path, 100 * loss, index), client=client)


def test_names_from_files_stay_text(tmp_path, client):
    job = inputs.scenario_job(tmp_path, *inputs.book())
    path = tmp_path / "scenarios.csv"
    path.write_text(
        path.read_text().replace("\n01001", "\n=1+1").replace("\n01002", "\n<script>x</script>")
    )
    agriscale.run(job, tmp_path / "out", client)
    assert "'=1+1" in pd.read_csv(tmp_path / "out" / "contracts.csv")["region"].tolist()
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<script>x" not in page
    assert "&lt;script&gt;x" in page


def test_without_a_client_the_job_starts_its_own_cluster(tmp_path):
    loss, index, _ = inputs.book()
    contracts = agriscale.run(inputs.scenario_job(tmp_path, loss, index)).tables["contracts"]
    assert contracts["cvar_before"].tolist() == pytest.approx(
        [definitions.cvar(x, 0.1) for x in loss]
    )
