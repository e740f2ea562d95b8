"""The rows of a workbook's tables, written a column at a time.

XlsxWriter makes the workbook, but cell by cell it takes several seconds over a national book's
half a million cells. So its sheets are left without their rows, and these are put in afterwards.
"""

import html
import io
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd
from xlsxwriter.utility import xl_col_to_name

_ROWS_AT_ONCE = 2_000
_LONGEST_TEXT = 32_767  # that Excel takes in a cell
# What XML cannot hold is written _xHHHH_, and so is the start of text that looks like that.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


@dataclass(frozen=True)
class Body:
    rows: pd.DataFrame
    first_row: int
    """Counted from 1."""
    number_styles: Sequence[int]
    """For each column."""
    text_style: int


def with_rows(workbook: bytes, bodies: Mapping[int, Body]) -> bytes:
    """`bodies` are keyed by the number of their sheet, from 1."""
    by_part = {f"xl/worksheets/sheet{number}.xml": body for number, body in bodies.items()}
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as source,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as target,
    ):
        for name in source.namelist():
            with target.open(name, "w") as part:
                if name in by_part:
                    for piece in _sheet(source.read(name).decode(), by_part[name]):
                        part.write(piece.encode())
                else:
                    part.write(source.read(name))
    return content.getvalue()


def _sheet(empty: str, body: Body) -> Iterator[str]:
    head, end, tail = empty.partition("</sheetData>")
    corner = f"{xl_col_to_name(body.rows.shape[1] - 1)}{body.first_row + len(body.rows) - 1}"
    yield re.sub('<dimension ref="[^"]*"', f'<dimension ref="A1:{corner}"', head, count=1)
    for start in range(0, len(body.rows), _ROWS_AT_ONCE):
        block = body.rows.iloc[start : start + _ROWS_AT_ONCE]
        numbers = [str(body.first_row + start + row) for row in range(len(block))]
        columns = [
            _cells(block.iloc[:, place], xl_col_to_name(place), numbers, style, body.text_style)
            for place, style in enumerate(body.number_styles)
        ]
        yield "".join(
            f'<row r="{number}">{"".join(cells)}</row>'
            for number, *cells in zip(numbers, *columns, strict=True)
        )
    yield end + tail


def _cells(
    column: pd.Series, letter: str, rows: list[str], number_style: int, text_style: int
) -> list[str]:
    def rest(value: Any) -> str:
        if isinstance(value, bool):
            return f't="b"><v>{value:d}</v>'
        if isinstance(value, float | int):
            return f's="{number_style}"><v>{value}</v>' if math.isfinite(value) else ">"
        if isinstance(value, str) or not pd.isna(value):
            return f's="{text_style}" t="inlineStr">{_text(str(value))}'
        return ">"

    return [
        f'<c r="{letter}{row}" {rest(value)}</c>'
        for row, value in zip(rows, column.tolist(), strict=True)
    ]


@lru_cache(maxsize=1024)
def _text(text: str) -> str:
    safe = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text[:_LONGEST_TEXT])
    return f'<is><t xml:space="preserve">{html.escape(safe, quote=False)}</t></is>'
