"""A reprice job's report and workbook, put together from their parts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agriscale.arrays import ratio
from agriscale.data.polygons import Polygons
from agriscale.errors import counted
from agriscale.report import maps
from agriscale.report.columns import Column, described
from agriscale.report.content import Chart, Finder, Report, Section
from agriscale.report.reprice import glossary, portfolio, responses, worth
from agriscale.report.reprice.overview import overview
from agriscale.report.reprice.run import Run
from agriscale.report.reprice.term_sheets import term_sheets
from agriscale.report.workbook import Sheet

_LISTED = (
    *("region", "group", "status", "exposure", "premium", "premium_low", "premium_high"),
    *("expected_payout", "capital", "frequency", "protection"),
)


def report(run: Run, polygons: Polygons | None) -> Report:
    sections = [
        _maps(run, polygons),
        portfolio.section(run),
        worth.section(run),
        _regions(run),
        responses.diagnostics(run),
    ]
    return Report(
        overview(run),
        sections,
        template="reprice.html",
        scripts=["term_sheet.js"],
        context={"run": run, "index_unit": glossary.index_unit(run)},
        data=term_sheets(run),
    )


def sheets(run: Run) -> Iterator[Sheet]:
    tables, columns = run.tables | {"payouts": portfolio.yearly_payouts(run)}, glossary.columns(run)
    if run.is_tested:
        tables["protection"] = run.contracts[["region"]].assign(protection=run.protection.by_region)
    listed = run.contracts["region"].iloc[run.listed]
    for name, table in tables.items():
        note = run.listing_note if "region" in table else ""
        rows = table[table["region"].isin(listed)] if note else table
        yield Sheet(name, rows, columns.get(name, {}), note)


def _maps(run: Run, polygons: Polygons | None) -> Section:
    regions, atlas = run.contracts["region"].to_numpy(), None
    if "lat" in run.panel.coords:
        atlas = maps.make_atlas(regions, run.panel["lat"].values, run.panel["lon"].values, polygons)
    if atlas is None:
        return Section("maps", "Maps", [])
    rows = np.full(len(regions), -1)
    rows[run.listed] = np.arange(len(run.listed))
    draw, columns = maps.MapMaker(atlas, regions, rows).figure, glossary.columns(run)

    premium = atlas.mean(run.contracts["premium"].to_numpy(float), run.exposure)
    protection = atlas.mean(run.protection.by_region, run.protection.at_risk)
    capital = ratio(
        atlas.total(run.contracts["capital"].to_numpy(float)), run.summary["portfolio"]["capital"]
    )
    scored = run.protection.by_region[np.isfinite(run.protection.by_region)]
    blocks = [
        Chart(
            "premium_map",
            "Premium",
            draw(premium, columns["contracts"]["premium"], maps.PURPLES),
            _premium_caption(run),
            "in-sample",
        ),
        Chart(
            "protection_map",
            "Protection",
            draw(
                protection, columns["protection"]["protection"], maps.BAD_TO_GOOD, about_zero=True
            ),
            f"Cover lowered the tail risk in {(scored > 0).sum():,} of "
            f"{counted(len(scored), 'region')}. One region's figure rests on its few worst years.",
            "held-out",
        )
        if len(scored)
        else None,
        Chart(
            "capital_map",
            "Share of capital",
            draw(capital, Column("Capital", "rate", "% of the book's capital"), maps.GREENS),
            "Capital falls on the large regions that pay when the rest of the book does.",
            "in-sample",
        ),
    ]
    unplaced = int((atlas.shape_of < 0).sum())
    introduction = (
        "The regions are too many to draw, so they are pooled in square cells."
        if atlas.pooled
        else "Choose a region for its term sheet."
    )
    introduction += " Grey has no figure, and the colours stop at the 2nd and 98th percentiles."
    introduction += f" Not located, and so not drawn: {counted(unplaced, 'region')}." * bool(
        unplaced
    )
    return Section("maps", "Maps", blocks, introduction)


def _premium_caption(run: Run) -> str:
    cap, premium = run.settings["contract"]["max_premium"], run.contracts["premium"].dropna()
    if capped := int((premium >= cap * (1 - 1e-4)).sum()):
        return (
            f"The cap of {100 * cap:g}% binds in {capped:,} of {counted(len(premium), 'region')}."
        )
    return "The whole premium, with its loading and its charge for capital."


def _regions(run: Run) -> Section:
    rows = run.contracts.iloc[run.listed].assign(protection=run.protection.by_region[run.listed])
    known = glossary.columns(run)
    names = [name for name in _LISTED if name in rows and pd.notna(rows[name]).any()]
    columns = described(rows[names], {**known["contracts"], **known["protection"]})
    introduction = (
        "Choose a region for its term sheet, or a heading to sort by it. " + run.listing_note
    )
    return Section("regions", "Regions", [Finder(rows, columns, opens=True)], introduction)
