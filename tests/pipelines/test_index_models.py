import numpy as np
import pandas as pd
import pytest

import agriscale
from agriscale import InputError
from tests import inputs
from tests.pipelines.check_run import check_against_definitions

MARS = {
    "contract": {"method": "mars", "frontier": []},
    "mars": {"evaluations": 200, "seeds": 2, "penalties": [0.0, 0.05]},
    "validation": {"scheme": "holdout", "test_years": [2011, 2020], "resamples": 5},
}
RAIN = [{"name": "rain", "variable": "precip_mm", "statistic": "sum", "months": [7]}]


def centres(folder):
    ids = [f"{1001 + n:05d}" for n in range(6)]
    table = pd.DataFrame({"region": ids, "lat": 40 + 0.3 * np.arange(6), "lon": -90.0})
    table.to_csv(folder / "centres.csv", index=False)
    return {"path": folder / "centres.csv"}


def index_by_spreadsheet(result, folder, region, year):
    """Only the files of the run and the formula in docs/index.md."""
    rows = pd.read_csv(folder / "formula.csv", dtype={"region": str}).query("region == @region")
    rows, about = rows.set_index("feature"), result.summary["index"]

    def weather(name):
        values = result.panel[name.removeprefix("neighbours_")].sel(year=year).to_series()
        if not name.startswith("neighbours_"):
            return values[region]
        near = pd.read_csv(folder / "neighbours.csv", dtype=str).query("region == @region")
        return values[near["neighbour"]] @ near["weight"].astype(float).values

    z = rows.index.map(weather) - rows["normal"] - rows["drift"] * (year - about["base_year"])
    z = (z / rows["spread"]).clip(-(about["limit"] or np.inf), about["limit"] or np.inf)
    products = pd.read_csv(folder / "formula_products.csv").itertuples(index=False)
    curved = sum(coefficient * z[one] * z[other] for one, other, coefficient in products)
    return rows["constant"].iloc[0] + rows["coefficient"] @ z + curved


@pytest.mark.parametrize(
    "tables",
    [
        {"index": {"detrend": True}},
        {"index": {"model": "linear"}, "contract": {"method": "lp", "pooling": 0.5}},
        {
            "index": {"model": "feature", "feature": "rain", "detrend": True},
            "features": RAIN,
            "contract": {"direction": "down"},
        },
        {"index": {"model": "spcar", "detrend": True}, "validation": MARS["validation"]},
        MARS | {"mars": MARS["mars"] | {"bandwidth_km": 80, "scaling": "min-max"}},
        MARS | {"contract": MARS["contract"] | {"risk": "evar", "max_premium": 0.02}},
    ],
    ids=["auto", "linear", "feature", "spcar", "lagged mars", "capped mars"],
)
def test_each_model_protects_and_its_saved_formula_gives_its_index(tmp_path, client, tables):
    extra = {"regions": centres(tmp_path), "bootstrap": {"replicates": 4}}
    job = inputs.farm_job(tmp_path, *inputs.farm_tables(), **extra, **tables)
    result = agriscale.run(job, tmp_path / "out", client)
    check_against_definitions(tmp_path / "out")
    assert result.summary["validation"]["cvar_reduction"] > 0.05
    assert len(result.tables["dependence"]) == 15
    for year in (1981, 1999, 2020):
        expected = index_by_spreadsheet(result, tmp_path / "out", "01003", year)
        assert result.dataset["index"].sel(region="01003", year=year) == pytest.approx(expected)


def test_a_named_feature_is_the_index_in_its_own_unit(tmp_path, client):
    tables = {"index": {"model": "feature", "feature": "rain"}, "features": RAIN}
    job = inputs.farm_job(tmp_path, *inputs.farm_tables(), **tables)
    result = agriscale.run(job | {"contract": {"direction": "down"}}, client=client)
    np.testing.assert_array_equal(result.dataset["index"], result.panel["rain"])
    assert result.tables["contracts"]["trigger"].between(80, 140).all()
    assert result.summary["uncertainty_load"] == 0
    with pytest.raises(InputError, match="Did you mean 'rain'"):
        agriscale.run(job | {"index": {"model": "feature", "feature": "rian"}}, client=client)


@pytest.mark.parametrize("tables", [{}, MARS], ids=["exact", "mars"])
def test_shuffled_weather_gets_no_cover_and_a_warning(tmp_path, client, tables):
    yields, weather = inputs.farm_tables()
    weather["year"] = np.random.default_rng(0).permutation(40)[weather["year"] - 1981] + 1981
    summary = agriscale.run(
        inputs.farm_job(tmp_path, yields, weather, **tables), client=client
    ).summary
    assert summary["regions"] == {"no-cover": 6}
    assert summary["validation"]["cvar_reduction"] == 0
    assert "shows no skill" in " ".join(summary["warnings"])


def test_mars_gives_one_theta_that_held_out_yields_do_not_move(tmp_path, client):
    yields, weather = inputs.farm_tables()
    changed = yields.assign(**{"yield": yields["yield"].where(yields["year"] < 2011, 50)})
    tables = MARS | {"contract": MARS["contract"] | {"risk": "var", "max_premium": np.inf}}
    before, after = (
        agriscale.run(inputs.farm_job(tmp_path, table, weather, **tables), client=client)
        for table in (yields, changed)
    )
    assert before.dataset["heldout_payout"].max() > 0
    assert before.dataset["heldout_payout"].equals(after.dataset["heldout_payout"])
    contracts = before.tables["contracts"]
    assert (contracts["slope"] == 1).all()
    assert np.ptp(contracts["intercept"]) < 1e-12
    assert before.tables["penalty_curve"]["penalty"].tolist() == [0, 0.05]
    assert before.tables["scree"]["cumulative"].iloc[-1] == pytest.approx(1)


def test_the_load_is_how_much_more_inner_held_out_years_pay(tmp_path, client):
    # Without a trend or an area, a fold of the validation is one of the run's own inner folds.
    yields, weather = inputs.farm_tables(seed=1)
    yields["yield"] /= 80 + 2 * (yields["year"] - 1981)
    job = inputs.farm_job(tmp_path, yields, weather)
    job["yields"] = {"path": job["yields"]["path"], "trend": "none"}
    unloaded = agriscale.run(job | {"contract": {"uncertainty_load": 0}}, client=client)
    excess = unloaded.dataset["heldout_payout"].sum() / unloaded.dataset["payout"].sum() - 1
    assert excess > 0.01
    loaded = agriscale.run(job, client=client)
    assert loaded.summary["uncertainty_load"] == pytest.approx(excess)


@pytest.mark.parametrize(
    ("crop", "variables"), [("corn", ["precip_mm"]), ("soybean", ["precip_mm", "tmax_c"])]
)
def test_the_defaults_protect_other_crops_and_on_rain_alone(public_data, client, crop, variables):
    weather = public_data / "prism_monthly" / "wisconsin_weather_monthly.csv.gz"
    job = {
        "yields": {
            "path": public_data / "national" / f"{crop}_yields.csv.gz",
            "value": "yield_bu_acre",
            "where": {"state": "WI"},
        },
        "weather": [{"path": weather, "variables": variables}],
        "season": {"months": [4, 5, 6, 7, 8, 9]},
        "contract": {"frontier": []},
        "bootstrap": {"replicates": 0},
    }
    assert agriscale.run(job, client=client).summary["validation"]["cvar_reduction"] > 0.05
