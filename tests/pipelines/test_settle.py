import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import agriscale
from agriscale.cli import main
from tests import inputs
from tests.pipelines import QUICK
from tests.pipelines.test_index_models import MARS, centres


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def farm(tmp_path_factory, client):
    """A run to 2018, its result, and weather to 2020."""
    folder, (yields, weather) = tmp_path_factory.mktemp("farm"), inputs.farm_tables()
    yields = yields[(yields.region != "01006") | (yields.year > 2010)]
    job = inputs.farm_job(folder, yields, weather, index={"detrend": True}, **QUICK)
    job["yields"]["years"] = [1981, 2018]
    job["weather"][0] |= {"region": "region"}
    return folder / "run", agriscale.run(job, folder / "run", client), weather


def settle(run, weather, year, *options):
    if isinstance(weather, pd.DataFrame):
        weather.to_csv("season.csv", index=False)
        weather = "season.csv"
    arguments = [run, "--weather", weather, "--year", year, "--out", "paid.csv", *options]
    assert main(["settle", *map(str, arguments)]) == 0
    return pd.read_csv("paid.csv", dtype={"region": str})


def worst_year(result):
    return int(result.dataset["portfolio_payout"].idxmax())


def test_a_past_year_pays_what_it_paid_in_the_run(farm, capsys):
    run, result, weather = farm
    year = worst_year(result)
    season = weather[weather.year == year].sample(frac=1, random_state=0)
    table = settle(run, season.rename(columns={"region": "fips"}), year)
    assert list(table) == ["region", "index", "payout", "amount", "status"]
    for name in ("index", "payout"):
        np.testing.assert_allclose(table[name], result.dataset[name].sel(year=year), atol=1e-12)
    assert table["amount"].sum() == pytest.approx(result.dataset["portfolio_payout"].max())
    assert table["status"].tolist() == ["ok"] * 5 + ["no-contract: too-few-years"]
    assert "Warnings" not in capsys.readouterr().out


def test_a_new_year_with_a_past_years_weather_pays_by_the_stored_formula(farm):
    run, result, weather = farm
    stored = result.dataset.isel(region=0)
    now = weather.query("year == 2020 and region == '01001' and 6 <= month <= 8")
    values = np.r_[now["precip_mm"], now["tavg_c"]] - 2 * stored["formula_drift"].values
    z = ((values - stored["formula_normal"]) / stored["formula_spread"]).values.clip(-2.5, 2.5)
    index = stored["formula_constant"] + z @ (
        stored["formula_linear"].values + z @ stored["formula_products"].values
    )
    assert settle(run, weather, 2020)["index"][0] == pytest.approx(float(index))


def test_an_incomplete_season_is_never_settled(farm, capsys):
    run, _, weather = farm
    season = weather.query("year == 2020 and region != '01002'")
    season = season.query("region != '01001' or month != 7")
    table = settle(run, season, 2020)
    assert table.loc[:1, ["index", "payout", "amount"]].isna().all(axis=None)
    assert table["status"][0] == "incomplete-season: lacks precip_mm_07, tavg_c_07"
    assert table["status"][1] == "incomplete-season: lacks any weather"
    assert table["payout"][2:5].notna().all()
    assert "2 regions (01001, 01002) are not settled" in capsys.readouterr().out

    for so_far, year in ((season.query("month < 8"), 2020), (season, 2021)):
        table = settle(run, so_far, year)
        assert table["payout"].isna().all()
        assert table["status"][:5].str.startswith("incomplete-season").all()


def test_weather_in_another_unit_is_warned_of(farm, capsys):
    run, _, weather = farm
    settle(run, weather.assign(precip_mm=weather["precip_mm"] / 25.4), 2020)
    assert "Check the file's units" in " ".join(capsys.readouterr().out.split())


def test_a_grid_settles_a_run_that_was_made_from_a_table(farm, client):
    run, result, weather = farm
    season = weather[weather.year == worst_year(result)].sort_values(["month", "region"])
    cells = {"lat": [40.5, 41.5], "lon": [0.5, 1.5, 2.5], "start": f"{worst_year(result)}-01-01"}
    xr.merge(
        inputs.grid(
            season[name].values.reshape(12, 2, 3), freq="MS", name=name, units=unit, **cells
        )
        for name, unit in {"precip_mm": "mm", "tavg_c": "degC"}.items()
    ).to_netcdf("season.nc")
    boxes = {
        f"0100{n + 1}": shapely.box(n % 3, 40 + n // 3, n % 3 + 1, 41 + n // 3) for n in range(6)
    }
    inputs.write_regions(Path("regions.geojson"), **boxes)
    options = ["--set", "regions.path=regions.geojson", "--scheduler", client.scheduler.address]
    table = settle(run, "season.nc", worst_year(result), *options)
    np.testing.assert_allclose(
        table["payout"], result.dataset["payout"].sel(year=worst_year(result))
    )


def test_a_lagged_index_waits_for_the_neighbours(tmp_path, client):
    yields, weather = inputs.farm_tables()
    tables = MARS | QUICK | {"contract": MARS["contract"], "regions": centres(tmp_path)}
    tables["mars"] = MARS["mars"] | {"bandwidth_km": 50}
    result = agriscale.run(inputs.farm_job(tmp_path, yields, weather, **tables), "run", client)
    year = worst_year(result)
    expected = result.dataset["payout"].sel(year=year).values
    np.testing.assert_allclose(settle("run", weather, year)["payout"], expected)
    partial = settle("run", weather.query("region != '01001'"), year)["payout"]
    np.testing.assert_allclose(partial, np.r_[np.nan, np.nan, expected[2:]])


def test_a_users_own_index_settles_whatever_the_regions_are_called(tmp_path, client):
    job = inputs.scenario_job(tmp_path, *inputs.book(), **QUICK)
    names = {"01001": "=1+1", "01002": "'quoted"}
    table = pd.read_csv("scenarios.csv", dtype={"region": str}).replace({"region": names})
    table.to_csv("scenarios.csv", index=False)
    result = agriscale.run(job, "run", client)
    paid = settle("run", table[["region", "year", "index"]], worst_year(result))["payout"]
    np.testing.assert_allclose(paid, result.dataset["payout"].sel(year=worst_year(result)))


def test_settlement_refuses_what_is_no_run_and_overwrites_no_input(farm, capsys):
    run, _, weather = farm
    weather.to_csv("season.csv", index=False)
    Path("newer").mkdir()
    Path("newer/summary.json").write_text(json.dumps({"format_version": 99}))
    for folder, out, words in (
        (".", "paid.csv", "holds no complete run"),
        ("newer", "paid.csv", "Upgrade agriscale"),
        (run, "season.csv", "Name a new file"),
        (run, run / "contracts.csv", "Name a new file"),
    ):
        options = ["--weather", "season.csv", "--year", "2020", "--out", str(out)]
        assert main(["settle", str(folder), *options]) == 2
        assert words in capsys.readouterr().err
