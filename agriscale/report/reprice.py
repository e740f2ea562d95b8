"""A reprice job's results, as a few lines of text and as a page."""

from typing import Any

import pandas as pd

from agriscale.report.page import render
from agriscale.report.text import SYNTHETIC, amount, bullets, percent

_MOST_ROWS = 5_000
_COMPARED = {
    "price": "Premium, at the loading on what was paid",
    "cvar_reduction": "Tail risk removed",
    "cvar_95": "Mean net loss in the worst 5% of region-years",
    "missed_payouts": "Bad years with no payout",
    "needless_payouts": "Payouts in years with no loss",
    "certainty_equivalent_gain": "Gain in certainty equivalent",
}


def headlines(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Each main figure: its name, its value, and what to know about it."""
    book, validation = summary["portfolio"], summary["validation"]

    def context(name: str) -> str:
        share = f"{percent(book[name] / book['exposure'])} of exposure" if book["exposure"] else ""
        if book.get(f"{name}_low") is None:
            return share
        ends = f"{amount(book[f'{name}_low'])} to {amount(book[f'{name}_high'])}"
        return f"{share}; {100 * summary['bootstrap']['level']:g}% interval {ends}"

    counts = ", ".join(f"{count:,} {status}" for status, count in summary["regions"].items())
    rows = [
        ("Regions", f"{sum(summary['regions'].values()):,}", counts),
        ("Exposure", amount(book["exposure"]), ""),
        ("Premium", amount(book["premium"]), context("premium")),
        ("Expected payout", amount(book["expected_payout"]), context("expected_payout")),
        ("Capital", amount(book["capital"]), context("capital")),
    ]
    if summary["uncertainty_load"]:
        rows.append(
            (
                "Uncertainty load",
                percent(summary["uncertainty_load"]),
                "added to the loading, as new years pay more than fitted ones",
            )
        )
    in_sample = f"{percent(book['in_sample_cvar_reduction'])} in sample, after the whole premium"
    if validation["scheme"] == "none":
        return [*rows, ("Tail risk removed", "not tested", in_sample)]
    loss_ratio = "n/a" if validation["loss_ratio"] is None else f"{validation['loss_ratio']:.2f}"
    return [
        *rows,
        ("Tail risk removed", percent(validation["cvar_reduction"]), f"held out; {in_sample}"),
        ("Loss ratio", loss_ratio, "held-out payouts over premiums"),
        ("Bad years missed", percent(validation.get("missed_payouts")), "held out, with no payout"),
    ]


def text(summary: dict[str, Any]) -> str:
    rows = headlines(summary)
    width = max(len(value) for _, value, _ in rows)
    lines = [f"{name:<18} {value:>{width}}  {note}".rstrip() for name, value, note in rows]
    label = [SYNTHETIC] if summary["synthetic"] else []
    return "\n".join([*label, *lines, *bullets("Warnings", summary["warnings"])])


def page(summary: dict[str, Any], tables: dict[str, pd.DataFrame], job: str) -> str:
    contracts = tables["contracts"]
    return render(
        "reprice.html",
        summary=summary,
        job=job,
        headlines=headlines(summary),
        contracts=contracts.head(_MOST_ROWS).to_dict("records"),
        n_regions=len(contracts),
        comparison=_comparison(tables.get("performance")),
    )


def _comparison(performance: pd.DataFrame | None) -> list[tuple[str, list[float]]]:
    """Held-out figures without cover, with the contracts, and with the two yardsticks."""
    if performance is None or "held-out" not in performance["sample"].values:
        return []
    held_out = performance[performance["sample"] == "held-out"].groupby("measure")["value"]
    return [(label, held_out.get_group(name).tolist()) for name, label in _COMPARED.items()]
