"""What the report says, without a browser."""

import copy
import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agriscale
from agriscale.pipelines.reprice import presentation
from agriscale.report import charts, maps
from agriscale.report.columns import Column
from agriscale.report.content import Chart, Finder, Headline, Overview, Report, Section, Table
from agriscale.report.embedding import significant
from agriscale.report.page import page
from agriscale.report.reprice import run as reprice_run
from agriscale.report.reprice.overview import verdict
from agriscale.report.text import brief
from tests import definitions, inputs
from tests.report.samples import ODD_NAMES, QUICK, embedded

SOUND = {
    "regions": {"ok": 3},
    "index": {"withheld": False, "skill": 6.0},
    "validation": {
        "cvar_reduction": 0.25,
        "cvar_reduction_low": 0.1,
        "loss_ratio": 0.6,
        "loss_ratio_high": 0.8,
    },
}


@pytest.mark.parametrize(
    ("part", "change", "net", "answer"),
    [
        ("index", {}, 0.2, "This index is good enough to sell."),
        ("index", {"skill": None}, 0.2, "This index is good enough to sell."),
        ("index", {"withheld": True}, 0.2, "Do not sell."),
        ("regions", {"ok": 0}, 0.2, "Nothing to sell."),
        ("validation", {"cvar_reduction": None}, np.nan, "Not tested."),
        ("validation", {"cvar_reduction": -0.01}, 0.2, "Do not sell."),
        ("validation", {"loss_ratio": 1.1}, 0.2, "Not at this price."),
        ("validation", {"cvar_reduction_low": None}, 0.2, "Not proven."),
        ("validation", {"cvar_reduction_low": -0.02}, 0.2, "Not proven."),
        ("index", {"skill": 2.0}, 0.2, "Not proven."),
        ("index", {}, -0.01, "Not at this price."),
        ("validation", {"cvar_reduction": 0.08, "cvar_reduction_low": 0.02}, 0.05, "Weak."),
        ("validation", {"loss_ratio_high": 1.2}, 0.2, "It protects, but the price may be too low."),
    ],
)
def test_the_verdict(part, change, net, answer):
    summary = copy.deepcopy(SOUND)
    summary[part] |= change
    assert verdict(summary, net, 0.1).answer == answer


def test_protection_by_region_follows_its_definition(farm, monkeypatch):
    monkeypatch.setattr(reprice_run, "_VALUES_AT_ONCE", 280)
    protection = presentation._as_run(farm.result).protection
    names = ("loss", "heldout_payout", "heldout_premium")
    loss, paid, premium = (farm.result.dataset[name].values for name in names)
    exposure, scored = farm.result.tables["contracts"]["exposure"].values, np.isfinite(loss + paid)
    factor = 1.2 * np.nansum(exposure[:, None] * paid * scored)
    factor /= np.nansum(exposure[:, None] * premium * scored)
    kept = scored.any(axis=1)
    before, rescaled, charged = (
        np.array([definitions.cvar(row[np.isfinite(row)], 0.1) for row in table[kept]])
        for table in (loss + 0 * paid, loss - paid + factor * premium, loss - paid + premium)
    )
    assert protection.by_region[kept] == pytest.approx(1 - rescaled / before)
    assert np.isnan(protection.by_region[~kept]).all()
    weights = exposure[kept]
    assert protection.after_whole_premium == pytest.approx(
        1 - weights @ charged / (weights @ before)
    )
    assert np.average(
        protection.by_region[kept], weights=protection.at_risk[kept]
    ) == pytest.approx(farm.result.summary["validation"]["cvar_reduction"])


def test_the_figures_show_the_results(farm):
    figures, paid = farm.result.figures, farm.result.dataset["portfolio_payout"].to_series()
    assert figures["payouts"].data[0].y == pytest.approx(paid.tolist(), rel=1e-6)
    named = [note.text for note in figures["payouts"].layout.annotations]
    assert named == [str(year) for year in paid.nlargest(5).index]
    history = figures["exceedance"].data[0]
    assert max(zip(history.x, history.y, strict=True)) == pytest.approx((40, paid.max()), rel=1e-6)
    assert figures["premium_map"].data[0].z == pytest.approx(
        farm.contracts["premium"].dropna().tolist(), rel=1e-4
    )
    assert sum(figures["capital_map"].data[0].z) == pytest.approx(1, rel=1e-4)
    assert sum(figures["bootstrap_capital"].data[0].y) == 20
    response = figures["response"]
    effects = dict(zip(response.layout.yaxis.ticktext, response.data[1].x, strict=True))
    assert effects["heat"] > 0.05 > abs(effects["june"])


def test_every_figure_says_its_units_and_that_it_is_synthetic(farm):
    for name, figure in farm.result.figures.items():
        assert "synthetic data" in figure.layout.title.text
        if name.endswith("_map"):
            assert "%" in figure.data[0].colorbar.title.text
            continue
        titles = [axis.title.text for axis in (figure.layout.xaxis, figure.layout.yaxis)]
        assert any(titles)
        assert all(title in ("", "Year") or title.endswith(")") for title in titles), name


def test_the_notebook_view(farm):
    view = farm.result._repr_html_()
    assert "SYNTHETIC" in view
    assert brief(farm.result.summary["portfolio"]["capital"]) in view
    summary = farm.result.summary | {"warnings": ODD_NAMES}
    view = dataclasses.replace(farm.result, summary=summary)._repr_html_()
    assert "&lt;img src" in view
    assert "<img" not in view
    assert "<script" not in view


def test_a_large_book_is_summarised(farm, monkeypatch):
    monkeypatch.setattr(reprice_run, "MOST_LISTED", 7)
    monkeypatch.setattr(maps, "MOST_SHAPES", 7)
    monkeypatch.setattr(maps, "_CELLS", 2)
    text = presentation.render(farm.result)["report.html"].decode()
    data = embedded(text)
    assert "Only the 7 largest of the 30 regions" in text
    assert set(data["own"]["regions"]["region"]) == set(
        farm.contracts["exposure"].nlargest(7).index
    )
    cells = data["figures"]["capital_map"]["data"][0]
    assert len(cells["z"]) == 4
    assert sum(cells["z"]) == pytest.approx(1, rel=1e-4)


def test_maps_outlast_their_file_of_outlines(farm):
    job = farm.result.job
    gone = job.regions.model_copy(update={"path": str(farm.out / "gone.geojson")})
    result = dataclasses.replace(farm.result, job=job.model_copy(update={"regions": gone}))
    assert len(result.figures["premium_map"].data[0].z) == 29


@pytest.mark.parametrize(
    "settings",
    [
        {"index": {"model": "feature", "feature": "tavg_c_08"}},
        {"contract": {"method": "mars", "frontier": []}, "mars": {"seeds": 1, "evaluations": 50}},
        {"season": {"months": [1, 2]}},
        {"contract": {"objective": "min-premium", "max_cvar": -1.0, "frontier": []}},
    ],
    ids=["one feature", "mars", "no skill", "infeasible"],
)
def test_other_kinds_of_result_are_reported(settings, tmp_path, client):
    job = inputs.farm_job(tmp_path, *inputs.farm_tables(n_regions=4), **QUICK) | settings
    result = agriscale.run(job, tmp_path / "out", client)
    data = embedded((tmp_path / "out" / "report.html").read_text())
    assert list(data["figures"]) == list(result.figures)
    assert data["own"]["regions"]["status"] == result.tables["contracts"]["status"].tolist()
    if "ok" not in result.summary["regions"]:
        assert presentation.overview(result).verdict.tone == "bad"


def test_groups_the_joint_design_and_simulated_years(tmp_path, client):
    portfolio = {"design": "joint", "group": "zone", "simulated_years": 400}
    job = inputs.scenario_job(tmp_path, *inputs.book(), portfolio=portfolio, **QUICK)
    job["contract"] = {"method": "lp", "frontier": []}
    table = pd.read_csv(tmp_path / "scenarios.csv")
    table["zone"] = np.where(table["region"] < 1004, "<b>north", "south")
    table.to_csv(tmp_path / "scenarios.csv", index=False)
    result = agriscale.run(job, tmp_path / "out", client)
    groups = result.tables["groups"].sort_values("capital", ascending=False)
    capital = result.figures["capital"]
    assert capital.layout.yaxis.ticktext == tuple(groups["group"].str.replace("<b>", "&lt;b&gt;"))
    assert capital.data[1].x == pytest.approx(groups["standalone_capital"].tolist(), rel=1e-6)
    history, simulated = result.figures["exceedance"].data
    assert (history.name, simulated.name) == ("Historical, in sample", "Simulated")
    assert max(history.x) <= 41 < max(simulated.x)
    text = (tmp_path / "out" / "report.html").read_text()
    assert 'class="tag simulated"' in text
    assert "What the joint design saves" in text
    assert "simulated, 400 years" in repr(result)


def test_another_kind_of_job_needs_only_its_content(farm):
    rates = pd.DataFrame({"region": ODD_NAMES, "rate": np.linspace(0.01, 0.09, len(ODD_NAMES))})
    columns = {"region": Column("Region", "text"), "rate": Column("Rate", "rate", "% of liability")}
    axis = charts.Axis("Rate", "% of liability", "rate")
    figure = charts.ranking(ODD_NAMES, [("Rate", rates["rate"], charts.BLUE)], axis)
    blocks = [
        Chart("rates", "Rates", figure),
        Table("t", "T", rates, columns),
        Finder(rates, columns),
    ]
    overview = Overview("<Rates>", headlines=[Headline("Collective rate", "5%")])
    text = page(Report(overview, [Section("rates", "Rates", blocks)]), farm.result.summary, "")
    assert "<h1>&lt;Rates&gt;</h1>" in text
    assert '<td class="rate">9.00%</td>' in text
    assert "<img src=x" not in text
    assert embedded(text)["finder"]["columns"][0]["values"] == ODD_NAMES


@given(st.floats(-1e15, 1e15).filter(lambda x: x == 0 or abs(x) > 1e-200), st.integers(3, 12))
def test_rounding_keeps_its_digits(value, digits):
    assert abs(significant(value, digits) - value) <= 0.5001 * 10.0 ** (1 - digits) * abs(value)


def test_money_at_a_glance():
    amounts = (5_541_795_156, 999_600_000, 19.04e6, -2e6, 999_000, 0.5, None)
    assert list(map(brief, amounts)) == [
        *("5.54 billion", "1.00 billion", "19.0 million", "-2.00 million", "999,000", "0.5", "n/a")
    ]


def test_the_printed_summary_imports_nothing_heavy():
    code = "import sys, agriscale.report.reprice; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
