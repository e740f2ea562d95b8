"""The first screen of a hedge job, and the summary that it prints."""

from typing import Any

import pandas as pd

from agriscale.errors import counted
from agriscale.report.content import Headline, Overview, Verdict
from agriscale.report.hedge.glossary import strategy_name
from agriscale.report.text import SYNTHETIC, amount, brief, bullets, percent, printable

_GOOD, _POOR = 0.7, 0.3  # shares of variance removed


def overview(summary: dict[str, Any]) -> Overview:
    book, hedge, copula = summary["book"], summary["hedge"], summary["copula"]
    tail = f"the worst {100 * hedge['tail']:g}% of seasons"
    headlines = [
        Headline(
            "Price of the book",
            brief(book["price"]),
            f"± {brief(book['price_error'])} from simulation",
            f"Burn price {brief(book['burn'])} ± {brief(book['burn_error'])}",
            "simulated",
        ),
        Headline(
            "Tail loss, unhedged",
            brief(hedge["cte_before"]),
            f"VaR {brief(hedge['var_before'])}",
            f"Mean payout less premium in {tail}",
            "simulated",
        ),
        Headline(
            "Tail loss, hedged",
            brief(hedge["cte_after"]),
            f"VaR {brief(hedge['var_after'])}",
            f"{strategy_name(hedge)}, at a cost of {brief(hedge['cost'])}",
            "simulated",
        ),
        Headline(
            "Variance removed",
            percent(hedge["variance_removed"]),
            f"{percent(hedge['history_variance_removed'])} in past seasons",
            "On seasons that the hedge was not fitted on",
            "simulated",
        ),
    ]
    details = [
        Headline("Copula in use", copula["used"], note=f"best by BIC: {copula['best']}"),
        Headline(
            "Market price of risk",
            f"{hedge['market_price_of_risk']:g}",
            note="per °C, for the figures above",
        ),
        Headline(
            "Seasons simulated",
            f"{summary['simulation']['seasons']:,}",
            note="to fit on, and as many to score on",
        ),
    ]
    return Overview(
        "Hedging a weather book", _subject(summary), _verdict(hedge), headlines, details
    )


def printed(summary: dict[str, Any], tables: dict[str, pd.DataFrame]) -> str:
    book, hedge, copula = summary["book"], summary["hedge"], summary["copula"]
    match = summary["match"][summary["season"]["index"]]
    correlations = [
        match["correlation_observed"],
        *(match[n]["correlation"] for n in ("daily_model", "simulated")),
    ]
    lines = [SYNTHETIC] * summary["synthetic"] + [_subject(summary)]
    lines.append(
        f"Copula: {copula['used']}, "
        + ("the best by BIC." if copula["used"] == copula["best"] else "as asked.")
    )
    if None not in correlations:
        lines.append(
            "Correlation of seasons between stations: {:.2f} observed, {:.2f} in the daily model, "
            "{:.2f} as used.".format(*correlations)
        )
    lines += [
        f"Price of the book: {amount(book['price'])} +/- {amount(book['price_error'])} at a "
        f"market price of risk of {hedge['market_price_of_risk']:g}; burn {amount(book['burn'])} "
        f"+/- {amount(book['burn_error'])}.",
        "",
    ]
    rows = strategies(summary, tables["hedges"])
    local = rows[rows["strategy"] == "local"].nlargest(1, "believed_variance_removed")
    tail = f"{100 * hedge['tail']:g}%"
    cells = [
        [
            f"Hedge by {hedge['type']}s",
            "cost",
            "variance removed",
            "in past seasons",
            f"VaR {tail}",
            f"CTE {tail}",
        ]
    ]
    cells.append(["None", "", "", "", amount(hedge["var_before"]), amount(hedge["cte_before"])])
    for row in pd.concat([local, rows[rows["strategy"] != "local"]]).to_dict("records"):
        shares = percent(row["variance_removed"]), percent(row["history_variance_removed"])
        cells.append(
            [
                row["name"],
                amount(row["cost"]),
                *shares,
                amount(row["var_after"]),
                amount(row["cte_after"]),
            ]
        )
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines += [
        row[0].ljust(first) + "".join(c.rjust(w + 2) for c, w in zip(row[1:], widths, strict=True))
        for row in cells
    ]
    return printable("\n".join([*lines, *bullets("Warnings", summary["warnings"])]))


def strategies(summary: dict[str, Any], hedges: pd.DataFrame) -> pd.DataFrame:
    """The rows of the copula in use at the headline market price of risk, with their names."""
    keys = ["model", "market_price_of_risk"]
    rows = hedges[(hedges[keys] == [summary["hedge"][key] for key in keys]).all(axis=1)]
    return rows.assign(name=list(map(strategy_name, rows.to_dict("records"))))


def _subject(summary: dict[str, Any]) -> str:
    season = summary["season"]
    return (
        f"{counted(summary['book']['contracts'], 'contract')}, "
        f"{counted(summary['stations'], 'station')}, {season['start']} to {season['end']}, hedged "
        f"on {season['index'].upper()}."
    )


def _verdict(hedge: dict[str, Any]) -> Verdict:
    fresh, past = hedge["variance_removed"], hedge["history_variance_removed"]
    if fresh is None:
        return Verdict(
            "caution", "There is nothing to hedge.", "The book pays the same in every season."
        )
    reason = (
        f"The best strategy ({strategy_name(hedge)}) removes {percent(fresh)} of its variance in "
        "fresh simulated seasons"
    )
    reason += (
        "." if past is None else f", and {percent(past)} in {hedge['history_seasons']} past ones."
    )
    least = fresh if past is None else min(fresh, past)
    if least >= _GOOD:
        return Verdict("good", "The book can be hedged.", reason)
    if least >= _POOR:
        return Verdict("caution", "The book can be hedged in part.", reason)
    return Verdict("bad", "These hedges do little for the book.", reason)
