import numpy as np
import pandas as pd
import pytest

import agriscale
from tests import definitions, inputs
from tests.pipelines.check_run import check_against_definitions


def test_the_frontier_holds_the_runs_at_its_caps(tmp_path, client):
    contract = {"pooling": 0, "frontier": [0.02, 0.05], "max_frequency": 0.2, "max_premium": 0.05}
    job = inputs.scenario_job(tmp_path, *inputs.book(), contract=contract)
    result = agriscale.run(job, client=client)
    frontier = result.tables["frontier"].set_index(["sample", "max_premium"])
    book, point = result.summary["portfolio"], frontier.loc["in-sample", 0.05]
    assert point["premium"] == pytest.approx(book["premium"] / book["exposure"])
    assert frontier.loc["in-sample", 0.02]["cvar_after"] > point["cvar_after"]
    held_out = frontier.loc["held-out", 0.05]["cvar_reduction"]
    assert held_out == pytest.approx(result.summary["validation"]["cvar_reduction"])
    frequency = (result.dataset["payout"] > 0).mean("year")
    np.testing.assert_allclose(result.tables["contracts"]["frequency"], frequency)
    assert 0 < frequency.max() <= 0.2


def test_the_performance_table_describes_the_held_out_years(tmp_path, client):
    loss, index, _ = inputs.book()
    validation = {"scheme": "leave-one-year-out"}
    job = inputs.scenario_job(
        tmp_path, loss, index, validation=validation, contract={"pooling": 0, "frontier": []}
    )
    result = agriscale.run(job, tmp_path / "out", client)
    check_against_definitions(tmp_path / "out")
    scores = result.summary["validation"]
    assert scores["folds"] == 40
    assert scores["cvar_reduction_low"] < scores["cvar_reduction"] < scores["cvar_reduction_high"]

    table = (
        result.tables["performance"].query("sample == 'held-out'").set_index(["cover", "measure"])
    )
    paid, premium = (result.dataset[f"heldout_{name}"].values for name in ("payout", "premium"))
    net = loss - paid + premium * 1.2 * paid.sum() / premium.sum()
    before, after = (definitions.cvar(values.ravel(), 0.05) for values in (loss, net))
    row = table.loc["contract", "cvar_95"]
    assert row["value"] == pytest.approx(after)
    assert row["reduction"] == pytest.approx((before - after) / (before - loss.mean()))
    by_year = loss.mean(axis=0).std() / np.sqrt(40)
    assert table.loc["none", "mean"]["standard_error"] == pytest.approx(by_year, rel=0.15)
    risk = table["value"].xs("cvar_95", level="measure")
    assert risk["indemnity"] < risk["contract"] < risk["none"]
    assert 0 < scores["share_of_perfect_cover"] < 1


def test_reference_weather_gives_the_spatial_term_of_basis_risk(tmp_path, client):
    yields, weather = inputs.farm_tables()
    job = inputs.farm_job(tmp_path, yields, weather)
    weather.query("region == '01001'").assign(region="airport").to_csv(
        tmp_path / "far.csv", index=False
    )

    def parts(name):
        result = agriscale.run(
            job | {"reference_weather": [{"path": tmp_path / name}]}, client=client
        )
        return result.tables["basis_risk"].query("sample == 'held-out'").set_index("part")["value"]

    same, distant = parts("weather.csv"), parts("far.csv")
    assert same["spatial"] == 0 < distant["spatial"]
    assert same["variable"] == distant["variable"]
    assert same["total"] < distant["total"] <= distant[["variable", "contract", "spatial"]].sum()


def test_with_prices_the_loss_is_that_of_revenue(tmp_path, client):
    yields, weather = inputs.farm_tables()
    prices = pd.Series(
        np.random.default_rng(0).uniform(3.8, 4.2, 40), range(1981, 2021), name="price"
    )
    prices.rename_axis("year").to_csv(tmp_path / "prices.csv")
    job = inputs.farm_job(tmp_path, yields, weather, prices={"path": tmp_path / "prices.csv"})
    del job["yields"]["price"]
    result = agriscale.run(job, client=client)
    revenue = yields["yield"].values[:40] * prices.values
    trend = np.polynomial.Polynomial.fit(prices.index, revenue, 2)(prices.index)
    np.testing.assert_allclose(
        result.dataset["loss"][0], np.maximum(1 - revenue / trend, 0), atol=1e-9
    )
    assert result.tables["contracts"]["exposure"][0] == pytest.approx(1039 * trend[-1])
