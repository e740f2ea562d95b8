"""A farm-plan job's report and workbook."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats
from agriscale.report import charts
from agriscale.report.charts import BLUE, GREEN, INK, ORANGE, SKY, VERMILION, Axis
from agriscale.report.columns import Column, described
from agriscale.report.content import Chart, Figure, Finder, Report, Section, Table
from agriscale.report.farm_plan.overview import overview
from agriscale.report.text import amount
from agriscale.report.workbook import Sheet

Tables = dict[str, pd.DataFrame]
Styles = dict[str, tuple[str, str, str]]
_STYLES = (
    *((VERMILION, "dash", "triangle-up"), (BLUE, "dot", "triangle-down")),
    *((GREEN, "dashdot", "square"), (ORANGE, "longdash", "diamond"), (SKY, "longdashdot", "x")),
)
_MONEY = {
    "cvar_limit": "CVaR limit",
    "cvar": "CVaR",
    "expected_profit": "Expected profit",
    "least_feasible_limit": "Least feasible limit",
    "profit_by_phase": "Planning by phase",
    "profit_all_years": "One plan for all years",
    **{name: name.capitalize() for name in ("gap", "bound", "value", "profit")},
}
_COLUMNS = {name: Column(label, "money", "money") for name, label in _MONEY.items()}
_COLUMNS["probability"] = Column("Share of years", "share")
_PROFIT = Axis("Expected profit", "money")
_MOST_DRAWN, _MOST_LISTED, _MOST_CURVES, _MOST_PHASES = 60, 20_000, 4, 6


def report(summary: dict[str, Any], tables: Tables, arrays: xr.Dataset) -> Report:
    styles = dict(zip(list(summary["phases"])[:-1], cycle(_STYLES))) | {
        "all": (INK, "solid", "circle")
    }
    sections = [
        _frontier(tables, styles),
        _distributions(tables["frontier"], arrays, styles),
        _ranking(summary, tables["ranking"], styles),
    ]
    return Report(overview(summary), sections)


def sheets(tables: Tables) -> list[Sheet]:
    return [Sheet(name, _with_no_limit(rows), _COLUMNS) for name, rows in tables.items()]


def _with_no_limit(rows: pd.DataFrame) -> pd.DataFrame:
    if "cvar_limit" not in rows or not np.isinf(rows["cvar_limit"].astype(float)).any():
        return rows
    return rows.assign(cvar_limit=rows["cvar_limit"].astype(object).replace(np.inf, "no limit"))


def _table(name: str, title: str, rows: pd.DataFrame, caption: str, **layout: bool) -> Table:
    return Table(
        name, title, _with_no_limit(rows), described(rows, _COLUMNS), caption, "in-sample", **layout
    )


def _frontier(tables: Tables, styles: Styles) -> Section:
    frontier, phases, traces = tables["frontier"], tables["phases"].set_index("phase"), []
    for phase, (colour, dash, symbol) in styles.items():
        own = frontier[(frontier["phase"] == phase) & frontier["cvar"].notna()]
        own = own[np.isfinite(own["cvar_limit"])]
        trace = charts.line(
            phase, own["cvar_limit"], own["expected_profit"], colour, dash, marked=True
        )
        trace["line"] |= {"shape": "hv"}
        trace["marker"] |= {"symbol": symbol, "size": 8}
        top = phases.loc[phase]
        star = charts.points(
            f"{phase}, no limit", [top["cvar"]], [top["expected_profit"]], colour, 13, "star"
        )
        traces += [trace, star | {"showlegend": False}]
    least = phases.loc["all"]
    rule = charts.Rule("", x=least["least_feasible_limit"])
    figure = charts.figure(
        traces, Axis("Limit on the CVaR of loss", "money"), _PROFIT, rules=[rule], height=380
    )
    caption = (
        "Marks are the limits that were solved, and stars the plans with no limit. Between marks, "
        "the line is what the tighter plan earns. Left of the upright line, no plan for all years "
        "is feasible."
    )
    every = frontier[["phase", "cvar_limit", "status", "expected_profit", "cvar", "gap", "plan"]]
    blocks: list[Chart | Table | Finder] = [
        Chart(
            "frontier", "Profit against the limit on risk", figure, caption, "in-sample", wide=True
        ),
        _table(
            "phases",
            "By phase",
            tables["phases"].drop(columns="probability"),
            "Every limit under the least feasible one is infeasible. The profit, CVaR and plan are "
            "those with no limit.",
            wide=True,
        ),
        _table(
            "frontier", "The plan at every limit", every, "plans.csv has the areas.", folded=True
        ),
    ]
    if "phase_value" in tables:
        caption = (
            "Planning by phase must meet the limit in every phase, which may be harder than "
            "meeting it over all years: so under a limit the value can be negative."
        )
        blocks.append(
            _table(
                "phase_value",
                "The value of knowing the phase",
                tables["phase_value"],
                caption,
                folded=True,
            )
        )
    return Section("frontier", "Frontier", blocks)


def _distributions(frontier: pd.DataFrame, arrays: xr.Dataset, styles: Styles) -> Section:
    unlimited = arrays["unlimited_profit"]
    curves = [(phase, unlimited.sel(phase=phase).values, *styles[phase][:2]) for phase in styles]
    blocks: list[Chart | Table | Finder] = [
        Chart(
            "profit_histogram",
            "Profit with no limit",
            _histogram(curves),
            "Each phase under its own best plan.",
            "in-sample",
        ),
        Chart("profit_by_phase", "The same, cumulated", _cumulated(curves), "", "in-sample"),
    ]
    for number, phase in list(enumerate(styles, 1))[-_MOST_PHASES:]:
        own = frontier[(frontier["phase"] == phase) & frontier["cvar"].notna()]
        top = np.nanmean(unlimited.sel(phase=phase).values)
        limits = (
            own[~np.isclose(own["expected_profit"], top)]
            .drop_duplicates("plan")["cvar_limit"]
            .to_numpy()
        )
        if not len(limits):
            continue
        limits = limits[np.unique(np.linspace(0, len(limits) - 1, _MOST_CURVES - 1).astype(int))]
        curves = [
            (
                f"Limit {amount(limit)}",
                arrays["profit"].sel(phase=phase, cvar_limit=limit).values,
                *style[:2],
            )
            for limit, style in zip(limits, _STYLES, strict=False)
        ]
        curves.append(("No limit", unlimited.sel(phase=phase).values, INK, "solid"))
        name = "profit_by_limit" if phase == "all" else f"profit_by_limit_{number}"
        title = f"Profit under tighter limits: {'all years' if phase == 'all' else phase}"
        blocks.append(Chart(name, title, _cumulated(curves), "", "in-sample"))
    return Section("profit", "Distribution of profit", blocks)


def _histogram(curves: list[tuple[str, Floats, str, str]]) -> Figure:
    every, traces = np.concatenate([values[np.isfinite(values)] for _, values, *_ in curves]), []
    rough = (np.ptp(every) or 1.0) / 10
    width = min(w for w in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if w >= rough)
    first, last = np.round(np.array([every.min(), every.max()]) / width)
    edges = width * np.arange(first - 0.5, last + 1)  # so that the bars stand on round numbers
    for name, values, colour, _ in curves[:-1] or curves:
        counts = np.histogram(values[np.isfinite(values)], edges)[0]
        traces.append(
            charts.bars(name, (edges[1:] + edges[:-1]) / 2, counts / counts.sum(), colour)
        )
    return charts.figure(
        traces, Axis("Profit", "money"), Axis("Probability", "% of years", "share")
    )


def _cumulated(curves: list[tuple[str, Floats, str, str]]) -> Figure:
    traces = []
    for name, values, colour, dash in curves:
        ranked = np.sort(values[np.isfinite(values)])
        traces.append(
            charts.line(
                name, np.r_[ranked[0], ranked], np.linspace(0, 1, len(ranked) + 1), colour, dash
            )
        )
        traces[-1]["line"] |= {"shape": "hv"}
    return charts.figure(
        traces, Axis("Profit", "money"), Axis("This profit or less", "% of years", "share")
    )


def _ranking(summary: dict[str, Any], ranking: pd.DataFrame, styles: Styles) -> Section:
    names = ranking[ranking["phase"] == "all"]["policies"].head(_MOST_DRAWN).tolist()
    traces = []
    for phase, (colour, _, symbol) in styles.items():
        own = ranking[ranking["phase"] == phase].drop_duplicates("policies").set_index("policies")
        profit = own["expected_profit"].reindex(names)
        traces.append(charts.points(phase, np.arange(len(names)), profit, colour, 8, symbol))
    order = " / ".join(summary["crops"])
    figure = charts.figure(traces, Axis("Policies", order, names=names), _PROFIT, height=460)
    figure["layout"]["xaxis"] |= {
        "tickangle": -60,
        "tickfont": {"size": 10},
        "range": [-1, len(names)],
    }
    caption = "Each on its best planting dates, with no limit, in the order for all years."
    if summary["combinations"] > len(names):
        caption += f" The best {len(names)} are drawn."
    listed = ranking[ranking["rank"] <= _MOST_LISTED // len(styles)]
    blocks: list[Chart | Table | Finder] = [
        Chart("ranking", "Every combination of policies", figure, caption, "in-sample", wide=True),
        Finder(
            listed,
            described(listed, _COLUMNS),
            f"Policies and plantings are those of {order}. ranking.csv has every row.",
        ),
    ]
    return Section("ranking", "Ranking", blocks)
