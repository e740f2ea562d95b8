"""Tables as a workbook. Each sheet has a note, then the units, then the header of its CSV file."""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd
import xlsxwriter

from agriscale.report.columns import SAMPLES, Column, Columns, described
from agriscale.report.content import Overview
from agriscale.report.sheet_rows import Body, with_rows
from agriscale.report.text import SYNTHETIC

MOST_CELLS = 1_000_000  # in a sheet
_HEADER_ROW = 2
_NUMBER_FORMATS = {
    "year": "0",
    "count": "#,##0",
    "money": "[>=1000]#,##0;[<=-1000]-#,##0;0.0000",
    "number": "#,##0.000000",
    "share": "0.0%",
    "rate": "0.00%",
}
_HEADER = {"bold": True, "font_color": "white", "bg_color": "#1b3a57"}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "note": {"italic": True, "font_color": "#55616d"},
    "unit": {"font_color": "#55616d", "font_size": 9, "text_wrap": True, "align": "right"},
    "header": _HEADER,
    "number header": _HEADER | {"align": "right", "indent": 2},
    "label": {"bold": True, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top"},
    "text": {},
}


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: pd.DataFrame
    columns: Columns = field(default_factory=dict)
    """Those that are not described here are formatted by their type."""
    note: str = ""


def workbook(
    overview: Overview, sheets: Iterable[Sheet], summary: dict[str, Any], job: str
) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        # No clock in the file, so that equal results give equal bytes.
        book.set_properties({"title": overview.title, "created": datetime(1980, 1, 1)})
        writer = _Writer(book, SYNTHETIC if summary["synthetic"] else "")
        writer.prose("summary", overview.title, _overview_rows(overview, summary))
        bodies = {number: writer.table(sheet) for number, sheet in enumerate(sheets, 2)}
        writer.prose("inputs", "Inputs, settings and versions", _input_rows(summary, job))
    return with_rows(content.getvalue(), bodies)


class _Writer:
    def __init__(self, book: Any, label: str) -> None:
        self.book, self.label = book, label
        # The prefix keeps "=1+1" text even when someone edits its cell.
        self.styles = {k: book.add_format(v | {"quote_prefix": True}) for k, v in _STYLES.items()}
        self.styles |= {k: book.add_format({"num_format": v}) for k, v in _NUMBER_FORMATS.items()}

    def prose(self, name: str, title: str, rows: Iterator[Sequence[str]]) -> None:
        page = self.book.add_worksheet(name)
        page.hide_gridlines(2)
        page.set_column(0, 0, 38)
        page.set_column(1, 1, 110)
        self._text(page, 0, 0, title, "title")
        self._text(page, 1, 0, self.label, "label")
        for row, (label, text) in enumerate(rows, _HEADER_ROW):
            page.set_row(row, 15.5 * (1 + len(text) // 110))
            self._text(page, row, 0, label, "label")
            self._text(page, row, 1, text, "prose")

    def table(self, sheet: Sheet) -> Body:
        """Writes all of the sheet but its rows."""
        page, columns = self.book.add_worksheet(sheet.name), described(sheet.rows, sheet.columns)
        rows = sheet.rows.head(MOST_CELLS // len(columns))
        cut = (
            f"Only the first {len(rows):,} of {len(sheet.rows):,} rows; the CSV file has them all."
            if len(rows) < len(sheet.rows)
            else ""
        )
        self._text(page, 0, 0, " ".join(filter(None, [self.label, cut, sheet.note])), "note")
        page.set_row(1, 38)
        for place, (name, column) in enumerate(columns.items()):
            longest = max(map(len, map(column.show, rows[name].head(200))), default=0)
            page.set_column(place, place, min(max(len(name) + 6, longest + 4, 14), 45))
            self._text(page, 1, place, _unit(column), "unit")
            style = "header" if column.format == "text" else "number header"
            self._text(page, _HEADER_ROW, place, name, style)
        page.freeze_panes(_HEADER_ROW + 1, 1)
        page.autofilter(_HEADER_ROW, 0, _HEADER_ROW + len(rows), len(columns) - 1)

        styles = [self._number(column.format) for column in columns.values()]
        return Body(rows, _HEADER_ROW + 2, styles, self._number("text"))

    def _number(self, style: str) -> int:
        """By which cells refer to a style. Asking for it also puts the style in the workbook."""
        return int(self.styles[style]._get_xf_index())

    def _text(self, page: Any, row: int, place: int, text: str, style: str) -> None:
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for markup of its own, and write it unescaped.
            page.write_rich_string(row, place, text[0], text[1], text[2:], self.styles[style])
        elif text:
            page.write_string(row, place, text, self.styles[style])


def _unit(column: Column) -> str:
    return ", ".join(filter(None, [column.unit, column.sample and SAMPLES[column.sample].lower()]))


def _overview_rows(overview: Overview, summary: dict[str, Any]) -> Iterator[Sequence[str]]:
    yield "Scope", overview.subtitle
    if overview.verdict:
        yield "Verdict", f"{overview.verdict.answer} {overview.verdict.reason}"
    for figure in (*overview.headlines, *overview.details):
        sample = f" ({SAMPLES[figure.sample].lower()})" if figure.sample else ""
        parts = [figure.value, figure.interval, figure.note]
        yield figure.label + sample, "; ".join(filter(None, parts))
    yield from (("Left out", sentence) for sentence in overview.left_out)
    yield from (("Warning", sentence) for sentence in summary["warnings"])


def _input_rows(summary: dict[str, Any], job: str) -> Iterator[Sequence[str]]:
    yield from (("Understood", sentence) for sentence in summary["notes"])
    for each in summary["inputs"]:
        yield "File", f"{each['path']} (SHA-256 of its {each['of']}: {each['sha256']})"
    yield from summary["versions"].items()
    for number, line in enumerate(job.splitlines()):
        yield "" if number else "job.toml", line
