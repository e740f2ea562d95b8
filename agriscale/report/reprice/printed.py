"""A reprice job's summary as a few lines of text."""

from typing import Any

from agriscale.report.text import SYNTHETIC, amount, bullets, percent


def _headlines(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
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
    rows = _headlines(summary)
    width = max(len(value) for _, value, _ in rows)
    lines = [f"{name:<18} {value:>{width}}  {note}".rstrip() for name, value, note in rows]
    label = [SYNTHETIC] if summary["synthetic"] else []
    return "\n".join([*label, *lines, *bullets("Warnings", summary["warnings"])])
