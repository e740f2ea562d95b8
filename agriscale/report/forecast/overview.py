"""The first screen of a forecast report."""

from typing import Any

from agriscale.report.content import Headline, Overview, Verdict
from agriscale.report.text import percent


def overview(summary: dict[str, Any]) -> Overview:
    test, counts = summary["validation"], summary["regions"]
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    headlines = [
        Headline("Regions", f"{sum(counts.values()):,}", note=statuses),
        Headline(
            "Dominant index",
            summary["dominant_index"] or "none",
            note=f"the strongest most often, of {summary['features']:,}",
        ),
    ]
    details, verdict = [], None
    if best := test["best_method"]:
        removed, note = percent(test["error_reduction"]), "of the trend's held-out squared error"
        headlines.insert(
            0, Headline("Error removed", removed, note=f"{note}, by {best}", sample="held-out")
        )
        details = [
            Headline(f"By {name}", percent(each), sample="held-out")
            for name, each in test["by_method"].items()
            if name != "trend"
        ]
        reason = "Trend, screening, components and thresholds were refitted without each fold."
        verdict = Verdict(
            "good", f"The method {best} removes {removed} of the trend's error.", reason
        )
        if best == "trend":
            verdict = Verdict("bad", "The weather adds nothing to the trend.", reason)
    if layer := summary.get("layer"):
        on_trend = percent(layer["mean_premium_on_trend"], 2)
        note = f"of liability in {summary['year']}, by {layer['method']}; {on_trend} on the trend"
        headlines.append(Headline("Mean premium", percent(layer["mean_premium"], 2), note=note))
    if summary["credibility"]:
        details.append(
            Headline(
                "Lambda",
                f"{summary['credibility']['lambda']:.2f}",
                note="of the new credibility estimator",
            )
        )
    subtitle = f"Forecasts of {summary['year']}; validation: {test['scheme']}"
    return Overview("Yield forecasts from the weather", subtitle, verdict, headlines, details)
