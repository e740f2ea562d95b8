"""The first screen: whether to sell, and at what price and capital."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agriscale.errors import counted, some
from agriscale.index.skill import LEAST_SKILL
from agriscale.report.content import Headline, Overview, Verdict
from agriscale.report.reprice.glossary import STATUSES
from agriscale.report.reprice.run import Run
from agriscale.report.text import brief, percent

WORTHWHILE = 0.1  # the least protection that the verdict calls good


def overview(run: Run) -> Overview:
    years = run.dataset["year"].values
    scope = [
        f"{np.isfinite(run.exposure).sum():,} of {counted(len(run.contracts), 'region')} priced",
        f"{years[0]} to {years[-1]}",
        f"cover from {run.season}" if run.season and " to " in run.season else run.season,
        f"amounts in {run.money}",
    ]
    return Overview(
        title="Index insurance: contracts, premium and capital",
        subtitle=" · ".join(filter(None, scope)),
        verdict=verdict(run.summary, run.protection.after_whole_premium, run.tail),
        headlines=[_total(run, "premium"), _total(run, "capital"), _protection(run)],
        details=list(_details(run)),
        left_out=list(_left_out(run)),
    )


def verdict(summary: dict[str, Any], after_whole_premium: float, tail: float) -> Verdict:
    """From held-out figures alone. The first objection decides."""
    scores, index = summary["validation"], summary["index"]
    removed, loss_ratio = scores["cvar_reduction"], scores["loss_ratio"]
    low, highest_ratio = scores.get("cvar_reduction_low"), scores.get("loss_ratio_high")
    if index["withheld"]:
        reason = "The index follows the losses little better than chance, so no cover is offered."
        return Verdict("bad", "Do not sell.", reason)
    if not summary["regions"].get("ok"):
        reason = "No region has a contract that is worth its premium and within the job's limits."
        return Verdict("bad", "Nothing to sell.", reason)
    if removed is None:
        reason = "No held-out year was scored, and in-sample figures flatter an index."
        return Verdict("caution", "Not tested.", reason)
    seen = "In years that their design never saw, the contracts"
    if removed <= 0 or loss_ratio is None:
        return Verdict("bad", "Do not sell.", f"{seen} did not lower farmers' worst losses.")

    cut = f"{seen} cut farmers' loss in the worst {100 * tail:g}% of years by {percent(removed)}"
    paid = f"paid out {percent(loss_ratio, 0)} of their premium"
    if loss_ratio > 1:
        return Verdict("bad", "Not at this price.", f"{cut}, but {paid}.")
    if low is None:
        reason = f"{cut}, but with no interval chance cannot be ruled out."
        return Verdict("caution", "Not proven.", reason)
    if low <= 0 or (index["skill"] is not None and index["skill"] < LEAST_SKILL):
        return Verdict("caution", "Not proven.", f"{cut}, but that may be chance.")
    if after_whole_premium <= 0:
        reason = f"{cut}, but the whole premium, with its charge for capital, takes all that back."
        return Verdict("bad", "Not at this price.", reason)
    if removed < WORTHWHILE:
        return Verdict("caution", "Weak.", f"{cut}: more than chance, but little for a buyer.")
    if highest_ratio is not None and highest_ratio > 1:
        reason = f"{cut} and {paid}, but the loss ratio's interval reaches {highest_ratio:.2f}."
        return Verdict("caution", "It protects, but the price may be too low.", reason)
    reason = (
        f"{cut}, which is more than chance. After the whole premium {percent(after_whole_premium)} "
        f"remains, and they {paid}."
    )
    return Verdict("good", "This index is good enough to sell.", reason)


def _interval(run: Run, figures: dict[str, Any], name: str, show: Callable[[float], str]) -> str:
    low, high = figures.get(f"{name}_low"), figures.get(f"{name}_high")
    if low is None or high is None:
        return "No interval"
    return f"{run.level} interval: {show(low)} to {show(high)}"


def _of_exposure(run: Run, name: str) -> str:
    book = run.summary["portfolio"]
    return (
        f"{percent(book[name] / book['exposure'])} of the sum insured" if book["exposure"] else ""
    )


def _total(run: Run, name: str) -> Headline:
    book = run.summary["portfolio"]
    interval = _interval(run, book, name, brief)
    label = "Premium, a year" if name == "premium" else "Capital"
    return Headline(label, brief(book[name]), interval, _of_exposure(run, name), "in-sample")


def _protection(run: Run) -> Headline:
    scores = run.summary["validation"]
    if scores["cvar_reduction"] is None:
        return Headline("Protection", "Not tested", "", "No held-out year was scored.", "held-out")
    return Headline(
        "Protection",
        percent(scores["cvar_reduction"]),
        _interval(run, scores, "cvar_reduction", percent),
        f"of farmers' tail risk removed, at a loading of {run.settings['contract']['loading']:g}",
        "held-out",
    )


def _details(run: Run) -> Iterator[Headline]:
    book, scores = run.summary["portfolio"], run.summary["validation"]
    yield Headline("Sum insured", brief(book["exposure"]), note=run.money)
    yield Headline(
        "Expected payout",
        brief(book["expected_payout"]),
        note=_of_exposure(run, "expected_payout"),
        sample="in-sample",
    )
    if scores["loss_ratio"] is not None:
        interval = _interval(run, scores, "loss_ratio", "{:.2f}".format)
        yield Headline("Loss ratio", f"{scores['loss_ratio']:.2f}", interval, sample="held-out")
    if scores.get("missed_payouts") is not None:
        missed = percent(scores["missed_payouts"])
        yield Headline("Bad years missed", missed, note="had no payout", sample="held-out")
    note = "after the whole premium"
    if math.isfinite(whole := run.protection.after_whole_premium):
        yield Headline("Net protection", percent(whole), note=note, sample="held-out")
    fitted = percent(book["in_sample_cvar_reduction"])
    yield Headline("Net protection", fitted, note=note, sample="in-sample")


def _left_out(run: Run) -> Iterator[str]:
    for status, count in run.summary["regions"].items():
        if status != "ok":
            names = some(run.contracts["region"][run.contracts["status"] == status], 6)
            yield f"{counted(count, 'region')}, as {STATUSES.get(status, status)}: {names}."
