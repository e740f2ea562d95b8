import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import agriscale
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError
from agriscale.pipelines import jobs, kinds
from agriscale.pipelines.hedge import kind, stages, tasks

QUICK = {
    "kind": "hedge",
    "temperature": {"max_arma": [1, 1], "max_garch": [0, 0], "families": ["nig"]},
    "copula": {"models": ["gaussian", "all-gumbel", "independence"]},
    "simulation": {"seasons": 500},
    "hedging": {"tail": 0.05},
    "season": {"months": [5]},
}
BOOK = """\
station,index,type,strike,tick,limit
Coast 1,HDD,Call,60,200,9000
Hills 1,hdd,call,180,100,
Hills 2,cat,put,420,100,
coast 2,hdd,swap,70,-20,
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hedge")
    kind.write_demo_inputs(folder)
    days = pd.read_csv(folder / "synthetic_stations.csv")
    days = days[~days["station"].str.startswith("Plain") & (days["date"] >= "2005")]
    gap = (days["station"] == "Hills 1") & days["date"].between("2010-05-03", "2010-05-20")
    days[~gap].to_csv(folder / "stations.csv", index=False)
    (folder / "book.csv").write_text(BOOK)
    return folder


@pytest.fixture(scope="module")
def job(folder):
    return QUICK | {
        "weather": [{"path": str(folder / "stations.csv")}],
        "book": {"path": str(folder / "book.csv")},
        "hedging": {"tail": 0.05, "baskets": [["Coast 1"], ["Hills 1", "Hills 2"]]},
        "reliability": {"parameter_sets": 2, "samples": 2, "spreads": [0.1]},
    }


@pytest.fixture(scope="module")
def result(job, folder, client):
    return agriscale.run(job, folder / "out", client)


def check(job):
    with Engine() as engine:
        return " ".join(jobs.check(agriscale.load_job(job), engine).split())


def book_payout(indices):
    def at(station, index):
        return indices.sel(station=station, index=index).values

    return (
        np.clip(200 * (at("Coast 1", "hdd") - 60), 0, 9000)
        + 100 * np.maximum(at("Hills 1", "hdd") - 180, 0)
        + 100 * np.maximum(420 - at("Hills 2", "cat"), 0)
        - 20 * (at("Coast 2", "hdd") - 70)
    )


def test_the_scores_follow_from_the_stored_seasons_and_positions(result, folder):
    seasons = xr.open_zarr(folder / "out" / "results.zarr")["simulated"].load()
    keys = ["model", "strategy", "market_price_of_risk"]
    hedges = pd.read_csv(folder / "out" / "hedges.csv").query("strategy != 'local'").set_index(keys)
    prices = result.tables["prices"].groupby("market_price_of_risk")["price"].sum()
    assert set(hedges.index.levels[1]) == {"baskets-1", "baskets-2", "baskets-3", "given"}
    for key, rows in result.tables["positions"].query("strategy != 'local'").groupby(keys):
        row = hedges.loc[key]
        loss = book_payout(seasons) - prices[key[2]]
        net = loss + row["cost"]
        for _, basket in rows.groupby("basket"):
            index = (
                seasons.sel(index="hdd", station=list(basket["station"])).values @ basket["weight"]
            )
            net -= basket["tick"].iloc[0] * np.maximum(index - basket["strike"].iloc[0], 0)
        assert row["variance_removed"] == pytest.approx(1 - net.var() / loss.var())
        assert row["cte_before"] == pytest.approx(np.sort(loss)[-25:].mean())
        assert row["cte_after"] == pytest.approx(np.sort(net)[-25:].mean())
        assert row["var_after"] == pytest.approx(np.sort(net)[-26])
        assert row["variance_removed"] != row["believed_variance_removed"]
        if key[0] == result.summary["copula"]["used"]:
            assert row["cost"] <= prices[key[2]] * (1 + 1e-9)


def test_burn_prices_are_those_of_the_record_and_a_gap_takes_a_season_out(result, folder):
    days = pd.read_csv(folder / "stations.csv", parse_dates=["date"])
    may = days[(days["station"] == "Hills 1") & (days["date"].dt.month == 5)]
    hdd = (18 - may["tavg_c"]).clip(lower=0).groupby(may["date"].dt.year).sum().drop(2010)
    rows = result.tables["prices"].query("contract == 2")
    assert rows["burn_seasons"].tolist() == [15] * 3
    assert rows["burn_as_measured"].iloc[0] == pytest.approx(100 * (hdd - 180).clip(lower=0).mean())
    assert rows["price"].is_monotonic_decreasing
    assert abs(rows["price"] - rows["burn"]).iloc[1] < rows["burn_error"].iloc[1]
    quotes = result.tables["quotes"].set_index(["type", "station", "index", "market_price_of_risk"])
    assert (quotes["price"]["call"] - quotes["price"]["put"]).values == pytest.approx(
        quotes["price"]["swap"].values, abs=1e-9
    )


def test_the_tree_is_found_and_a_correction_that_lowers_the_tail_is_warned_of(result):
    assert result.summary["copula"]["tree"] == [["Coast 1", "Coast 2"], ["Hills 1", "Hills 2"]]
    assert "The correction lowers the book's CTE" in " ".join(result.summary["warnings"])
    assert result.tables["reliability"]["reliability"].min() >= 0.75


def test_the_documents_are_written(result, folder):
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert {*kind.FILES, "report.html", "results.xlsx"} <= set(summary["files"])
    assert {"tail", "tree", "correlations", "reliability"} <= set(result.figures)
    assert "variance removed" in repr(result)
    assert "Price of the book" in result._repr_html_()


def test_a_resumed_run_in_other_tasks_on_one_worker_gives_the_same_bits(
    job, result, tmp_path, monkeypatch
):
    def fail(*arguments):
        raise OSError("cut short")

    monkeypatch.setattr(stages, "_UNITS_A_TASK", 1)
    with Engine(workers=1) as engine:
        with monkeypatch.context() as patch:
            patch.setattr(stages.Stages, "seasons", fail)
            with pytest.raises(OSError, match="cut short"):
                jobs.execute(agriscale.load_job(job), tmp_path / "out", engine)
        monkeypatch.setattr(tasks, "fit_station", fail)
        monkeypatch.setattr(tasks, "fit_copula", fail)
        again = jobs.execute(agriscale.load_job(job), tmp_path / "out", engine)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)
    assert np.array_equal(again.dataset["simulated"], result.dataset["simulated"])


def test_one_station_in_fahrenheit_over_a_leap_day(folder, tmp_path, client):
    days = pd.read_csv(folder / "stations.csv").query("station == 'Coast 1'")
    degrees = days["tavg_c"] * 1.8 + 32
    days[["date"]].assign(tmin_f=degrees - 5, tmax_f=degrees + 5).to_csv(
        tmp_path / "one.csv", index=False
    )
    job = QUICK | {
        "weather": [{"path": str(tmp_path / "one.csv")}],
        "season": {"months": [2], "year": 2024},
        "derivatives": {"unit": "F", "market_price_of_risk": 0},
        "simulation": {"seasons": 250, "correction": False},
    }
    result = agriscale.run(job, tmp_path / "out", client)
    february = (65 - degrees[days["date"].str.startswith("2020-02")]).sum()
    assert result.dataset["as_measured"].sel(index="hdd", year=2020).item() == pytest.approx(
        february
    )
    assert result.summary["season"]["end"] == "2024-02-29"
    assert result.summary["match"]["hdd"]["simulated"]["mean_gap"] < 0.7
    assert result.summary["hedge"]["variance_removed"] == pytest.approx(1)


def test_opposed_stations_are_warned_of_and_an_impossible_theta_is_refused(
    folder, tmp_path, client
):
    days = pd.read_csv(folder / "stations.csv").query("station.str.startswith('Coast')")
    days.loc[days["station"] == "Coast 2", "tavg_c"] *= -1
    days.to_csv(tmp_path / "two.csv", index=False)
    job = QUICK | {"weather": [{"path": str(tmp_path / "two.csv")}], "simulation": {"seasons": 250}}
    result = agriscale.run(job | {"derivatives": {"index": "cat"}}, client=client)
    assert "move against each other: Coast 1 and Coast 2" in " ".join(result.summary["warnings"])
    assert result.summary["copula"]["used"] == "gaussian"
    with pytest.raises(InputError, match=r"outside the range.*Coast"):
        agriscale.run(job | {"derivatives": {"market_price_of_risk": 2.0}}, client=client)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Hills 1", "Hills 9", "row 3.*has no weather"),
        ("swap", "collar", "row 5.*call, put, swap"),
        ("420", "", "leaves the strike out"),
        ("9000", "-1", "no limit"),
        ("tick", "size", "book.tick"),
    ],
)
def test_a_bad_book_is_refused(job, tmp_path, old, new, message):
    (tmp_path / "book.csv").write_text(BOOK.replace(old, new))
    with pytest.raises(InputError, match=message):
        check(job | {"book": {"path": str(tmp_path / "book.csv")}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"hedging": {"tail": 0.05, "baskets": [["Coast 11"]]}}, "Did you mean 'Coast 1'"),
        ({"hedging": {"tail": 0.001}}, "under 10"),
        ({"derivatives": {"base": 65.0}}, 'unit = "F"'),
        ({"copula": {"use": "gaussian", "models": ["student-t"]}}, "add it to models"),
    ],
)
def test_bad_settings_are_refused(job, change, message):
    with pytest.raises(InputError, match=message):
        check(job | change)


def test_a_unit_is_never_guessed_and_a_short_record_is_named(folder, tmp_path):
    days = pd.read_csv(folder / "stations.csv").rename(columns={"tavg_c": "tavg"})
    days[(days["station"] != "Hills 2") | (days["date"] < "2006")].to_csv(
        tmp_path / "t.csv", index=False
    )
    weather = {"path": str(tmp_path / "t.csv")}
    with pytest.raises(InputError, match="Give its unit"):
        check(QUICK | {"weather": [weather]})
    job = QUICK | {"weather": [weather | {"units": {"tavg": "C"}}]}
    assert "Hills 2 is left out" in check(job)
    with pytest.raises(InputError, match="Hills 2 cannot be fitted"):
        check(job | {"book": {"path": str(folder / "book.csv")}})


def test_the_template_shows_the_defaults_and_the_demo_reads(folder, monkeypatch):
    shown = agriscale.load_job(tomllib.loads(kinds.template("hedge")))
    assert (
        shown.filled_in()
        == agriscale.load_job({"kind": "hedge", "weather": [{"path": "stations.csv"}]}).filled_in()
    )
    monkeypatch.chdir(folder)
    assert "6 contracts at 6 stations" in check(tomllib.loads(kind.DEMO_JOB))


def test_real_lows_and_highs_with_gaps_are_read(public_data):
    job = agriscale.load_job(
        QUICK
        | {"weather": [{"path": str(public_data / "stations" / "western_canada_daily.csv.gz")}]}
    )
    banff = kind.read_inputs(job, None, Notes())["tavg"].sel(station="Banff")
    assert banff.sel(date="1961-01-01").item() == pytest.approx((-3.9 - 13.3) / 2)
    assert banff.sel(date="1995").isnull().all()


def test_ontario_seasons_match_the_record(public_data, client):
    path = public_data / "stations" / "ontario_daily.csv.gz"
    job = QUICK | {
        "weather": [{"path": str(path), "variables": ["tavg_c"]}],
        "season": {"months": [5, 6, 7, 8, 9, 10]},
        "temperature": {"max_arma": [2, 2], "max_garch": [0, 0], "families": ["normal"]},
        "copula": {"models": ["gaussian", "independence"]},
        "derivatives": {"market_price_of_risk": 0},
        "simulation": {"seasons": 1000},
    }
    result = agriscale.run(job, client=client)
    wrong = result.tables["hedges"].query("model == 'independence'").iloc[0]
    assert wrong["believed_cte_before"] < 0.4 * wrong["cte_before"]
    days = pd.read_csv(path, parse_dates=["date"]).pivot(
        index="date", columns="station", values="tavg_c"
    )
    days = days[days.index.month.isin(range(5, 11))]
    trends = result.tables["stations"]["trend_per_decade"].to_numpy() / 10
    days += np.outer(2017 - days.index.year, trends)
    for index, sign in (("hdd", -1), ("cdd", 1)):
        observed = (sign * (days - 18)).clip(lower=0).groupby(days.index.year).sum()
        simulated = result.dataset["simulated"].sel(index=index).to_pandas()
        assert ((simulated.mean() - observed.mean()).abs() < 0.2 * observed.std()).all()
        assert (simulated.std() / observed.std()).between(0.88, 1.12).all()
        assert (simulated.corr() - observed.corr()).abs().to_numpy().mean() < 0.04
        held_out = result.summary["match"][index]["held_out_spread"]
        assert all(0.8 < figures["corrected"] < 1.2 for figures in held_out.values())
        assert held_out["differences"]["daily_model"] < 0.8
