"""The page in Chromium, against the files of its run."""

import math
import re
import tomllib

import numpy as np
import pytest

import agriscale
from agriscale.pipelines.reprice.presentation import render
from tests import inputs
from tests.report.browser import cells, field, open_sheet, opened
from tests.report.samples import FEATURE, ODD_NAMES, QUICK, SHORT, number, numbers

TABLE = "#finder .scripted table"


@pytest.fixture(scope="module")
def shared_page(browser, farm):
    with opened(browser, farm.out / "report.html") as page:
        yield page


@pytest.fixture
def page(shared_page):
    shared_page.evaluate("document.getElementById('sheet').close(); scrollTo(0, 0)")
    shared_page.fill("#search", "")
    return shared_page


def all_rows(page):
    names = page.eval_on_selector_all("[data-column]", "all => all.map(th => th.dataset.column)")
    rows = cells(page, TABLE)
    while page.get_attribute("#next", "aria-disabled") == "false":
        page.click("#next")
        rows += cells(page, TABLE)
    return [dict(zip(names, row, strict=True)) for row in rows]


def pages_printed(page, paper):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper)))


def test_the_first_screen_holds_the_decision(page, farm):
    page.evaluate("scrollTo(0, 0)")
    for part in (".synthetic", "main .verdict", ".headlines", ".warnings", ".left-out"):
        box = page.locator(part).first.bounding_box()
        assert 0 <= box["y"] < box["y"] + box["height"] <= 768, part
    assert SHORT in page.text_content(".left-out")
    book, scores = farm.result.summary["portfolio"], farm.result.summary["validation"]
    wanted = [(book, "premium"), (book, "capital"), (scores, "cvar_reduction")]
    for card, (figures, name) in zip(page.locator(".headline").all(), wanted, strict=True):
        text = card.locator(".value").inner_text() + card.locator(".interval").inner_text()[13:]
        shown = numbers(text.replace(" million", "e6"))
        assert shown == pytest.approx([figures[name + end] for end in ("", "_low", "_high")], 6e-3)
        assert card.locator(".tag").text_content() == (
            "In sample" if figures is book else "Held out"
        )


def test_every_chart_is_drawn(page, farm):
    drawn = page.eval_on_selector_all(
        "[data-figure]",
        "all => all.map(c => [c.dataset.figure, c.querySelectorAll('.trace path').length])",
    )
    assert [name for name, paths in drawn if paths] == list(farm.result.figures)
    assert dict(drawn)["premium_map"] == len(farm.contracts)


def test_the_table_shows_contracts_csv(page, farm):
    rows = all_rows(page)
    assert sorted(row["region"] for row in rows) == sorted(farm.contracts.index)
    steps = dict.fromkeys(("premium", "premium_low", "premium_high", "expected_payout"), 1e-4)
    for row in rows:
        contract = farm.contracts.loc[row["region"]]
        assert row["status"] == contract["status"]
        for name, step in (steps | {"frequency": 1e-3, "exposure": 1, "capital": 1}).items():
            if np.isnan(contract[name]):
                assert row[name] == "n/a"
            else:
                assert number(row[name]) == pytest.approx(contract[name], abs=0.501 * step)


def test_search(page):
    found = {}
    for wanted in ("0102", "dona ana", "too-few", "<script>", "nowhere"):
        page.fill("#search", wanted)
        found[wanted] = sorted(row[0] for row in cells(page, TABLE))
    assert found == {
        "0102": [f"0102{digit}" for digit in range(10)],
        "dona ana": ["Doña Ana & O'Brien"],
        "too-few": [SHORT],
        "<script>": [ODD_NAMES[4]],
        "nowhere": [],
    }
    assert page.text_content("#found") == "Nothing matches"


def test_sorting_is_by_value_with_the_missing_last(page, farm):
    for ascending in (True, False):
        page.click("[data-column=capital] button")
        wanted = farm.contracts["capital"].sort_values(ascending=ascending, kind="stable")
        assert [row["region"] for row in all_rows(page)] == wanted.index.tolist()


def test_a_term_sheet_shows_contracts_csv(page, farm):
    page.fill("#search", "01020")
    page.click(f"{TABLE} tbody td")
    contract = farm.contracts.loc["01020"]
    exposure, expected = contract["exposure"], contract["expected_payout"]
    assert "June to August" in page.inner_text(".terms")
    for name in ("trigger", "exit", "exposure"):
        assert number(field(page, name)) == pytest.approx(contract[name], rel=1e-4)
    tick, money, step = numbers(field(page, "tick"))
    assert [tick, money / exposure] == pytest.approx([contract["slope"] * step] * 2, rel=1e-3)
    assert numbers(field(page, "limit")) == pytest.approx([1, exposure], abs=0.5)
    assert numbers(field(page, "frequency"))[:2] == [round(40 * contract["frequency"]), 40]
    ends = contract[["premium_low", "premium_high"]].tolist()
    assert numbers(field(page, "interval")) == pytest.approx(ends, abs=5.1e-5)
    parts = [expected, 0.2 * expected, 1.2 * 0.05 * expected, 0.1 * contract["capital"] / exposure]
    amounts = [exposure * rate for rate in (*parts, contract["premium"])]
    assert [number(row[2]) for row in cells(page, "#premium")] == pytest.approx(amounts, abs=0.51)


def test_a_term_sheet_tells_its_years(page, farm):
    missed_in_all = 0
    loss, paid = farm.result.dataset["loss"], farm.result.dataset["payout"]
    let_down = loss.where(paid == 0).max("year").idxmax().item()
    for region in ("01020", let_down):
        open_sheet(page, region)
        names = ["index", "loss", "payout", "heldout_payout"]
        years = farm.result.dataset[names].sel(region=region).to_dataframe()[names]
        recent, worst = cells(page, "#recent"), cells(page, "#worst")
        assert [int(row[0]) for row in recent] == list(range(2020, 2010, -1))
        assert [int(row[0]) for row in worst] == years["loss"].nlargest(5).index.tolist()
        for year, index, loss, paid, _, held_out in recent + worst:
            shown = [np.nan if c == "n/a" else number(c) for c in (index, loss, paid, held_out)]
            assert shown == pytest.approx(years.loc[int(year)].tolist(), abs=5.1e-4, nan_ok=True)
        bad = years.nlargest(math.ceil(years["loss"].count() / 10), "loss")
        for name, payout in (("missed", "payout"), ("missedHeldOut", "heldout_payout")):
            missed = bad.index[bad[payout] == 0].tolist()
            assert list(map(int, re.findall(r"\d{4}", field(page, name)))) == missed
            missed_in_all += len(missed)
    assert missed_in_all


def test_a_reader_can_recompute_every_year_from_the_sheet(page, farm):
    open_sheet(page, "01015")
    scaling, total, payout = map(numbers, page.locator("#equations p").all_inner_texts())
    (base_year, low, high), (slope, intercept, _, limit) = scaling, payout
    rows, weather = cells(page, "#features"), farm.result.panel.sel(region="01015")
    assert [(row[0], row[2]) for row in rows] == [
        (f"z1: {FEATURE}", "mm"),
        ("z2: heat", "°C"),
        ("z3: june", "mm"),
    ]
    example = int(number(field(page, "example")))
    index, z = total[0], {}
    for name, _, _, *figures in rows:
        symbol, feature = name.split(": ")
        normal, drift, spread, weight, value = map(number, figures)
        assert value == pytest.approx(weather[feature].sel(year=example).item(), rel=1e-5)
        anomaly = weather[feature].values - normal - drift * (weather.year.values - abs(base_year))
        z[symbol] = np.clip(anomaly / spread, low, high)
        index += weight * z[symbol]
    for product in page.locator("#products li").all_inner_texts():
        one, other = re.findall(r"z\d+", product)
        index += number(product) * z[one] * z[other]
    stored = farm.result.dataset.sel(region="01015")
    assert index == pytest.approx(stored["index"].values, abs=1e-4)
    paid = np.clip(slope * index + intercept, 0, limit)
    assert paid == pytest.approx(stored["payout"].values, abs=2e-4)


def test_a_click_on_the_map_opens_the_region_under_it(page):
    shapes = page.locator("[data-figure=capital_map] .choroplethlayer")
    shapes.scroll_into_view_if_needed()
    box = shapes.bounding_box()
    # The fixture lays its regions out in rows of six, from the south-west.
    for column, row, region in ((3, 2, "01016"), (1, 1, ODD_NAMES[7]), (5, 4, SHORT)):
        x = box["x"] + box["width"] * (column + 0.5) / 6
        y = box["y"] + box["height"] * (4.5 - row) / 5
        page.mouse.move(x, y)
        page.locator(".hovertext", has_text=region).wait_for()
        page.mouse.click(x, y)
        page.wait_for_selector("#sheet[open]")
        assert field(page, "region") == region
        assert page.is_visible("#contract") == (region != SHORT)
        page.keyboard.press("Escape")
        page.wait_for_timeout(350)  # or Plotly takes the next click for a double one


def test_names_stay_text(page):
    for name in ODD_NAMES:
        open_sheet(page, name)
    assert page.locator("main :is(img, b, i, script), #sheet :is(img, i, script)").count() == 0
    assert FEATURE in page.locator("[data-figure=response] .ytick").all_text_contents()


def test_the_keyboard_reaches_a_term_sheet_and_comes_back(page):
    page.focus("#search")
    page.keyboard.type("01021")
    for _ in range(20):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == "01021":
            break
    page.keyboard.press("Enter")
    assert page.is_visible("#sheet")
    assert field(page, "region") == "01021"
    page.keyboard.press("Escape")
    assert not page.is_visible("#sheet")
    assert page.evaluate("document.activeElement.textContent") == "01021"


def test_a_term_sheet_prints_on_one_page(page):
    open_sheet(page, "01015")
    assert [pages_printed(page, paper) for paper in ("A4", "Letter")] == [1, 1]


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function(
        "() => [...document.querySelectorAll('[data-figure]')].every(c => c.layout.width < 360)"
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    open_sheet(page, "01015")
    assert page.eval_on_selector("#sheet", "sheet => sheet.scrollWidth <= sheet.clientWidth")
    assert pages_printed(page, "A4") == 1
    page.set_viewport_size({"width": 1366, "height": 768})


def test_the_page_holds_what_it_takes_to_run_again(page, farm):
    settings = tomllib.loads(page.text_content("#job"))
    assert agriscale.load_job(settings).filled_in() == farm.result.job.filled_in()
    for file in farm.result.summary["inputs"]:
        assert file["sha256"] in page.text_content("#inputs")


def test_an_untested_index_of_the_users_own_that_pays_when_low(browser, tmp_path, client):
    loss, index, _ = inputs.book()
    job = inputs.scenario_job(tmp_path, loss, 400 - 80 * index)
    job |= {"contract": {"direction": "down", "frontier": []}, "validation": {"scheme": "none"}}
    contract = agriscale.run(job, tmp_path / "out", client).tables["contracts"].iloc[0]
    with opened(browser, tmp_path / "out" / "report.html") as page:
        assert page.text_content(".verdict strong") == "Not tested."
        assert page.locator(".synthetic, #maps, .card .tag.held-out").count() == 0
        open_sheet(page, contract["region"])
        assert field(page, "trigger").startswith("Pays below")
        assert number(field(page, "trigger")) == pytest.approx(contract["trigger"], rel=1e-4)
        assert field(page, "protection") == "Not tested"


def test_a_long_formula_still_prints_on_one_page(browser, tmp_path, client):
    job = inputs.farm_job(tmp_path, *inputs.farm_tables(n_regions=12), **QUICK)
    job |= {"season": {"months": list(range(1, 13))}, "index": {"require_skill": False}}
    job["contract"] = {"uncertainty_load": 0.0, "frontier": []}
    result = agriscale.run(job, client=client)
    (tmp_path / "report.html").write_bytes(render(result)["report.html"])
    with opened(browser, tmp_path / "report.html") as page:
        open_sheet(page, "01001")
        assert len(cells(page, "#features")) == 24
        assert pages_printed(page, "Letter") == 1
