"""The sections of a ratemaking report."""

from typing import Any

import pandas as pd
import xarray as xr

from agriscale.report import charts
from agriscale.report.charts import Axis, Rule
from agriscale.report.columns import Sample
from agriscale.report.content import Chart, Finder, Report, Section, Table
from agriscale.report.ratemaking.glossary import METHODS, OF_EXPOSURE, TABLES
from agriscale.report.ratemaking.overview import layer_terms, overview
from agriscale.report.series import lines_by, regions_as_points
from agriscale.report.text import percent

Tables = dict[str, pd.DataFrame]
_MOST_ROWS = 40
_SHOWN_FAMILIES = 3


def report(summary: dict[str, Any], tables: Tables, dataset: xr.Dataset) -> Report:
    sections = [
        _rates(summary, tables),
        _layers(summary, tables),
        _experience(tables, dataset),
        _distributions(tables),
        _principles(summary, tables),
        _market(summary, tables),
        _study(tables),
    ]
    return Report(overview(summary), [section for section in sections if section])


def _rate_axis(label: str) -> Axis:
    return Axis(label, OF_EXPOSURE, "rate")


def _table(
    name: str, title: str, rows: pd.DataFrame | None, sample: Sample | None = None, **layout: bool
) -> Table | None:
    if rows is None or rows.empty:
        return None
    note, columns = TABLES[name]
    note += f" The rest is in {name}.csv." * (len(rows) > _MOST_ROWS)
    return Table(name, title, rows.head(_MOST_ROWS), columns, note, sample, **layout)


def _rates(summary: dict[str, Any], tables: Tables) -> Section:
    rates = tables["rates"].dropna(subset="own_mean")
    ends = [rates["own_mean"].min(), rates["own_mean"].max()]
    traces = [
        charts.line("Full credibility", ends, ends, charts.PALE, "dot"),
        regions_as_points(rates["own_mean"], rates["rate"]),
    ]
    collective = [Rule("Collective", y=summary["credibility"]["collective"])]
    shrinkage = charts.figure(traces, _rate_axis("Own mean"), _rate_axis("Rate"), rules=collective)
    counts = [charts.histogram("Regions", rates["credibility"], charts.SKY)]
    spread = charts.figure(
        counts, Axis("Credibility", "%", "share"), Axis("Regions", "count", "count")
    )
    blocks = [
        Chart(
            "shrinkage",
            "Own experience and rate",
            shrinkage,
            "The less credible a region, the nearer its rate lies to the collective.",
        ),
        Chart("credibility", "Weight of own experience", spread),
        _table("backtest", "Backtest", tables.get("backtest"), "held-out", wide=True),
        _table("groups", "Groups", tables["groups"], wide=True),
        Finder(tables["rates"], TABLES["rates"][1], TABLES["rates"][0]),
    ]
    return Section("rates", "Rates", blocks)


def _layers(summary: dict[str, Any], tables: Tables) -> Section | None:
    blocks = []
    for number, layer in summary.get("layers", {}).items():
        premiums = pd.Series(layer["premium"], dtype=float)[list(METHODS)]
        figure = charts.ranking(
            list(METHODS.values()),
            [("Premium", premiums, charts.BLUE)],
            Axis("Premium", "money", "money"),
        )
        caption = (
            f"By the {layer['principle']} principle, summed over the {layer['regions']:,} "
            "regions that every method prices."
        )
        blocks.append(
            Chart(f"layer_{number}", f"Layer {number}: {layer_terms(layer)}", figure, caption)
        )
    introduction = (
        "Method I prices each region's own Erlang mixture. II rescales it to the credibility rate, "
        "and III to the credibility rate within the region's group. layers.csv has each region."
    )
    return Section("layers", "Layers", blocks, introduction)


def _experience(tables: Tables, dataset: xr.Dataset) -> Section:
    bars = [charts.bars("Loss cost", dataset["year"], dataset["book_loss_cost"])]
    history = charts.figure(bars, Axis("Year", "", "year"), _rate_axis("Loss cost"))
    tests = tables["trend_tests"]
    described = tests[["region"]].merge(tables["description"])
    blocks = [
        Chart("history", "The book's loss cost, as rated", history, wide=True),
        _table("description", "Loss costs", described, wide=True),
        _table("trend_tests", "Trend tests", tests, wide=True),
    ]
    introduction = (
        "Differencing is advised when DF-GLS keeps a unit root and KPSS rejects stationarity; "
        "otherwise detrending, if the slope is significant. On a few decades the tests are weak."
    )
    return Section("experience", "Experience and trend", blocks, introduction)


def _distributions(tables: Tables) -> Section | None:
    if "quantiles" not in tables:
        return None
    blocks: list[Chart | Table | None] = []
    for number, (region, series) in enumerate(tables["quantiles"].groupby("region", sort=False)):
        for treatment, rows in series.groupby("treatment", sort=False):
            if number == 0 or treatment == "raw":
                blocks += _fit_charts(f"{treatment}_{number}", f"{region}, {treatment}", rows)
        if number == 0:
            fits = tables["fits"][tables["fits"]["region"] == region]
            blocks.insert(0, _table("fits", f"Ranking for {region}", fits, wide=True))
    introduction = "The plots show the Erlang mixture and the best of the other families."
    return Section("distributions", "Distributions", blocks, introduction)


def _fit_charts(name: str, title: str, rows: pd.DataFrame) -> list[Chart]:
    families = list(dict.fromkeys(["erlang-mixture", *rows["family"]]))[:_SHOWN_FAMILIES]
    shown = pd.concat([rows[rows["family"] == family] for family in families])
    sample = rows[rows["family"] == families[0]]
    ends = sample["observed"].iloc[[0, -1]]
    what = "Change in loss cost" if "differenced" in name else "Loss cost"
    quantiles = [
        charts.line("Perfect fit", ends, ends, charts.PALE),
        *lines_by(shown, "family", "observed", "fitted", marked=True),
    ]
    curves = [
        charts.points("Observed", sample["observed"], sample["probability"], charts.INK, 5),
        *lines_by(shown, "family", "fitted", "probability"),
    ]
    return [
        Chart(
            f"qq_{name}",
            f"QQ plot: {title}",
            charts.figure(quantiles, _rate_axis("Observed"), _rate_axis("Fitted")),
        ),
        Chart(
            f"distribution_{name}",
            f"Distribution: {title}",
            charts.figure(curves, _rate_axis(what), Axis("Years at or below", "%", "share")),
        ),
    ]


def _principles(summary: dict[str, Any], tables: Tables) -> Section | None:
    if not (about := summary.get("principles")):
        return None
    profit, blocks = about["profit"], list[Chart | Table | None]()
    if "profit" in tables:
        ladder = tables["loadings"][tables["loadings"]["basis"] == profit["basis"]]
        axes = {
            "absolute_loading": _rate_axis("Premium less expected payout"),
            "relative_loading": Axis("Premium over expected payout", "times"),
        }
        for name, axis in axes.items():
            lines = lines_by(ladder, "principle", "attach", name)
            figure = charts.figure(lines, _rate_axis("Attachment"), axis, height=440)
            title = f"{name.replace('_', ' ').capitalize()} by layer"
            blocks.append(
                Chart(
                    name,
                    title,
                    figure,
                    f"On the basis {profit['basis']}. The last layer has no limit.",
                )
            )
        lines = lines_by(tables["profit_quantiles"], "principle", "profit", "probability")
        figure = charts.figure(
            lines, _rate_axis("Present value"), Axis("Paths at or below", "%", "share"), height=440
        )
        title = f"Profit over {profit['years']} years"
        caption = "From writing the job's first layer; without one, the whole loss."
        blocks += [
            Chart("profit", title, figure, caption, "simulated"),
            _table("profit", title, tables["profit"], "simulated", wide=True),
        ]
    blocks += [
        _table("principles", "Calibration", tables["principles"], wide=True, folded=True),
        _table("normality", "Is the loss normal?", tables["normality"], wide=True),
    ]
    target = (
        f"{about['quotes']} observed premiums"
        if about["quotes"]
        else f"a loading of {percent(about['loading'])} on the whole loss"
    )
    introduction = (
        f"On the loss cost of {about['region']}. Each principle is calibrated to {target}."
    )
    return Section("principles", "Premium principles", blocks, introduction)


def _market(summary: dict[str, Any], tables: Tables) -> Section | None:
    if not (about := summary.get("market")):
        return None
    introduction = (
        f"The economic premium loads the book by {percent(about['economic_loading'])}. A weight on "
        f"a layer of the book's loss cost from {percent(about['attach'], 2)}, of width "
        f"{'unlimited' if about['limit'] is None else percent(about['limit'], 2)}, gives "
        f"the least standard errors: {percent(about['error_ratio'], 0)} of the economic premium's."
    )
    largest = tables["market"].nlargest(12, "exposure")
    return Section(
        "market",
        "Market",
        [_table("market", "The largest regions", largest, wide=True)],
        introduction,
    )


def _study(tables: Tables) -> Section | None:
    if "size_and_power" not in tables:
        return None
    rows = tables["size_and_power"]
    rows = rows[rows["terms"] == "trend"].drop_duplicates(["test", "length"])
    years = Axis("Length of the series", "years", log=True, ticks=sorted(set(rows["length"])))
    caption = "With a trend term, at each test's first number of lags; size_and_power.csv has all."
    blocks = []
    for name, title in (("size", "False alarms"), ("power", "Power")):
        lines = lines_by(rows, "test", "length", name, marked=True)
        axis = Axis("Rejections", "%", "share", from_zero=True)
        figure = charts.figure(lines, years, axis, rules=[Rule("Nominal", y=0.05)])
        blocks.append(Chart(name, title, figure, caption, "simulated"))
    return Section("study", "Size and power of the tests", blocks)
