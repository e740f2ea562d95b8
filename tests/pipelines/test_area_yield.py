import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import agriscale
from agriscale.engine.draws import draw_years
from agriscale.errors import InputError
from agriscale.pipelines.area_yield.demo import DEMO_JOB, write_demo_inputs
from tests.conftest import ROOT

YIELDS = np.array([4.0, 4.4, 3.6, 4.2, 3.8, 2.0, 4.5, 1.0, 4.1, 3.0, 3.9, 2.4, 4.7, 3.3])
DROUGHT = np.array([0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1])
REFERENCE = (3.8 + 4.5 + 4.1 + 3.9 + 4.7) / 5


def district(name="A", yields=YIELDS, drought=DROUGHT, **more):
    years = 2001 + np.arange(len(yields))
    return pd.DataFrame(
        {"district": name, "year": years, "yield": yields, "drought": drought, **more}
    )


@pytest.fixture
def run(tmp_path, client):
    """Run a job whose tables are given as the `path` of their sections."""

    def run(*districts, out=None, **sections):
        job = {"kind": "area-yield", "bootstrap": {"replicates": 0}, "reserves": {"paths": 0}}
        job |= sections | {"yields": {"path": pd.concat(districts)} | sections.get("yields", {})}
        for name, section in job.items():
            for table in section if isinstance(section, list) else [section]:
                if isinstance(table, dict) and "path" in table:
                    table["path"].to_csv(tmp_path / f"{name}.csv", index=False)
                    table["path"] = tmp_path / f"{name}.csv"
        return agriscale.run(job, out, client)

    return run


def premium(result, model, level=0.8, region="A"):
    return (
        result.tables["premiums"].set_index(["region", "model", "level"]).loc[region, model, level]
    )


def warned(result, text):
    return any(text in warning for warning in result.summary["warnings"])


def test_every_model_against_its_definition(run):
    result = run(district(), yields={"price": 200}, put={"loading": 1.25})
    dry, strike = YIELDS[DROUGHT == 1], 0.8 * REFERENCE
    mean, variance = dry.mean(), dry.var(ddof=1)
    normal, size = stats.norm(mean, variance**0.5), mean * (4.7 - mean) / variance - 1

    def put(law, start=0.0):
        return 5 / 14 * law.expect(lambda y: strike - y, lb=start, ub=strike)

    normal_before = [YIELDS[:year][DROUGHT[:year] == 0] for year in np.flatnonzero(DROUGHT)]
    then = np.array([each[-5:].mean() for each in normal_before])
    expected = {
        "normal": put(normal, -np.inf),
        "normal-dropped": put(normal),
        "normal-floored": put(normal) + 5 / 14 * strike * normal.cdf(0),
        "gamma": put(stats.gamma(mean**2 / variance, scale=variance / mean)),
        "beta": put(stats.beta(size * mean / 4.7, size * (1 - mean / 4.7), scale=4.7)),
        "empirical": np.maximum(strike - dry, 0).sum() / 14,
        "burn": REFERENCE * np.maximum(0.8 - dry / then, 0).sum() / 9,
    }
    for model, payout in expected.items():
        row = premium(result, model)[["reference_yield", "expected_payout", "premium", "rate"]]
        assert row.tolist() == pytest.approx(
            [REFERENCE, 200 * payout, 250 * payout, 1.25 * payout / strike]
        )
    assert result.summary["warnings"] == []


def test_the_bootstrap_resamples_whole_years_and_holds_the_reference(run):
    result = run(
        district(),
        district("B", 2 * YIELDS),
        seed=3,
        put={"model": "empirical"},
        pooling={"min_droughts": 0},
        bootstrap={"replicates": 50},
    )
    paid = DROUGHT * np.maximum(0.8 * REFERENCE - YIELDS, 0)
    draws = [draw_years(3, n, np.ones(14, bool)) @ paid / 14 for n in range(50)]
    ends, names = np.quantile(draws, [0.05, 0.95]), ["premium_low", "premium_high"]
    assert premium(result, "empirical")[names].tolist() == pytest.approx(ends)
    assert [result.summary["book"][name] for name in names] == pytest.approx(3 * ends)


def test_a_trend_is_warned_of_and_taken_out(run):
    drought = np.arange(40) % 5 == 2
    rising = district(yields=(2 + 0.1 * np.arange(40)) * np.where(drought, 0.6, 1), drought=drought)
    raw, restated = run(rising), run(rising, yields={"trend": "linear"})
    assert premium(restated, "gamma")["premium"] == pytest.approx(0.2 * (0.8 - 0.6) * 6)
    assert premium(raw, "gamma")["rate"] > 1.5 * premium(restated, "gamma")["rate"]
    assert premium(raw, "burn")["rate"] < 0.8 * premium(restated, "burn")["rate"]
    assert warned(raw, "Yields rise")
    assert not restated.summary["warnings"]


def test_parcels_and_every_source_of_drought_years_agree(run):
    expected, bare = run(district()).tables["premiums"], district().drop(columns="drought")
    parcels = [
        district(yields=YIELDS + step, parcel=name) for name, step in (("x", 0.5), ("y", -0.5))
    ]
    flags = pd.DataFrame({"year": bare["year"], "dry": np.where(DROUGHT, "Yes", "no")})[::-1]

    def by_rule():
        weather = district("a", pdsi=-2.0 - DROUGHT)[["district", "year", "pdsi"]]
        return {"weather": [{"path": weather}], "drought": {"feature": "pdsi", "below": -2}}

    for result in (
        run(*parcels, yields={"parcel": "parcel"}),
        run(*parcels, yields={"parcel": "parcel"}, **by_rule()),
        run(bare, **by_rule()),
        run(bare, drought={"path": flags, "column": "dry"}),
    ):
        pd.testing.assert_frame_equal(result.tables["premiums"], expected)


def test_each_gap_gets_a_status(run):
    wild = np.where(DROUGHT, [0.1, 0.1, 0.1, 4.7] * 3 + [0.1, 0.1], YIELDS)
    result = run(
        district(state="east"),
        district("short", YIELDS[4:12], DROUGHT[4:12], state="east"),
        district("wet", drought=0 * DROUGHT, state="east"),
        district("lone", drought=0 * DROUGHT, state="west"),
        district("wild", wild, state="north"),
        district("unflagged", drought=np.nan, state="east"),
        pooling={"group": "state"},
    )
    found = result.tables["districts"].set_index("region")
    assert found["status"].to_dict() == {
        **dict.fromkeys(["A", "wet", "wild"], "ok"),
        "short": "too-few-non-drought-years",
        "lone": "too-few-droughts",
        "unflagged": "no-data",
    }
    assert found.loc["wet", ["own_weight", "drought_probability"]].tolist() == [0, 5 / (14 + 28)]
    assert premium(result, "beta", region="wild")["status"] == "no-beta"
    premiums = result.tables["premiums"]
    assert (premiums["premium"].isna() == (premiums["status"] != "ok")).all()
    assert result.tables["totals"].set_index("model")["premium"].isna().tolist() == [
        m == "beta" for m in result.tables["totals"]["model"]
    ]
    assert warned(result, "No drought flag for 14 yields")
    assert warned(result, "No beta price")
    for put in ({"beta_upper": 9}, {"beta_k": 3}):
        assert premium(run(district(yields=wild), put=put), "beta")["premium"] > 0


def test_a_book_is_priced_and_totalled(run):
    book = pd.DataFrame(
        {"district": ["a", "A", "Z"], "area": [10, 30, 5], "level": [0.8, 0.73, 0.8]}
    )
    result = run(district(), book={"path": book}, yields={"price": 2})
    each = [
        area * premium(result, "normal-floored", level)["premium"]
        for area, level in ((10, 0.8), (30, 0.73))
    ]
    assert result.tables["book"]["premium"].tolist() == pytest.approx([*each, np.nan], nan_ok=True)
    assert result.summary["book"]["premium"] == pytest.approx(sum(each))
    assert result.summary["book"]["liability"] == pytest.approx(2 * REFERENCE * (8 + 21.9))
    assert warned(result, "unknown-district")


def test_farms_against_their_district_or_against_one_another(run):
    farms = [district(yields=1 + beta * YIELDS, farm=f"F{beta}") for beta in (0.1, 1.5)]
    table = pd.concat([*farms, district("Z", farm="lost"), district(farm="new")[:4]])
    found = run(district(), farms={"path": table}).tables["farms"].set_index("farm")
    assert found["status"].tolist() == ["ok", "ok", "too-few-years", "unknown-district"]
    assert found["beta"].tolist()[:2] == pytest.approx([0.1, 1.5])
    assert np.sign(found["area_variance_removed"]).tolist()[:2] == [-1, 1]
    among = run(district(), farms={"path": pd.concat(farms), "area_yield": "farms"})
    assert among.tables["farms"]["beta"].tolist() == pytest.approx([0.125, 1.875])


@pytest.mark.parametrize("model", ["gamma", "burn"])
def test_ruin_against_the_exact_recursion(run, model):
    # Two districts in drought together, one year in five, lose 2 between them; the premium is 0.5.
    drought = np.arange(30) % 5 == 2
    both = [district(name, np.where(drought, 3.0, 5.0), drought) for name in "AB"]
    reserves = {"paths": 20_000, "years": 12, "initial": 1.0, "persistence": 0}
    put = {"model": model, "loading": 1.25 if model == "gamma" else 1.25 * 24 / 25}
    found = run(*both, put=put, reserves=reserves).tables["reserves"]
    alive, exact = {2: 1.0}, []  # the reserve, in halves
    for _ in range(12):
        moved = [(at + step, p * q) for at, p in alive.items() for step, q in ((1, 0.8), (-3, 0.2))]
        alive = {at: sum(p for to, p in moved if to == at) for at, _ in moved if at >= 0}
        exact.append(1 - sum(alive.values()))
    assert (abs(found["ruin_probability"] - exact) < 3.5 * found["ruin_standard_error"]).all()


@pytest.mark.parametrize(
    ("table", "sections", "message"),
    [
        (district()[4:12], {}, "No district can be priced.*5 non-drought years"),
        (district().drop(columns="drought"), {}, "no column 'drought'.*drought.column"),
        (district(drought=2 * DROUGHT), {}, "row 7.*no drought flag"),
        (district(), {"put": {"levels": [80]}}, "write 0.8"),
        (district(), {"put": {"model": "beta", "beta_upper": 2}}, "no beta has these moments"),
        (district(), {"drought": {"feature": "pdsi"}}, "both keys"),
        (district(), {"reserves": {"paths": 100}}, "1,000 paths or more"),
        (
            pd.concat([district(parcel="x"), district(parcel="y", drought=0)]),
            {"yields": {"parcel": "parcel"}},
            "disagrees with row",
        ),
    ],
)
def test_bad_input_is_explained(run, table, sections, message):
    with pytest.raises(InputError, match=message):
        run(table, **sections)


def test_the_demo_writes_its_files_and_a_study_varies_it(tmp_path, client, monkeypatch):
    write_demo_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    job = tomllib.loads(DEMO_JOB) | {
        "bootstrap": {"replicates": 10},
        "study": {"drought.below": [-2.0, -1.0]},
    }
    job["reserves"] |= {"paths": 1000, "years": 4}
    result = agriscale.run(job, "out", client)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["book"]["premium"] == pytest.approx(pd.read_csv("out/book.csv")["premium"].sum())
    same, wider = result.tables["study"]["book_premium"]
    assert same == summary["book"]["premium"] < wider
    stored = xr.open_zarr("out/results.zarr")
    assert stored["simulated_premium"].values[:, 0] == pytest.approx(summary["book"]["premium"])
    assert stored["simulated_claims"].values.mean() == pytest.approx(
        stored["simulated_premium"].values.mean() / 1.3, rel=0.2
    )
    assert {"rate_by_level", "rate_map", "ruin", "claims", "variance_removed"} <= set(
        result.figures
    )
    assert "SYNTHETIC" in repr(result)


def test_the_midwest_with_pdsi(public_data, client):
    text = (ROOT / "jobs" / "midwest-drought.toml").read_text()
    job = tomllib.loads(text.replace("../../shared/data", public_data.as_posix()))
    job |= {"bootstrap": {"replicates": 0}, "reserves": {"paths": 1000, "years": 1}}
    result = agriscale.run(job, client=client)
    assert result.summary["regions"]["ok"] > 1000
    assert set(result.dataset["record_claims"].to_series().nlargest(4).index) == {
        1934,
        1936,
        1988,
        2012,
    }
    claims = result.summary["reserves"]["claims"]
    assert claims["simulated_mean"] == pytest.approx(claims["record_mean"], rel=0.25)
    assert claims["simulated_sd"] == pytest.approx(claims["record_sd"], rel=0.3)
