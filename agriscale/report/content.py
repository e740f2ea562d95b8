"""What a report says, apart from how it is laid out. All text here is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from agriscale.report.columns import Columns, Sample

Figure = dict[str, Any]
"""A Plotly figure as plain data. `charts` and `maps` make them."""


@dataclass(frozen=True)
class Verdict:
    tone: Literal["good", "caution", "bad"]
    answer: str
    reason: str


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    interval: str = ""
    note: str = ""
    sample: Sample | None = None


@dataclass(frozen=True)
class Overview:
    """The first screen, which is also what a notebook shows. The frame adds the warnings."""

    title: str
    subtitle: str = ""
    verdict: Verdict | None = None
    headlines: Sequence[Headline] = ()
    details: Sequence[Headline] = ()
    left_out: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    name: str
    """Its key in `Result.figures`, and so part of the public interface."""
    title: str
    figure: Figure
    caption: str = ""
    sample: Sample | None = None
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """A short table, shown whole. Only the `columns` are shown, in their order."""

    name: str
    title: str
    rows: pd.DataFrame
    columns: Columns
    caption: str = ""
    sample: Sample | None = None
    wide: bool = False
    folded: bool = False


@dataclass(frozen=True)
class Finder:
    """A long table to search and sort. A page has one at most.

    With `opens`, choosing a row, or its region on a map, sends the page a "choose" event.
    """

    rows: pd.DataFrame
    columns: Columns
    caption: str = ""
    opens: bool = False


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    blocks: Sequence[Chart | Table | Finder | None]
    """None stands for a block that this run has no figures for."""
    introduction: str = ""


@dataclass(frozen=True)
class Report:
    overview: Overview
    sections: Sequence[Section]
    template: str = "frame.html"
    """A kind with markup or a script of its own extends the frame, and names the result here."""
    scripts: Sequence[str] = ()
    context: Mapping[str, Any] = field(default_factory=dict)
    """For that template."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """For those scripts. It may hold arrays."""

    @property
    def blocks(self) -> list[Chart | Table | Finder]:
        return [block for section in self.sections for block in section.blocks if block]

    @property
    def charts(self) -> list[Chart]:
        return [block for block in self.blocks if isinstance(block, Chart)]
