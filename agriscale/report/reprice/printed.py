"""A reprice job's summary as a few lines of text."""

from collections.abc import Iterator
from typing import Any

from agriscale.errors import counted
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
    rows += [*_reinsurance_lines(book), *_portfolio_lines(book)]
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


def _portfolio_lines(book: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    if book.get("diversification_benefit") is not None:
        saved = percent(book["diversification_benefit"])
        yield "Diversification", saved, "less capital than the regions would need alone"
    if book.get("objective") is not None:
        yield "Joint design", f"{book['objective']:.4f}", f"objective; {joint_design(book)}"
    for key, sample in (("in_sample", "in sample"), ("held_out", "held out")):
        if saving := (book.get("joint_saving") or {}).get(key):
            note = f"of farmers' net risk, and {saved_share(saving, 'capital', 1)} of capital"
            yield "Joint saving", saved_share(saving, "net_risk", 2), f"{note}, {sample}"
    if simulated := book.get("simulated"):
        capital = amount(simulated["capital_1_in_200"])
        note = f"simulated, {simulated['years']:,} years; capital {capital}"
        doubt = "" if simulated["agrees_with_history"] else "; disagrees with the record"
        yield "1-in-200 payout", amount(simulated["payout_1_in_200"]), note + doubt


def joint_design(book: dict[str, Any]) -> str:
    gap = "" if book["gap"] is None else f", gap {book['gap']:.2g}"
    ending = "" if book["converged"] else ", NOT CONVERGED"
    return f"{counted(book['rounds'] or 0, 'round')}{gap}{ending}"


def saved_share(saving: dict[str, Any], name: str, digits: int) -> str:
    whole = saving[f"separate_{name}"]
    return percent(saving[name] / whole if whole and saving[name] is not None else None, digits)


def text(summary: dict[str, Any]) -> str:
    rows = _headlines(summary)
    width = max(len(value) for _, value, _ in rows)
    lines = [f"{name:<18} {value:>{width}}  {note}".rstrip() for name, value, note in rows]
    label = [SYNTHETIC] if summary["synthetic"] else []
    return "\n".join([*label, *lines, *bullets("Warnings", summary["warnings"])])


def _reinsurance_lines(book: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    for source, each in book.get("reinsurance", {}).items():
        gross, premium = amount(each["gross_capital"]), amount(each["premium"])
        note = f"{source} years; gross {gross}; reinsurance costs {premium}"
        yield "Capital, net", amount(each["net_capital"]), note
