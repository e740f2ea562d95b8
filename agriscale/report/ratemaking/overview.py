"""The first screen of a ratemaking report."""

from typing import Any

from agriscale.report.content import Headline, Overview, Verdict
from agriscale.report.ratemaking.glossary import METHODS
from agriscale.report.text import brief, percent

_MODELS = {
    "buhlmann": "Bühlmann",
    "buhlmann-straub": "Bühlmann-Straub",
    "homogeneous": "Modified homogeneous",
    "heterogeneous": "Modified heterogeneous",
}


def overview(summary: dict[str, Any]) -> Overview:
    model, book, (first, last) = summary["credibility"], summary["book"], summary["years"]
    counts = ", ".join(f"{count:,} {status}" for status, count in summary["regions"].items())
    headlines = [
        Headline("Collective rate", percent(model["collective"], 2), note="of exposure, unloaded"),
        Headline(
            "Expected loss",
            brief(book["expected_loss"]),
            note=f"on latest exposures of {brief(book['exposure'])}",
        ),
        Headline("Credibility", percent(book["mean_credibility"]), note="mean over regions"),
    ]
    details = [
        Headline("Regions", f"{sum(summary['regions'].values()):,}", note=counts),
        Headline("Variance between", f"{model['between_variance']:.4g}"),
        Headline("Variance within", f"{model['within_variance']:.4g}"),
        Headline("Trend advice", book["trend_advice"], note="for the book's loss cost"),
    ]
    if test := summary.get("backtest"):
        note = "less squared error than {}, {} to {}"
        headlines += [
            Headline(
                label,
                percent(test[key]),
                note=note.format(rival, *test["test_years"]),
                sample="held-out",
            )
            for label, key, rival in (
                ("Gain on own mean", "gain_over_own_mean", "each region's mean"),
                ("Gain on book mean", "gain_over_book_mean", "one rate for all"),
            )
        ]
    for number, layer in summary.get("layers", {}).items():
        prices = {method: brief(layer["premium"][method]) for method in METHODS}
        others = f"I: {prices['erlang']}; III: {prices['group-credibility']}"
        note = f"{layer_terms(layer)}, by method II; {others}"
        details.append(Headline(f"Premium of layer {number}", prices["credibility"], note=note))
    subtitle = f"{_MODELS[model['model']]} credibility on the experience of {first} to {last}"
    subtitle += f", within {model['groups']} groups" * bool(model["groups"])
    subtitle += ", detrended" * (model["detrend"] != "none")
    return Overview(
        "Rates from loss experience", subtitle, test and _verdict(test), headlines, details
    )


def layer_terms(layer: dict[str, Any]) -> str:
    width = "all" if layer["limit"] is None else f"{100 * layer['limit']:.4g}%"
    return f"{width} above {100 * layer['attach']:.4g}%, {100 * layer['share']:.4g}% ceded"


def _verdict(test: dict[str, Any]) -> Verdict:
    gains = {"own mean": test["gain_over_own_mean"], "book's mean": test["gain_over_book_mean"]}
    reason = (
        "Rates from the earlier years were scored on {} to {}, by exposure. ".format(
            *test["test_years"]
        )
        + f"Losses came to {percent(test['loss_ratio'], 0)} of what the rates expected."
    )
    if better := [name for name, gain in gains.items() if not (gain or 0) > 0]:
        return Verdict(
            "caution", f"Credibility did not beat the {' or the '.join(better)}.", reason
        )
    return Verdict("good", "Credibility beat both the own mean and the book's mean.", reason)
