"""The sections of a hedge report that show how well the weather is modelled."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from agriscale.report import charts
from agriscale.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PALE, SKY, Axis, Rule, Trace
from agriscale.report.content import Chart, Section
from agriscale.report.hedge.blocks import Run, table
from agriscale.weather.copulas.trees import tau_between

_LAGS = 30


def seasons(run: Run) -> Section:
    name, rows = run.index.upper(), run.tables["seasons"]
    own, arrays = rows[rows["index"] == run.index], run.arrays.sel(index=run.index)
    spreads = [
        ("Observed", own["sd_observed"], INK),
        ("Daily model", own["sd_daily_model"], PALE),
        ("As used", own["sd_simulated"], BLUE),
    ]
    simulated = {
        "Daily model": (arrays["correlation_daily_model"], GREY),
        "As used": (arrays["correlation_simulated"], BLUE),
    }
    held_out = pd.DataFrame(
        [
            {"index": index, "of": view, **figures}
            for index, match in run.summary["match"].items()
            for view, figures in match["held_out_spread"].items()
        ],
        columns=["index", "of", "daily_model", "corrected"],
    )
    blocks = [
        Chart(
            "spread",
            f"Spread of {name} between years",
            charts.ranking(
                list(own["station"]), spreads, Axis("Standard deviation", run.index_unit)
            ),
            "Observed seasons are free of trend.",
        ),
        _pairs(
            "correlations",
            f"Correlation of {name} between stations",
            "Correlation",
            arrays["correlation_observed"],
            simulated,
        ),
        table(
            "held_out_spread",
            "Held-out seasons against the simulated spread",
            held_out,
            list(held_out),
            "Each past season's distance from the mean in simulated standard deviations (root "
            "mean square), with the correction fitted without it. 1 is right; more means that "
            "risk is understated.",
            wide=False,
        ),
        table(
            "seasons",
            "Every index at every station",
            rows,
            list(rows),
            "A correlation is the mean over the other stations.",
            folded=True,
        ),
    ]
    introduction = "Daily models miss how far a warm or cold year is shared between stations. "
    introduction += (
        "So simulated seasons are given the observed mean, spread and correlations. That match "
        "is by construction; the held-out table tests it."
        if run.summary["simulation"]["correction"]
        else "This run does not correct that."
    )
    return Section("seasons", "Seasons", blocks, introduction)


def dependence(run: Run) -> Section:
    if run.summary["stations"] == 1:
        return Section("copulas", "Copulas", [])
    ranking, nodes, used = run.tables["copulas"], run.tables["nodes"], run.summary["copula"]["used"]
    fitted = {used: (run.arrays["tau"].sel(model=used), BLUE)}
    if len(rivals := ranking["model"][ranking["model"] != used]):
        rival = next((name for name in rivals if name.startswith("lshac")), rivals.iloc[0])
        fitted[rival] = (run.arrays["tau"].sel(model=rival), ORANGE)
    blocks = [
        Chart(
            "tree",
            "The tree of stations",
            _tree(run),
            "Branches join at the mean tau between them. Baskets are cut from the left.",
        ),
        _pairs(
            "taus",
            "Daily dependence of each pair",
            "Kendall's tau",
            run.arrays["tau_observed"],
            fitted,
        ),
        table(
            "copulas",
            "Ranking by BIC",
            ranking.round({"bic_above_best": 0, "log_likelihood": 0}),
            [c for c in ranking if c != "bic"],
            f"Fitted on {run.summary['copula']['days']:,} days of the season. Tail dependence is "
            "the mean over pairs.",
        ),
        table(
            "nodes",
            "The nodes of the Archimedean copulas",
            nodes,
            list(nodes),
            "The parameter is theta at a root, and a, with b = 1, below it.",
            folded=True,
        ),
    ]
    return Section(
        "copulas", "Copulas", blocks, "A copula joins the stations' innovations of the same day."
    )


def stations(run: Run) -> Section:
    rows, bands = run.tables["stations"], run.tables["wavelets"]
    shares = bands.groupby("shortest_period")["variance_share"].mean()
    labels = [f"{days:,} to {2 * days:,} days" for days in shares.index]
    levels = np.linspace(-3.2, 3.2, 33)
    scores = ndtri(run.arrays["probability"].values.clip(1e-12, 1 - 1e-12))
    quantiles = np.nanquantile(scores, ndtr(levels), axis=1)
    residuals = pd.DataFrame(run.arrays["residual"].values.T)
    lags = np.arange(1, _LAGS + 1)
    memory = [
        charts.line(
            name, lags, [values.corrwith(values.shift(lag)).mean() for lag in lags], colour, dash
        )
        for name, values, colour, dash in (
            ("Residuals", residuals, BLUE, "solid"),
            ("Their squares", residuals**2, ORANGE, "dash"),
        )
    ]
    noise = 1.96 / residuals.count().mean() ** 0.5
    last = {"station": 0, "date": slice(-3 * 365, None)}
    years = (
        1970
        + run.arrays["date"][last["date"]].values.astype("datetime64[D]").astype(float) / 365.2425
    )
    days = [
        charts.points("Measured", years, run.panel["tavg"].isel(last), SKY, 3),
        charts.line("Trend and seasonality", years, run.arrays["climate"].isel(last), INK),
    ]
    record = charts.figure(days, Axis("Year", "", "year"), Axis("Daily mean", "°C"))
    record["layout"]["xaxis"]["dtick"] = 1
    blocks = [
        Chart(
            "temperatures",
            f"The last three years at {rows['station'].iloc[0]}",
            record,
            "Steps are the shocks of single months, where BIC keeps any.",
        ),
        Chart(
            "wavelets",
            "Variance by wavelet level",
            charts.ranking(
                labels, [("Share", shares, BLUE)], Axis("Share of variance", "%", "share")
            ),
            "Daubechies 10 details, averaged over the stations.",
        ),
        Chart(
            "innovations",
            "Innovations against their fitted laws",
            charts.figure(
                [
                    charts.points(
                        "Stations", np.repeat(levels, len(rows)), quantiles.ravel(), BLUE, 4
                    ),
                    _diagonal(-3.2, 3.2),
                ],
                Axis("Fitted quantile", "normal score"),
                Axis("Observed quantile", "normal score"),
            ),
            "A point for each station at each quantile.",
            "in-sample",
        ),
        Chart(
            "autocorrelation",
            "Memory left in the residuals",
            charts.figure(
                memory,
                Axis("Lag", "days"),
                Axis("Autocorrelation", "mean of the stations"),
                rules=[Rule("", y=noise), Rule("", y=-noise)],
            ),
            "Between the dashed rules, one station's figure would pass for noise.",
            "in-sample",
        ),
        table(
            "stations",
            "Each station's model",
            rows,
            list(rows),
            "A Ljung-Box p under 0.01 shows memory left over 20 days.",
        ),
    ]
    return Section(
        "stations",
        "Stations",
        blocks,
        "Periods, shocks, orders and the family of the innovations are chosen by BIC.",
    )


def reliability(run: Run) -> Section:
    if "reliability" not in run.tables:
        return Section("reliability", "Finding the tree", [])
    shares, rows = run.arrays["reliability"], run.tables["reliability"]
    widest, grid = shares.sel(spread=shares["spread"].max()), np.linspace(0, 1, 201)
    styles = ((GREEN, "dot"), (ORANGE, "dash"), (BLUE, "solid"))
    curves = [
        charts.line(
            metric,
            grid,
            (widest.sel(metric=metric).values[:, None] <= grid + 1e-9).mean(axis=0),
            *style,
        )
        for metric, style in zip(shares["metric"].values, styles, strict=True)
    ]
    figure = charts.figure(
        curves, Axis("Trees found", "%", "share"), Axis("Parameter sets with no more", "%", "share")
    )
    blocks = [
        Chart(
            "reliability",
            "How often each metric finds a known tree",
            figure,
            f"With parameters moved by up to {float(widest['spread']):.0%}. Further right is "
            "better.",
            "simulated",
        ),
        table(
            "reliability",
            "Mean reliability",
            rows,
            ["metric", "spread", "reliability", "error"],
            "Over the parameter sets.",
            wide=False,
        ),
    ]
    return Section("reliability", "Finding the tree", blocks)


def _pairs(
    name: str, title: str, measure: str, observed: Any, fitted: dict[str, tuple[Any, str]]
) -> Chart | None:
    pairs = np.triu(np.isfinite(observed.values), 1)
    if not pairs.any():
        return None
    seen = observed.values[pairs]
    traces = [
        charts.points(label, seen, values.values[pairs], colour, 6)
        for label, (values, colour) in fitted.items()
    ]
    axes = Axis(measure, "observed"), Axis(measure, "model")
    figure = charts.figure([*traces, _diagonal(seen.min() - 0.02, seen.max() + 0.02)], *axes)
    return Chart(
        name,
        title,
        figure,
        "A point for each pair of stations; on the line, the model is right.",
        "in-sample",
    )


def _diagonal(low: float, high: float) -> Trace:
    return charts.line("", [low, high], [low, high], PALE, "dash") | {"showlegend": False}


def _tree(run: Run) -> dict[str, Any]:
    number = {name: at for at, name in enumerate(run.arrays["station"].values)}
    tau, names, traces = run.arrays["tau_observed"].values, [], []

    def draw(node: Any) -> tuple[float, float, list[int]]:
        if isinstance(node, str):
            names.append(node)
            return 1.0, len(names) - 1, [number[node]]
        (x0, y0, first), (x1, y1, second) = map(draw, node)
        x = tau_between([first, second], tau)
        line = charts.line("", [x0, x, x, x1], [y0, y0, y1, y1])
        traces.append(line | {"showlegend": False, "hoverinfo": "x"})
        return x, (y0 + y1) / 2, first + second

    draw(run.summary["copula"]["tree"])
    figure = charts.figure(
        traces,
        Axis("Kendall's tau", "daily innovations"),
        Axis("", "", names=names),
        height=max(320, 100 + 20 * len(names)),
    )
    figure["layout"]["yaxis"] |= {"side": "right", "autorange": "reversed"}
    return figure
