"""A report's first screen as a few lines of text."""

from typing import Any

from agriscale.report.content import Overview
from agriscale.report.text import SYNTHETIC, bullets, printable


def as_text(overview: Overview, summary: dict[str, Any]) -> str:
    figures = [*overview.headlines, *overview.details]
    left, right = (max(len(getattr(each, key)) for each in figures) for key in ("label", "value"))
    lines = [
        f"{each.label:<{left}}  {each.value:>{right}}  "
        + "; ".join(filter(None, [each.interval, each.note]))
        for each in figures
    ]
    head = [SYNTHETIC] * summary["synthetic"] + [overview.subtitle]
    return printable(
        "\n".join([*head, *map(str.rstrip, lines), *bullets("Warnings", summary["warnings"])])
    )
