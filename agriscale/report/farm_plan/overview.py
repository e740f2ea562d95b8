"""The first screen of a farm-plan report."""

from typing import Any

from agriscale.errors import counted, some
from agriscale.report.content import Headline, Overview
from agriscale.report.text import amount


def overview(summary: dict[str, Any]) -> Overview:
    whole, value = summary["phases"]["all"], summary["value_of_phase"]
    worst = f"the mean loss in the worst {100 * summary['tail']:g}% of years"
    caveats = {
        "time-limit": f"not proved: it may be {amount(whole['gap'])} lower",
        "too-few-years": "too few years",
    }
    headlines = [
        Headline(
            "Expected profit",
            amount(whole["expected_profit"]),
            "all years, no limit",
            whole["plan"],
            "in-sample",
        ),
        Headline(
            "Its CVaR",
            amount(whole["cvar"]),
            note=f"{worst}; below 0 it is a profit",
            sample="in-sample",
        ),
        Headline(
            "Least feasible limit",
            amount(whole["least_feasible_limit"]),
            note=caveats.get(whole["status"], "no plan for all years has a lower CVaR"),
            sample="in-sample",
        ),
    ]
    if value:
        headlines.append(
            Headline(
                "Value of the phase",
                amount(value["in_sample"]),
                "a year, with no limit",
                f"{amount(value['held_out'])} on held-out years, with a standard error of "
                f"{amount(value['standard_error'])}",
                "in-sample",
            )
        )
    details = [
        Headline(
            f"Profit in {phase}",
            amount(found["expected_profit"]),
            counted(found["years"], "year"),
            found["plan"],
        )
        for phase, found in summary["phases"].items()
        if phase != "all"
    ]
    counts = ", ".join(
        f"{count:,} {status}" for status, count in summary["frontier"].items() if count
    )
    details.append(
        Headline("Frontier points", f"{sum(summary['frontier'].values()):,}", note=counts)
    )
    subtitle = (
        f"{some(summary['crops'])}: {counted(summary['combinations'], 'combination')} of policies "
        f"over {counted(whole['years'], 'year')}"
        f"{', with simulated prices' * summary['simulated_prices']}."
    )
    return Overview("Farm plan", subtitle, None, headlines, details)
