import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import agriscale
from agriscale import InputError
from agriscale.actuarial.credibility import buhlmann_straub
from agriscale.actuarial.fitting import fit_erlang_mixture
from agriscale.pipelines import kinds
from agriscale.pipelines.jobs import write_demo
from tests.conftest import ROOT

QUICK = {"kind": "ratemaking", "diagnostics": {"regions": 0}, "erlang": {"max_components": 1}}


def experience(n_regions=8, n_years=20):
    rng = np.random.default_rng(0)
    liability = rng.integers(500, 2000, (n_regions, n_years))
    loss_cost = rng.gamma(3, 0.01, liability.shape) * np.arange(1, n_regions + 1)[:, None] ** 0.7
    keys = [[f"R{number}" for number in range(n_regions)], 2001 + np.arange(n_years)]
    columns = {"indemnity": (loss_cost * liability).ravel(), "liability": liability.ravel() * 1.0}
    return pd.DataFrame(columns, pd.MultiIndex.from_product(keys, names=["region", "year"]))


@pytest.fixture
def run(tmp_path, client):
    def rated(table, **tables):
        table.to_csv(path := tmp_path / "experience.csv")
        source = {"path": path} | tables.pop("experience", {})
        return agriscale.run(QUICK | tables | {"experience": source}, client=client)

    return rated


def arrays(table):
    return (table["indemnity"] / table["liability"]).unstack().values, table[
        "liability"
    ].unstack().values


def test_the_demo_writes_every_file_and_prices_as_the_definitions_say(tmp_path, client):
    shorter = ["diagnostics.regions=1", "power_study.lengths=[25]", "profit.paths=2000"]
    job = agriscale.load_job(write_demo("ratemaking", str(tmp_path)), shorter)
    result = agriscale.run(job, tmp_path, client)
    files = json.loads((tmp_path / "summary.json").read_text())["files"]
    assert {*kinds.pipeline_of("ratemaking").FILES, "report.html", "results.xlsx"} <= set(files)
    assert repr(result).startswith("SYNTHETIC")
    assert {"qq_raw_0", "distribution_differenced_0", "relative_loading", "power"} <= set(
        result.figures
    )
    rates = pd.read_csv(tmp_path / "rates.csv", index_col="region")
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "results.zarr")["rate"], rates["rate"])

    fit = fit_erlang_mixture(result.panel["loss_cost"].sel(region="S03").dropna("year"))
    mixture, rows = (
        fit.positive,
        result.tables["layers"].query("region == 'S03'").set_index("method"),
    )
    assert rows["loss_cost"]["credibility"] == pytest.approx(rates["rate"]["S03"])
    assert rows["loss_cost"].nunique() >= 3
    for method in ("erlang", "credibility", "group-credibility"):
        scale = mixture.scale * rows["loss_cost"][method] / rows["loss_cost"]["burn"]
        inside = integrate.quad_vec(stats.gamma(mixture.shapes, scale=scale).sf, 0.15, 0.275)[0]
        expected = 1.35 * 0.9 * (1 - fit.zero_share) * mixture.weights @ inside
        assert rows["premium"][method] == pytest.approx(expected * rates["exposure"]["S03"])

    book, quotes = (
        result.dataset["book_loss_cost"].values,
        pd.read_csv(tmp_path / "inputs/synthetic_quotes.csv"),
    )
    net = (book[:, None] - quotes["attach"].values).clip(0, 0.05).mean(axis=0)
    assert result.tables["principles"]["theta"][0] == pytest.approx(
        net @ quotes["premium"] / (net @ net) - 1
    )
    market = result.tables["market"]
    loaded = market[["economic_premium", "layered_premium"]].T @ market["exposure"]
    np.testing.assert_allclose(loaded, 1.1 * market["expected"] @ market["exposure"])


def test_without_quotes_every_principle_carries_the_same_loading(run):
    result = run(experience(), principles={"region": "R3", "loading": 0.05}, profit={"paths": 100})
    profit = result.tables["profit"]
    assert len(profit) >= 8
    np.testing.assert_allclose(profit["premium"], 1.05 * arrays(experience())[0][3].mean(), 1e-4)


def test_hachemeister(public_data, client):
    columns = {"year": "quarter", "loss_cost": "average_claim", "exposure": "claim_count"}
    source = {"path": public_data / "ratemaking/hachemeister.csv"} | columns
    result = agriscale.run(QUICK | {"experience": source}, client=client)
    found = [
        result.summary["credibility"][k]
        for k in ("collective", "between_variance", "within_variance")
    ]
    assert np.round(found).tolist() == [1684, 89_639, 139_120_026]


def test_the_rma_counties(public_data, client):
    path = public_data / "ratemaking/rma_county_totals.csv.gz"
    warnings = agriscale.run(QUICK | {"experience": {"path": path}}, client=client).summary[
        "warnings"
    ]
    assert all(
        words in " ".join(warnings) for words in ("no counties", "of 2020", "above the exposure")
    )

    job = tomllib.loads((ROOT / "jobs/ratemaking.toml").read_text())
    source = job["experience"] | {"path": path}
    result = agriscale.run(
        QUICK | {"experience": source, "backtest": job["backtest"]}, client=client
    )
    assert result.tables["rates"]["rate"].between(0, 1).all()
    rows = pd.read_csv(path).query("liability > 0 and year < 2020 and 0 < fips % 1000 < 999")
    past = rows.query("year <= 2010").groupby("fips").sum()
    later = (
        rows.query("year > 2010")
        .join((past["indemnity"] / past["liability"]).rename("own"), "fips")
        .dropna()
    )
    own = np.average(
        (later["own"] - later["indemnity"] / later["liability"]) ** 2, weights=later["liability"]
    )
    error = result.tables["backtest"].set_index("method")["weighted_error"]
    assert error["own-mean"] == pytest.approx(own)
    assert error["credibility"] < error["own-mean"] < error["book-mean"]


@pytest.mark.parametrize("model", ["buhlmann", "homogeneous", "heterogeneous"])
def test_each_model_with_given_factors_and_in_groups(run, model):
    table, a = experience(), np.linspace(0.8, 1.2, 8) if model != "buhlmann" else np.ones(8)
    x, exposure = arrays(table)
    factors = {} if model == "buhlmann" else {"a": "level", "b": "level"}
    result = run(
        table.assign(level=a.repeat(20)),
        experience=factors,
        credibility={"model": model, "groups": 2},
    )
    for _, rows in result.tables["rates"].groupby("group"):
        at = rows.index
        expected = buhlmann_straub(
            x[at], exposure[at] if model == "heterogeneous" else None, a[at], a[at]
        )
        np.testing.assert_allclose(rows["rate"], expected.rate)


def test_later_years_cannot_move_the_rates_of_a_backtest(run):
    settings = {"model": "heterogeneous", "detrend": "book"}
    table = experience()
    past = run(table, credibility=settings, experience={"years": [2001, 2014]}).tables["rates"]
    assert past["a"].nunique() == past["b"].nunique() == 3
    tested = run(table, credibility=settings, backtest={"last_training_year": 2014})
    expected = ((arrays(table)[0][:, 14:] - past[["rate"]].values) ** 2).mean()
    assert tested.tables["backtest"]["plain_error"][0] == pytest.approx(expected)


def test_zeros_gaps_and_short_records_each_get_their_treatment(run):
    table = experience().drop([("R1", year) for year in range(2002, 2021)])
    table.loc["R0", "indemnity"], table.loc["R2"] = 0, 0
    table.loc[("R3", 2001), "liability"], table.loc[("R3", 2002), "indemnity"] = 0, np.nan
    result = run(
        table, layers=[{"attach": 0.1, "principle": "esscher", "theta": 1e4}], diagnostics={}
    )
    rates, warnings = result.tables["rates"], " ".join(result.summary["warnings"])
    assert rates["status"][:4].tolist() == ["ok", "one-year", "no-experience", "ok"]
    assert rates["years"][:4].tolist() == [20, 1, 0, 18]
    assert rates["own_mean"][0] == 0 < rates["rate"][0]
    assert rates["rate"][2] == result.summary["credibility"]["collective"]
    assert all(
        words in warnings for words in ("no exposure", "empty loss", "diverges", "five distinct")
    )
    assert result.tables["layers"].query("method != 'burn'")["premium"].isna().all()
    assert "shrinkage" in result.figures


def test_regions_that_differ_by_chance_get_the_collective_rate(run):
    table = experience(2, 4).assign(liability=10, indemnity=[0, 4, 0, 4, 4, 0, 4, 1])
    result = run(table)
    assert "estimated as negative" in result.summary["warnings"][0]
    np.testing.assert_allclose(result.tables["rates"]["rate"], 17 / 80)


@pytest.mark.parametrize(
    ("table", "tables", "words"),
    [
        (experience().assign(liability=-1), {}, "row 2, column 'liability'.*negative"),
        (experience().assign(liability=0), {}, "no row with a loss and an exposure"),
        (experience(n_years=1), {}, "two years"),
        (experience(), {"backtest": {"last_training_year": 2020}}, "take a year inside"),
        (experience(), {"experience": {"exclude": ["R9"]}}, "no region 'R9'"),
        (experience(), {"experience": {"a": "liability"}}, "modified models"),
        (experience(), {"layers": [{"attach": 0.1, "principle": "esscher"}]}, "takes theta"),
        (experience(), {"market": {"loading": 50}}, "worst year"),
        (experience(n_years=5), {"principles": {}}, "needs 10 years"),
    ],
)
def test_mistakes_are_named(run, table, tables, words):
    with pytest.raises(InputError, match=words):
        run(table, **tables)
