"""The sections of a forecast report."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.report import charts
from agriscale.report.charts import Axis
from agriscale.report.content import Chart, Finder, Report, Section, Table
from agriscale.report.forecast.glossary import OF_LIABILITY, TABLES, YIELD
from agriscale.report.forecast.overview import overview
from agriscale.report.series import lines_by, regions_as_points

Tables = dict[str, pd.DataFrame]
_MOST_INDICES = 15
_YEARS = Axis("Year", "", "year")
_MARKS = {
    charts.BLUE: "circle",
    charts.VERMILION: "square",
    charts.GREEN: "diamond",
    charts.ORANGE: "triangle-up",
    charts.SKY: "x",
}


def report(summary: dict[str, Any], tables: Tables, panel: xr.Dataset) -> Report:
    note, columns = TABLES["methods"]
    comparison = [
        Table("methods", "The methods", tables["methods"], columns, note, wide=True),
        _reductions(tables["methods"]),
        *_held_out(tables["forecasts"], summary["validation"]["best_method"]),
        *(_over_regions(tables["scores"], name) for name in ("aic", "adjusted_r2")),
    ]
    sections = [
        Section("methods", "Methods", comparison),
        Section("indices", "Which indices matter where", _indices(tables, panel)),
        Section("layer", "Excess of loss", _layer(summary, tables)),
        Section("restatement", "Crop mix", _restatement(tables)),
    ]
    return Report(overview(summary), sections)


def _reductions(methods: pd.DataFrame) -> Chart | None:
    if (rows := methods[methods["method"] != "trend"]).empty:
        return None
    series = [
        ("In sample", rows["in_sample_reduction"].clip(-1), charts.PALE),
        ("Held out", rows["held_out_reduction"].clip(-1), charts.BLUE),
    ]
    figure = charts.ranking(
        list(rows["method"]), series, Axis("Trend's squared error removed", "%", "share")
    )
    return Chart(
        "errors", "In sample and held out", figure, "The gap is overfitting. Bars stop at -100%."
    )


def _held_out(forecasts: pd.DataFrame, best: str | None) -> list[Chart]:
    if best is None:
        return []
    own = forecasts[forecasts["method"] == best]
    ends = [own["yield"].min(), own["yield"].max()]
    traces = [
        charts.cloud("Region-years", own["forecast"], own["yield"]),
        charts.line("Perfect", ends, ends, charts.INK, "dot"),
    ]
    scatter = charts.figure(traces, Axis("Forecast", YIELD), Axis("Yield", YIELD))
    shown = forecasts[forecasts["method"].isin([best, "trend"])]
    means = shown.groupby(["method", "year"], as_index=False)[["yield", "forecast"]].mean()
    actual = means[means["method"] == best]
    traces = [
        charts.points("Yield", actual["year"], actual["yield"], charts.INK, 5),
        *lines_by(means, "method", "year", "forecast"),
    ]
    return [
        Chart("forecast_against_yield", f"Forecasts by {best}", scatter, sample="held-out"),
        Chart(
            "history",
            "Mean over regions",
            charts.figure(traces, _YEARS, Axis("Yield", YIELD)),
            sample="held-out",
            wide=True,
        ),
    ]


def _over_regions(scores: pd.DataFrame, name: str) -> Chart | None:
    column = TABLES["scores"][1][name]
    rows = scores[scores[name].notna() & (scores["method"] != "trend")]
    if rows.empty:
        return None
    levels = np.linspace(0, 1, 51)
    curves = pd.concat(
        pd.DataFrame({"method": method, "level": levels, name: np.quantile(own, levels)})
        for method, own in rows.groupby("method", sort=False)[name]
    )
    axes = (
        Axis(column.label, "%" if column.format == "share" else "lower is better", column.format),
        Axis("Regions at or below", "%", "share"),
    )
    figure = charts.figure(lines_by(curves, "method", name, "level"), *axes)
    return Chart(name, f"{column.label} over regions", figure, sample="in-sample")


def _indices(tables: Tables, panel: xr.Dataset) -> list[Chart | Table | Finder | None]:
    top = tables["dominance"].head(_MOST_INDICES)
    series = [
        ("Kept", top["regions_kept"], charts.SKY),
        ("Strongest", top["regions_dominated"], charts.BLUE),
    ]
    counts = charts.ranking(list(top["index"]), series, Axis("Regions", "count", "count"))
    note, columns = TABLES["dominance"]
    return [
        Chart("dominance", "Indices that screening keeps", counts),
        Table("dominance", "Their correlation with yield", top.round(2), columns, note),
        _places(tables["regions"], panel),
        Finder(tables["regions"].round(3), TABLES["regions"][1], TABLES["regions"][0]),
    ]


def _places(regions: pd.DataFrame, panel: xr.Dataset) -> Chart | None:
    if "lat" not in panel.coords:
        return None
    dominant, lon, lat = regions["dominant_index"], panel["lon"].values, panel["lat"].values
    common = dominant.value_counts().index[: len(_MARKS)]
    others = ~dominant.isin(common).to_numpy()
    traces = [charts.cloud("Another, or none", lon[others], lat[others], charts.GREY)] * bool(
        others.any()
    )
    for name, (colour, symbol) in zip(common, _MARKS.items(), strict=False):
        rows = np.flatnonzero(dominant == name)[:: 1 + len(regions) // 5000]
        traces.append(charts.points(name, lon[rows], lat[rows], colour, 7, symbol))
    figure = charts.figure(
        traces, Axis("Longitude", "degrees"), Axis("Latitude", "degrees"), height=480
    )
    return Chart("dominant_map", "The strongest index by place", figure)


def _layer(summary: dict[str, Any], tables: Tables) -> list[Chart]:
    if not (layer := summary.get("layer")):
        return []
    premiums = tables["premiums"].pivot(index="region", columns="method", values="premium")
    ends = [0, premiums["trend"].max()]
    traces = [
        charts.line("No change", ends, ends, charts.PALE, "dot"),
        regions_as_points(premiums["trend"], premiums[layer["method"]]),
    ]
    axes = (
        Axis(label, OF_LIABILITY, "rate")
        for label in ("On the trend alone", f"By {layer['method']}")
    )
    means = tables["sensitivities"].groupby("index")["premium_per_sd"].mean()
    means = means.sort_values(key=abs, ascending=False).head(_MOST_INDICES)
    axis = Axis("Premium per standard deviation", OF_LIABILITY, "rate")
    moves = charts.ranking(list(means.index), [("Mean over regions", means, charts.BLUE)], axis)
    held = "stays as it is" if layer["liability"] == "trend" else "moves with the forecast"
    return [
        Chart(
            "premiums",
            f"Premiums for {summary['year']}",
            charts.figure(traces, *axes),
            "The trend's premium is the one to charge before the season's weather is known.",
        ),
        Chart(
            "sensitivities",
            "Sensitivity to the weather",
            moves,
            f"Means over regions. The liability {held}.",
        ),
    ]


def _restatement(tables: Tables) -> list[Chart]:
    if "crop_mix" not in tables:
        return []
    means = tables["restated_yields"].groupby("year")[["recorded_yield", "yield"]].mean()
    traces = [
        charts.line("As recorded", means.index, means["recorded_yield"], charts.GREY, "dash"),
        charts.line("Restated", means.index, means["yield"]),
    ]
    mix = tables["crop_mix"]
    shares = (mix.groupby("crop")["crop_share"].sum() / mix["region"].nunique()).nlargest(
        _MOST_INDICES
    )
    ranking = charts.ranking(
        list(shares.index), [("Share", shares, charts.BLUE)], Axis("Share of area", "%", "share")
    )
    return [
        Chart(
            "restatement",
            "Mean yield over regions",
            charts.figure(traces, _YEARS, Axis("Yield", YIELD)),
        ),
        Chart("crop_mix", "The recent crop mix, mean over regions", ranking),
    ]
