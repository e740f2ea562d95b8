import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel
from scipy import stats

import agriscale
from agriscale import InputError
from agriscale.index.screening import fit_screened
from agriscale.pipelines import kinds
from agriscale.pipelines.forecast.settings import METHODS
from agriscale.pipelines.jobs import write_demo
from tests import inputs
from tests.conftest import ROOT

LAYER = {"coverage": 1.0, "attach": 0.02, "limit": 0.2}


@pytest.fixture
def run(tmp_path, client):
    def forecast(yields, weather, **tables):
        job = inputs.farm_job(tmp_path, yields, weather)
        sources = {key: job[key] for key in ("yields", "weather", "season")}
        return agriscale.run({"kind": "forecast"} | sources | tables, client=client)

    return forecast


def test_the_demo_writes_every_file(tmp_path, client):
    job = write_demo("forecast", str(tmp_path))
    result = agriscale.run(job, tmp_path, client)
    assert set(kinds.pipeline_of("forecast").FILES) <= set(result.summary["files"])
    assert {"errors", "aic", "dominance", "sensitivities", "restatement"} <= set(result.figures)
    forecasts = pd.read_csv(tmp_path / "forecasts.csv")
    assert list(forecasts) == ["region", "year", "method", "yield", "forecast"]
    error = ((forecasts["yield"] - forecasts["forecast"]) ** 2).groupby(forecasts["method"]).mean()
    assert set(error.index) == set(METHODS)
    assert result.summary["validation"]["error_reduction"] == pytest.approx(
        1 - error.min() / error["trend"]
    )
    assert result.tables["regions"]["dominant_index"].iloc[[0, -1]].tolist() == [
        "tmax_07",
        "tmin_09",
    ]
    assert result.tables["outlook"]["forecast"].notna().all()

    farms = pd.read_csv(tmp_path / "inputs/synthetic_farms.csv")
    own = farms.query("region == 'S01' and year == 1990")
    recorded = result.tables["restated_yields"]["recorded_yield"][0]
    assert recorded == pytest.approx(np.average(own["yield"], weights=own["acres"]))
    pd.concat([farms, farms[:1].assign(acres=1)]).to_csv(tmp_path / "inputs/synthetic_farms.csv")
    with pytest.raises(InputError, match="farm 1 has two different records of wheat in 1990"):
        agriscale.run(job, client=client)


def test_no_held_out_yield_can_move_its_forecast_and_scores_follow_their_definitions(run):
    yields, weather = inputs.farm_tables()
    result = run(yields, weather, validation={"folds": 2})
    changed = yields.assign(**{"yield": yields["yield"] * np.where(yields["year"] % 2, 1, 0.6)})
    before = result.tables["forecasts"].query("year % 2 == 0")["forecast"]
    after = run(changed, weather, validation={"folds": 2}).tables["forecasts"]["forecast"]
    np.testing.assert_array_equal(before, after[before.index])

    own = result.panel.sel(region="01002")
    x, y, years = (
        own.drop_vars(["yield", "area"]).to_dataarray().values.T,
        own["yield"].values,
        own.year.values,
    )
    odd = years % 2 == 1
    trend = np.polynomial.Polynomial.fit(years[odd], y[odd], 2)(years)
    expected = trend * (1 + fit_screened(x[odd], (y / trend - 1)[odd], "spcar")(x))
    found = result.dataset.sel(region="01002")
    np.testing.assert_allclose(found["heldout_forecast"].sel(model="spcar")[~odd], expected[~odd])
    score = result.tables["scores"].set_index(["region", "method"]).loc["01002", "sr"]
    squares = ((found["fitted"].sel(model=["sr", "trend"]) - y) ** 2).sum("year").values
    assert score["aic"] == pytest.approx(40 * np.log(squares[0] / 40) + 2 * score["terms"] + 2)
    assert score["adjusted_r2"] == pytest.approx(
        1 - squares[0] / (39 - score["terms"]) / (squares[1] / 39)
    )


@pytest.mark.parametrize(("method", "liability"), [("pooled", "trend"), ("spcar", "forecast")])
def test_sensitivities_are_what_more_rain_does_to_the_premium(run, method, liability):
    yields, weather = inputs.farm_tables()
    yields = yields[yields["year"] < 2020]
    layer = LAYER | {"method": method, "liability": liability}
    tables = {"layer": layer, "forecast": {"methods": [method]}, "validation": {"folds": 2}}
    result = run(yields, weather, **tables)
    wetter = weather.assign(
        precip_mm=weather["precip_mm"] + 1e-3 * weather.eval("year == 2020 and month == 7")
    )
    before, after = (
        r.tables["premiums"].query("method == @method", local_dict={"method": method})
        for r in (result, run(yields, wetter, **tables))
    )
    slopes = result.tables["sensitivities"].query("index == 'precip_mm_07'")["premium_per_unit"]
    assert slopes.abs().max() > 1e-5
    np.testing.assert_allclose((after["premium"] - before["premium"]) / 1e-3, slopes, 2e-3, 1e-9)

    row = before.iloc[0]
    outcomes = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000, row["forecast"], row["sd"])
    assert row["premium"] == pytest.approx(
        1.35 * (0.98 - outcomes / row["liability"]).clip(0, 0.2).mean(), 1e-3
    )


def test_short_records_and_a_single_region(run):
    yields, weather = inputs.farm_tables()
    yields = yields[(yields["region"] == "01001") | (yields["year"] > 2015)]
    result = run(
        yields, weather, validation={"scheme": "holdout", "test_years": [2018, 2020]}, layer=LAYER
    )
    assert result.summary["regions"] == {"too-few-years": 5, "ok": 1}
    assert set(result.tables["forecasts"]["year"]) == {2018, 2019, 2020}
    warnings = " ".join(result.summary["warnings"])
    assert "two regions or more" in warnings
    assert "No premium for 1 region" in warnings
    assert "premiums" in result.figures
    untested = run(yields, weather, validation={"scheme": "none"})
    assert untested.tables["forecasts"].empty
    assert "aic" in untested.figures


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"forecast": {"year": 2050}}, "no complete weather"),
        ({"validation": {"scheme": "holdout", "test_years": [1983, 2020]}}, "to learn from"),
        ({"layer": LAYER, "validation": {"scheme": "none"}}, "held-out errors"),
        ({"farms": {"path": "farms.csv"}}, "one of the two"),
    ],
)
def test_mistakes_are_named(run, tables, words):
    with pytest.raises(InputError, match=words):
        run(*inputs.farm_tables(), **tables)


def test_illinois(public_data, client):
    job = tomllib.loads((ROOT / "jobs/forecast.toml").read_text())
    for source in (job["yields"], *job["weather"]):
        source["path"] = public_data / source["path"].split("data/")[1]
    job["forecast"] = {"methods": ["pooled", "new-credibility"]}
    assert agriscale.run(job, client=client).summary["validation"]["error_reduction"] >= 0.4


@pytest.mark.parametrize("kind", ["forecast", "ratemaking"])
def test_the_template_loads_and_every_key_is_documented(kind):
    models, keys = [type(agriscale.load_job(tomllib.loads(kinds.template(kind))))], set()
    for model in models:
        keys |= set(model.model_fields)
        for field in model.model_fields.values():
            inner = (field.annotation, *getattr(field.annotation, "__args__", ()))
            models += [
                each for each in inner if isinstance(each, type) and issubclass(each, BaseModel)
            ]
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert keys <= set(re.findall(r"`\[*(\w+)\]*`", pages))
