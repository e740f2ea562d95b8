import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import agriscale
from agriscale.errors import InputError
from agriscale.pipelines.farm_plan.demo import DEMO_JOB, write_demo_inputs
from agriscale.risk import cvar
from tests.conftest import ROOT

YEARS = [2001, 2002, 2003, 2004]
YIELDS = pd.DataFrame(
    {
        "year": YEARS * 2,
        "crop": "Maize",
        "planting": ["early"] * 4 + ["late"] * 4,
        "yield": [14, 2, 14, 2, 6, 6, 6, 6],
        "phase": ["wet", "dry"] * 4,
    }
)
PRICES = pd.DataFrame({"year": YEARS, "crop": "maize", "price": 1.0})
POLICIES = pd.DataFrame(
    {"crop": ["maize"], "policy": "=A", "type": "APH", "coverage": 0.5, "premium": 1.5}
)
MAIZE = {"name": "maize", "area": 10, "cost": 1, "aph_yield": 8, "price_election": 1}


@pytest.fixture
def run(tmp_path, client):
    def run(
        yields=YIELDS, prices=PRICES, policies=POLICIES, out=None, simulate=None, more=None, **plan
    ):
        job = {
            "kind": "farm-plan",
            "crops": [MAIZE],
            "plan": {"tail": 0.5, "cvar_limits": [0]} | plan,
        }
        for name, table in {"yields": yields, "prices": prices, "policies": policies}.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
            job[name] = {"path": tmp_path / f"{name}.csv"}
        job["prices"] |= simulate or {}
        return agriscale.run(job | (more or {}), out, client)

    return run


def test_the_frontier_by_hand(run, tmp_path):
    # With the share x planted early and no cover, the years earn 50 + 80x and 50 - 40x.
    result = run(cvar_limits=[np.inf, -40, -51, -50], out=tmp_path / "out")
    frontier = pd.read_csv(tmp_path / "out" / "frontier.csv")
    assert list(frontier)[:5] == ["phase", "cvar_limit", "feasible", "expected_profit", "cvar"]
    assert set(frontier["phase"]) == {"all"}
    assert frontier["feasible"].tolist() == [False, True, True, True]
    assert frontier["expected_profit"].tolist() == pytest.approx([np.nan, 50, 55, 70], nan_ok=True)
    assert frontier["cvar"].tolist() == pytest.approx([np.nan, -50, -40, -10], nan_ok=True)
    split = result.tables["plans"].query("cvar_limit == -40")
    assert dict(zip(split["planting"], split["area"], strict=True)) == pytest.approx(
        {"early": 2.5, "late": 7.5}
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["phases"]["all"]["least_feasible_limit"] == pytest.approx(-50)
    ranking = pd.read_csv(tmp_path / "out" / "ranking.csv")
    assert ranking[["policies", "expected_profit"]].to_numpy().tolist() == [
        ["none", 70],
        ["'=A", 65],
    ]


@pytest.mark.parametrize("must", [True, ["Maize"]])
def test_must_insure_rules_out_no_cover(run, must):
    result = run(must_insure=must, cvar_limits=[-40, 0])
    assert result.tables["frontier"]["feasible"].tolist() == [False, True]
    assert set(result.tables["plans"]["policy"]) == {"=A"}


def test_the_value_of_knowing_the_phase(run):
    result = run(more={"phases": {"column": "phase"}}, cvar_limits=[-60, -40])
    assert result.tables["phases"]["expected_profit"].tolist() == [50, 130, 70]  # dry, wet, all
    assert result.summary["value_of_phase"]["in_sample"] == 20
    values = result.tables["phase_value"]
    assert values["value"].tolist() == pytest.approx([np.nan, 35, 20], nan_ok=True)
    assert values["status"].tolist() == ["infeasible", "optimal", "optimal"]


def test_a_phase_too_short_for_the_tail_is_marked(run):
    result = run(more={"phases": {}}, tail=0.25)
    assert result.tables["frontier"]["status"].tolist() == ["too-few-years"] * 2 + ["optimal"]
    assert "too few for a tail of 0.25" in result.summary["warnings"][0]


def test_years_missing_from_a_table_are_listed_and_never_zero(run):
    result = run(yields=YIELDS.drop(index=4), prices=PRICES[:3])
    assert result.tables["years"]["status"].tolist() == ["no-yield", "ok", "ok", "no-price"]
    assert result.tables["frontier"]["expected_profit"].tolist() == [70]
    assert len(result.summary["warnings"]) == 2


def test_simulated_prices_follow_their_phase_and_the_seed(run, tmp_path):
    history = pd.DataFrame(
        {"year": range(1991, 1995), "crop": "maize", "price": [0.8, 2.0, 1.0, 2.4]}
    )
    pd.DataFrame({"year": range(1991, 2005), "phase": ["wet", "dry"] * 7}).to_csv(
        path := tmp_path / "enso.csv"
    )
    first, again, other = (
        run(
            prices=history,
            simulate={"simulate": True, "draws": 3},
            more={"phases": {"path": path}, "seed": seed},
        ).dataset["price"]
        for seed in (0, 0, 1)
    )
    assert first.groupby(first.year % 2).mean().values.ravel() == pytest.approx([2.2, 0.9])
    assert first.equals(again)
    assert (first != other).all()


def test_the_sample_job_takes_its_phases_from_noaa(public_data, client, monkeypatch):
    monkeypatch.chdir(ROOT / "jobs")
    text = (ROOT / "jobs" / "farm-plan.toml").read_text()
    job = tomllib.loads(text.replace("../../shared/data", public_data.as_posix()))
    job["yields"]["years"], job["plan"]["cvar_limits"] = [1997, 2016], [np.inf]
    for rule in ({}, {"season": "OND", "run": 5}):
        job["phases"] |= rule
        phase = agriscale.run(job, client=client).tables["years"].set_index("year")["phase"]
        assert (
            phase[[1998, 2016, 1999, 2011, 2002, 2013]].tolist()
            == ["el-nino"] * 2 + ["la-nina"] * 2 + ["neutral"] * 2
        )


@pytest.fixture
def demo(tmp_path, monkeypatch):
    write_demo_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tomllib.loads(DEMO_JOB)


def test_the_demo_agrees_with_its_own_profits(demo, client):
    demo["yields"]["years"] = [2005, 2024]
    result = agriscale.run(demo | {"plan": {"tail": 0.25}}, "out", client)
    frontier = result.tables["frontier"].set_index(["phase", "cvar_limit"])
    for (phase, limit), rows in result.tables["profits"].groupby(["phase", "cvar_limit"]):
        assert frontier.loc[(phase, limit), "expected_profit"] == pytest.approx(
            rows["profit"].mean()
        )
        assert cvar(-rows["profit"], 0.25) <= limit + 1e-3
    for phase, found in result.summary["phases"].items():
        own = frontier.loc[phase]
        assert (own["feasible"] == (own.index >= found["least_feasible_limit"])).all()
        assert own["expected_profit"].dropna().round(3).is_monotonic_increasing
    assert len(result.tables["ranking"]) == 4 * 50
    assert {"frontier", "ranking", "profit_histogram", "profit_by_limit"} <= set(result.figures)


def test_a_solve_out_of_time_is_neither_optimal_nor_infeasible(demo, client):
    result = agriscale.run(
        demo | {"plan": {"cvar_limits": [-1500], "time_limit": 1e-9}}, "out", client
    )
    last = pd.read_csv("out/frontier.csv").iloc[-1]
    assert (last["phase"], last["status"]) == ("all", "time-limit")
    assert pd.isna(last["feasible"])
    assert result.summary["phases"]["all"]["gap"] > 0
    assert "plan.time_limit" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"policies": POLICIES.assign(coverage=75)}, "row 2.*Write 0.75"),
        ({"policies": POLICIES.assign(type="cat", coverage=0.6)}, "is not CAT's"),
        ({"policies": POLICIES.assign(type="hail")}, "aph, crc or cat"),
        ({"policies": POLICIES.assign(premium=np.nan)}, "is no premium"),
        ({"policies": pd.concat([POLICIES] * 2)}, "listed twice"),
        ({"prices": PRICES.assign(crop="maze")}, "no row for 'maize'.*Did you mean 'maze'"),
        ({"prices": PRICES.assign(year=range(1991, 1995))}, "4 years .* without a price"),
        ({"yields": YIELDS.assign(planting="early")}, "disagrees with row"),
        ({"yields": YIELDS.assign(phase="All"), "more": {"phases": {}}}, "Rename that phase"),
        (
            {"prices": PRICES[:3], "simulate": {"simulate": True}, "more": {"phases": {}}},
            "'dry' has 1",
        ),
        ({"must_insure": ["rice"]}, "not in \\[\\[crops"),
    ],
)
def test_bad_input_is_explained(run, changes, message):
    with pytest.raises(InputError, match=message):
        run(**changes)
