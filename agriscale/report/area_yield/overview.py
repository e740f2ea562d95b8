"""The first screen of an area-yield report."""

from typing import Any

from agriscale.errors import counted
from agriscale.report.content import Headline, Overview, Verdict
from agriscale.report.text import brief, percent


def overview(summary: dict[str, Any]) -> Overview:
    book, reserves, farms = summary["book"], summary["reserves"], summary["farms"]
    interval = ""
    if book["premium_low"] is not None:
        ends = f"{brief(book['premium_low'])} to {brief(book['premium_high'])}"
        interval = f"{100 * summary['bootstrap']['level']:g}% interval {ends}"
    headlines = [
        Headline(
            "Premium",
            brief(book["premium"]),
            interval,
            f"{percent(book['rate'], 2)} of the liability",
        )
    ]
    details = [
        Headline(
            "Liability", brief(book["liability"]), note=f"rows of the book: {book['farmers']:,}"
        ),
        Headline("Expected payout", brief(book["expected_payout"]), note=f"{book['model']} model"),
    ]
    if reserves:
        headlines += _reserves(reserves)
    if farms and farms["compared"]:
        note = f"by area cover; {percent(farms['individual_share_removed'])} by individual cover"
        details.append(
            Headline(
                "Farm variance removed",
                percent(farms["area_share_removed"]),
                note=note,
                sample="in-sample",
            )
        )
    priced, total = summary["regions"]["ok"], sum(summary["regions"].values())
    subtitle = f"{priced:,} of {counted(total, 'district')} priced for {summary['insured_year']}."
    return Overview(
        "District drought insurance", subtitle, reserves and _verdict(reserves), headlines, details
    )


def _reserves(found: dict[str, Any]) -> list[Headline]:
    def loading(value: float | None) -> str:
        return "none is enough" if value is None else f"{value:.3g}"

    def error(low: str, high: str) -> str:
        return f"Monte Carlo 95% interval {low} to {high}"

    aim = f"for {100 * found['target']:g}% ruin"
    return [
        Headline(
            f"Ruin within {counted(found['horizon'], 'year')}",
            percent(found["ruin_probability"], 2),
            error(percent(found["ruin_low"], 2), percent(found["ruin_high"], 2)),
            f"from a reserve of {brief(found['initial_reserve'])}",
            "simulated",
        ),
        Headline(
            "Reserve needed",
            brief(found["reserve_needed"]),
            error(brief(found["reserve_low"]), brief(found["reserve_high"])),
            f"{aim} at a loading of {found['loading']:g}",
            "simulated",
        ),
        Headline(
            "Or loading needed",
            loading(found["loading_needed"]),
            error(loading(found["loading_low"]), loading(found["loading_high"])),
            f"{aim} on today's reserve",
            "simulated",
        ),
    ]


def _verdict(found: dict[str, Any]) -> Verdict:
    reason = (
        f"The reserve runs out within {counted(found['horizon'], 'year')} on "
        f"{percent(found['ruin_probability'], 2)} of {found['paths']:,} simulated paths, against a "
        f"target of {100 * found['target']:g}%."
    )
    if found["ruin_high"] <= found["target"]:
        return Verdict("good", "The insurer meets its target.", reason)
    if found["ruin_low"] > found["target"]:
        return Verdict("bad", "The insurer misses its target.", reason)
    return Verdict("caution", "Too close to tell without more paths.", reason)
