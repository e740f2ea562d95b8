"""A hedge job's report and workbook: hedges and prices first, then the models behind them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.report import charts
from agriscale.report.charts import BLUE, ORANGE, PALE, VERMILION, Axis, Rule
from agriscale.report.content import Chart, Report, Section
from agriscale.report.hedge import models
from agriscale.report.hedge.blocks import Run, table
from agriscale.report.hedge.glossary import COLUMNS, strategy_name
from agriscale.report.hedge.overview import overview, strategies
from agriscale.report.workbook import Sheet

_LOSS = Axis("Payout less premium", "money", "money")
_THETA = Axis("Market price of risk", "per °C")


def report(
    summary: dict[str, Any], tables: dict[str, pd.DataFrame], arrays: xr.Dataset, panel: xr.Dataset
) -> Report:
    run = Run(summary, tables, arrays, panel)
    sections = (
        _hedges,
        _wrong_copula,
        _prices,
        models.seasons,
        models.dependence,
        models.stations,
        models.reliability,
    )
    return Report(overview(summary), [section(run) for section in sections])


def sheets(tables: dict[str, pd.DataFrame]) -> Iterator[Sheet]:
    return (Sheet(name, rows, COLUMNS) for name, rows in tables.items())


def _hedges(run: Run) -> Section:
    best, rows = run.summary["hedge"], strategies(run.summary, run.tables["hedges"])
    rows = rows.sort_values("variance_removed", ascending=False, kind="stable")
    removed = [
        ("Fresh simulated seasons", rows["variance_removed"], BLUE),
        ("Past seasons", rows["history_variance_removed"], ORANGE),
    ]
    count = run.arrays.sizes["season"]
    periods = np.geomspace(1.1, count / 10, 60)
    curves = [
        charts.line(name, periods, np.quantile(run.arrays[variable], 1 - 1 / periods), colour, dash)
        for name, variable, colour, dash in (
            ("Unhedged", "loss", VERMILION, "dash"),
            (strategy_name(best), "hedged_loss", BLUE, "solid"),
        )
    ]
    years = run.arrays["year"].values
    past = [
        charts.bars("Unhedged", years, run.arrays["past_loss"], PALE),
        charts.bars(strategy_name(best), years, run.arrays["past_hedged_loss"], BLUE),
    ]
    ticks = [tick for tick in (2, 5, 10, 20, 50, 100, 200, 500, 1000, 10_000) if tick <= count / 10]
    blocks = [
        Chart(
            "variance_removed",
            "Variance removed",
            charts.ranking(list(rows["name"]), removed, Axis("Variance removed", "%", "share")),
            "No hedge was fitted on either kind of season, though the weather model was fitted "
            "on the past ones.",
        ),
        Chart(
            "tail",
            "The book's tail",
            charts.figure(curves, Axis("Return period", "seasons", log=True, ticks=ticks), _LOSS),
            "The curves stop where ten simulated seasons are left.",
            "simulated",
        ),
        Chart(
            "past_seasons",
            "Past seasons",
            charts.figure(past, Axis("Season", "", "year"), _LOSS),
            "Each season is moved to the climate of the one priced.",
        ),
        table(
            "positions",
            f"What to buy: {strategy_name(best)}",
            _of_best(run, "positions", "model", "market_price_of_risk"),
            ["station", "basket", "type", "weight", "strike", "tick"],
            f"Each basket is one option on the weighted sum of its stations' {run.index.upper()}.",
            wide=False,
        ),
        table(
            "strategies",
            "Each strategy",
            rows.assign(strategy=rows["name"]),
            [
                "strategy",
                "cost",
                "budget",
                "variance_removed",
                "sd_after",
                "var_after",
                "cte_after",
                "history_variance_removed",
                "history_worst_after",
            ],
            f"VaR and CTE are losses in the worst {100 * best['tail']:g}% of fresh seasons.",
        ),
    ]
    return Section(
        "hedges", "Hedges", blocks, "Each hedge has the least variance that its budget allows."
    )


def _wrong_copula(run: Run) -> Section:
    rows = _of_best(run, "hedges", "market_price_of_risk")
    if len(rows) < 2:
        return Section("wrong-copula", "A wrong copula", [])

    def chart(when: str, title: str, caption: str) -> Chart:
        series = [
            ("As the model believes", rows[f"believed_cte_{when}"], PALE),
            ("As it turns out", rows[f"cte_{when}"], BLUE),
        ]
        return Chart(
            f"wrong_copula_{when}",
            title,
            charts.ranking(list(rows["model"]), series, Axis("CTE", "money", "money")),
            caption,
            "simulated",
        )

    columns = [
        "model",
        "cost",
        "believed_variance_removed",
        "variance_removed",
        "history_variance_removed",
        "believed_cte_before",
        "cte_before",
        "believed_cte_after",
        "cte_after",
    ]
    blocks = [
        chart(
            "before",
            "Tail loss, unhedged",
            "A short grey bar is capital that the insurer would not know it needs.",
        ),
        chart("after", "Tail loss, hedged", "Each model's own weights and tick."),
        table(
            "wrong_copula",
            f"{strategy_name(run.summary['hedge'])} under each model",
            rows,
            columns,
            "Costs are at the prices of the copula in use.",
        ),
    ]
    introduction = (
        "Each model chooses its own hedge, which is then scored on fresh seasons of the "
        f"{run.summary['copula']['used']} copula."
    )
    if run.summary["simulation"]["correction"]:
        introduction += (
            " All share one correction of the seasons, which leaves independence independent. "
            "The uncorrected model is the copula in use without it."
        )
    return Section("wrong-copula", "A wrong copula", blocks, introduction)


def _prices(run: Run) -> Section:
    book, prices = run.summary["book"], run.tables["prices"]
    by_theta = pd.DataFrame(book["prices"]).sort_values("market_price_of_risk")
    hedge = _of_best(run, "hedges", "model").sort_values("market_price_of_risk")
    lines = [
        charts.line(
            "The book", by_theta["market_price_of_risk"], by_theta["price"], BLUE, marked=True
        ),
        charts.line(
            strategy_name(run.summary["hedge"]),
            hedge["market_price_of_risk"],
            hedge["cost"],
            ORANGE,
            "dash",
            marked=True,
        ),
    ]
    rules = [Rule("Burn price of the book", y=book["burn"])] if book["burn"] is not None else []
    terms = ["station", "index", "type", "strike"]
    figures = ["price", "price_error", "burn", "burn_error", "burn_as_measured"]
    quotes, caption = (
        run.tables["quotes"],
        f"At a market price of risk of {book['market_price_of_risk']:g}, and not discounted.",
    )
    blocks = [
        Chart(
            "prices",
            "Price and the market price of risk",
            charts.figure(
                lines, _THETA, Axis("Price", "money", "money", from_zero=True), rules=rules
            ),
            "Above zero, the market prices a warmer season than it expects.",
            "simulated",
        ),
        table(
            "market_price_of_risk",
            "The hedge at each market price of risk",
            hedge,
            ["market_price_of_risk", "variance_removed", "mean_after", "cte_after"],
            "The book's price moves too, and with it the premium and, unless it is given, the "
            "budget.",
            wide=False,
        ),
        table(
            "prices",
            "The book",
            prices[prices["market_price_of_risk"] == book["market_price_of_risk"]],
            [*terms, "tick", *figures],
            caption,
        ),
        table(
            "quotes",
            "Calls, puts and swaps at the money, with a tick of 1",
            quotes[quotes["market_price_of_risk"] == book["market_price_of_risk"]],
            [*terms, *figures],
            caption,
            folded=True,
        ),
    ]
    return Section(
        "prices",
        "Prices",
        blocks,
        "Esscher prices come from simulated seasons, and burn prices from past ones.",
    )


def _of_best(run: Run, name: str, *same: str) -> pd.DataFrame:
    """A table's rows for the best strategy that also share its `same` keys."""
    best, rows = run.summary["hedge"], run.tables[name]
    keys = ["strategy", *same, *["station"] * (best["strategy"] == "local")]
    return rows[(rows[keys] == [best[key] for key in keys]).all(axis=1)]
