"""An area-yield job's report and workbook."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, known_mean
from agriscale.report import charts, maps
from agriscale.report.area_yield.glossary import COLUMNS
from agriscale.report.area_yield.overview import overview
from agriscale.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PALE, SKY, VERMILION, Axis, Rule
from agriscale.report.columns import Column, described
from agriscale.report.content import Chart, Finder, Report, Section, Table
from agriscale.report.text import brief
from agriscale.report.workbook import Sheet

Tables = dict[str, pd.DataFrame]
_STYLES = (
    *((BLUE, "solid"), (SKY, "dash"), (GREY, "dot"), (GREEN, "dashdot")),
    *((ORANGE, "longdash"), (VERMILION, "dot"), (INK, "dash")),
)
_HORIZON, _YEAR = Axis("Horizon", "years", "count"), Axis("", "", "year")


def report(
    summary: dict[str, Any], tables: Tables, arrays: xr.Dataset, panel: xr.Dataset
) -> Report:
    sections = [_premiums(summary, tables, panel), _record(tables, arrays)]
    if summary["reserves"]:
        sections.append(_reserves(summary["reserves"], tables["reserves"], arrays))
    if summary["farms"] and summary["farms"]["compared"]:
        sections.append(_farms(summary["farms"], tables["farms"]))
    districts = tables["districts"].drop(columns=["reference_first", "beta_upper"])
    finder = Finder(districts, described(districts, COLUMNS["districts"]))
    introduction = "premiums.csv has each district's premium at every level and under every model."
    return Report(
        overview(summary), [*sections, Section("districts", "Districts", [finder], introduction)]
    )


def sheets(tables: Tables) -> list[Sheet]:
    return [Sheet(name, rows, COLUMNS.get(name, {})) for name, rows in tables.items()]


def _premiums(summary: dict[str, Any], tables: Tables, panel: xr.Dataset) -> Section:
    premiums, totals = tables["premiums"], tables["totals"]
    models, levels = totals["model"].tolist(), premiums["level"].unique()
    rates = premiums["rate"].to_numpy().reshape(-1, len(models), len(levels))
    fitted = np.isfinite(rates).all(axis=2)
    common = fitted[:, fitted.any(axis=0)].all(axis=1)
    lines = [
        charts.line(model, levels, known_mean(rates[common, n], axis=0), *_STYLES[n], marked=True)
        for n, model in enumerate(models)
    ]
    by_level = charts.figure(
        lines,
        Axis("Level", "% of the reference yield", "share"),
        Axis("Rate", "% of the liability", "rate", from_zero=True),
    )
    blocks: list[Chart | Table] = [
        Chart(
            "rate_by_level",
            "Rate by level and model",
            by_level,
            "The mean over the districts that every model can price.",
            "in-sample",
        ),
        Table(
            "totals",
            "The book under each model",
            totals,
            _shown(totals, "totals", ["model", "premium", "premium_low", "premium_high", "rate"]),
            f"The book is priced under {summary['book']['model']}. Intervals resample whole years.",
        ),
        *_maps(tables["districts"], panel),
    ]
    return Section("premiums", "Premiums", blocks)


def _maps(districts: pd.DataFrame, panel: xr.Dataset) -> list[Chart]:
    regions = districts["region"].to_numpy()
    if "lat" not in panel.coords or not (
        atlas := maps.make_atlas(regions, panel["lat"].values, panel["lon"].values)
    ):
        return []
    draw, alike = (
        maps.MapMaker(atlas, regions, np.full(len(regions), -1)).figure,
        np.ones(len(regions)),
    )
    drawn = [
        ("rate", "Rate at the highest level", "% of the liability", maps.PURPLES),
        ("drought_probability", "Chance of drought", "% of years", maps.GREENS),
    ]
    return [
        Chart(
            f"{name}_map",
            title,
            draw(
                atlas.mean(districts[name].to_numpy(), alike), Column(title, "rate", unit), colours
            ),
            sample="in-sample",
        )
        for name, title, unit, colours in drawn
    ]


def _record(tables: Tables, arrays: xr.Dataset) -> Section:
    years, book = arrays.year.values, tables["book"]
    extent = charts.figure(
        [charts.bars("In drought", years, known_mean(arrays["drought"].values, axis=0), ORANGE)],
        _YEAR,
        Axis("In drought", "% of districts", "share"),
    )
    largest = book.groupby("region")["liability"].sum().idxmax()
    own = arrays.sel(region=largest)
    yields, struck = own["yield"].values, own["drought"].values == 1
    traces = [
        charts.points("Other years", years[~struck], yields[~struck], GREY, 6),
        charts.points("Droughts", years[struck], yields[struck], VERMILION, 8, "diamond"),
        charts.line("Reference yield", years, own["reference_yield"].values),
    ]
    history = charts.figure(
        traces, _YEAR, Axis("Yield", "as priced, after any detrending", from_zero=True)
    )
    blocks: list[Chart | Table] = [
        Chart("drought_extent", "Droughts strike together", extent),
        Chart(
            "largest_district",
            f"District {largest}",
            history,
            "It has the book's largest liability.",
        ),
    ]
    return Section("record", "The record", blocks)


def _reserves(found: dict[str, Any], table: pd.DataFrame, arrays: xr.Dataset) -> Section:
    def by_horizon(name: str, stem: str, axis: Axis, rule: Rule) -> dict[str, Any]:
        def line(label: str, column: str, colour: str, dash: str) -> dict[str, Any]:
            values = table[column].where(np.isfinite(table[column]))
            return charts.line(label, table["horizon"], values, colour, dash, marked=len(table) < 3)

        traces = [
            line(axis.label, name, GREEN, "solid"),
            line("Monte Carlo 95% interval", f"{stem}_low", PALE, "dot"),
            line("Monte Carlo 95% interval", f"{stem}_high", PALE, "dot") | {"showlegend": False},
        ]
        figure = charts.figure(traces, _HORIZON, axis, rules=[rule])
        # The curves start low on the left, where they would cross the label.
        figure["layout"]["shapes"][0]["label"] |= {"textposition": "end", "xanchor": "right"}
        return figure

    ruin = by_horizon(
        "ruin_probability",
        "ruin",
        Axis("Ruin", "% of paths", "rate", from_zero=True),
        Rule("Target", y=found["target"]),
    )
    needed = by_horizon(
        "reserve_needed",
        "reserve",
        Axis("Reserve needed", "money", from_zero=True),
        Rule("Today's reserve", y=found["initial_reserve"]),
    )
    traces = [
        charts.line("Simulated", *_exceedance(arrays["simulated_claims"].values[:, 0]), GREEN),
        charts.points("Past years", *_exceedance(arrays["record_claims"].values), INK, 6),
    ]
    periods = Axis(
        "Return period", "years", log=True, ticks=[2, 5, 10, 20, 50, 100, 200, 500, 1000]
    )
    claims = charts.figure(traces, periods, Axis("Claims", "money", from_zero=True))
    fitted, spread = found["dependence"], found["claims"]
    shown = table[table["horizon"].isin([1, 2, 5, 10, 20, 30, 50, 100, found["horizon"]])]
    names = [
        "horizon",
        "ruin_probability",
        "ruin_standard_error",
        "reserve_needed",
        "loading_needed",
    ]
    blocks: list[Chart | Table] = [
        Chart(
            "ruin",
            "Probability of ruin",
            ruin,
            "Ruin is a reserve below zero at the end of any year so far.",
            "simulated",
        ),
        Chart(
            "reserve_needed",
            "Reserve that meets the target",
            needed,
            f"At a loading of {found['loading']:g}.",
            "simulated",
        ),
        Chart(
            "claims",
            "A year's claims, against the record",
            claims,
            f"Their standard deviation is {brief(spread['simulated_sd'])} simulated, and "
            f"{brief(spread['record_sd'])} with today's book in past years.",
            "simulated",
        ),
        Table(
            "reserves",
            "By horizon",
            shown,
            _shown(shown, "reserves", names),
            "The reserve or the loading meets the target alone.",
            "simulated",
        ),
    ]
    parameters = ", ".join(
        f"{name.replace('_', ' ')} {value:.2f}" for name, value in fitted.items()
    )
    introduction = (
        f"Simulated with {parameters}. The intervals are those of the simulation alone: they leave "
        "out the error of fitting it to a short record."
    )
    return Section("reserves", "Reserves", blocks, introduction)


def _exceedance(claims: Floats) -> tuple[Floats, Floats]:
    """Return periods and their claims; of a simulation, those that ten paths or more support."""
    ranked = np.sort(claims[np.isfinite(claims)])[::-1]
    ranks = np.arange(1, len(ranked) + 1)
    if len(ranked) > 500:
        ranks = np.unique(np.geomspace(10, len(ranked), 120).astype(int))
    return len(ranked) / ranks, ranked[ranks - 1]


def _farms(found: dict[str, Any], table: pd.DataFrame) -> Section:
    farms = table.dropna(subset="variance")
    clouds: list[charts.Trace] = [
        charts.cloud(label, farms["beta"], farms[f"{cover}_share_removed"], colour)
        | {"opacity": 0.8}
        for label, cover, colour in (
            ("Area cover", "area", BLUE),
            ("Individual cover", "individual", ORANGE),
        )
    ]
    clouds[1]["marker"] |= {"symbol": "x"}
    critical = farms["critical_beta"].dropna()
    figure = charts.figure(
        clouds,
        Axis("Beta", "farm yield per unit of area yield"),
        Axis("Variance removed", "% of the farm's", "share"),
        rules=[Rule("Median critical beta", x=critical.median())] if len(critical) else [],
    )
    covers = pd.DataFrame(
        [
            (
                cover.capitalize(),
                found[f"{cover}_premium"],
                found[f"{cover}_share_removed"],
                int((farms[f"{cover}_variance_removed"] > 0).sum()),
            )
            for cover in ("area", "individual")
        ],
        columns=["cover", "premium", "removed", "helped"],
    )
    columns = {
        "cover": Column("Cover", "text"),
        "premium": Column("Mean fair premium", "money", "money per unit area"),
        "removed": Column("Variance removed", "share", "of all farms'"),
        "helped": Column("Farms helped", "count", f"of {len(farms):,}"),
    }
    caption = "Area cover lowers the variance of a farm whose beta is above the critical beta."
    blocks: list[Chart | Table] = [
        Chart("variance_removed", "What each farm gains", figure, caption, "in-sample"),
        Table(
            "covers", "The two covers", covers, columns, "farms.csv has every farm.", "in-sample"
        ),
    ]
    return Section("farms", "Farms", blocks)


def _shown(rows: pd.DataFrame, table: str, names: Sequence[str]) -> dict[str, Column]:
    return described(rows[list(names)], COLUMNS[table])
