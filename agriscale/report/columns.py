"""What a column of a table is called, what its unit is, and how its numbers are written."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from agriscale.report.text import amount, percent

Format = Literal["text", "year", "count", "money", "number", "share", "rate"]
"""A `share` is a percentage with one decimal, and a `rate` has two."""

Sample = Literal["held-out", "in-sample", "simulated"]
SAMPLES = {"held-out": "Held out", "in-sample": "In sample", "simulated": "Simulated"}


@dataclass(frozen=True)
class Column:
    label: str
    format: Format = "number"
    unit: str = ""
    sample: Sample | None = None

    def show(self, value: Any) -> str:
        """static/page.js writes the cells of a searchable table in the same way."""
        if pd.isna(value):
            return "n/a"
        if isinstance(value, str) or self.format == "text":
            return str(value)
        if self.format in ("share", "rate"):
            return percent(value, 1 if self.format == "share" else 2)
        if self.format == "money":
            return amount(value)
        return format(value, {"year": ".0f", "count": ",.0f", "number": "z,.5g"}[self.format])


Columns = Mapping[str, Column]


def described(table: pd.DataFrame, known: Columns) -> dict[str, Column]:
    """Every column of a table: as `known` has it, or else by its type."""

    def by_type(name: str) -> Column:
        formats: dict[str, Format] = {"f": "number", "i": "count", "u": "count"}
        found = formats.get(table[name].dtype.kind, "text")
        is_year = name == "year" and found != "text"
        return Column(name.replace("_", " ").capitalize(), "year" if is_year else found)

    return {name: known.get(name) or by_type(name) for name in table}
