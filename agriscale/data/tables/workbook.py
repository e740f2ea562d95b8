"""A sheet of an Excel workbook as delimited text, so that it is read as any other table is."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from agriscale.data.delimited import find_header
from agriscale.data.limits import Limits
from agriscale.errors import InputError, did_you_mean, some

OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ROWS_TO_JUDGE_BY = 200
_MOST_ROWS = 1_048_576
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def sheet_as_text(
    content: bytes, name: str, sheet: str | None, expected: Collection[str], limits: Limits
) -> tuple[str, str]:
    """The tab-separated cells of the sheet that holds the table, and that sheet's name."""
    import openpyxl  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose(book.worksheets, name, sheet, expected)
            _check_calculated(content, chosen, name)
            return _as_text(chosen, name, limits), chosen.title
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{name} is not an xlsx workbook that can be read ({str(error)[:200]}). Save it "
            "again, as xlsx or CSV."
        ) from None


def _choose(sheets: list[Any], name: str, named: str | None, expected: Collection[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if named is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == named.strip().casefold():
                return sheet
        raise InputError(
            f"{name} has no sheet {named!r}.{did_you_mean(named, titles)} Set `sheet` to one of: "
            f"{some(titles, 12)}."
        )
    heads = [
        (s, list(islice(_rows(s), _ROWS_TO_JUDGE_BY))) for s in sheets if s.sheet_state == "visible"
    ]
    filled = [(sheet, find_header(head, expected)[1][0]) for sheet, head in heads if any(head)]
    if not filled:
        raise InputError(f"{name} is empty. It needs a header row, then a row for each record.")
    best = max(score for _, score in filled)
    likely = [sheet for sheet, score in filled if score == best]
    if len(likely) > 1:
        raise InputError(
            f"{name} has a table on each of the sheets {some(s.title for s in likely)}. Name one "
            "with `sheet`."
        )
    return likely[0]


def _check_calculated(content: bytes, sheet: Any, name: str) -> None:
    """A formula that no spreadsheet has yet worked out would read as an empty cell."""
    with zipfile.ZipFile(io.BytesIO(content)).open(sheet._worksheet_path) as part:
        block = b""
        while more := part.read(1 << 22):
            block = block[-400:] + more
            for found in _UNCALCULATED.finditer(block):
                cell = block[block.rfind(b"<c ", 0, found.start()) : found.start()]
                if b't="str"' not in cell:  # a formula whose result is empty text
                    raise InputError(
                        f"{name}, sheet {sheet.title!r} has formulas without their results. Open "
                        "it in a spreadsheet and save it again."
                    )


def _as_text(sheet: Any, name: str, limits: Limits) -> str:
    rows, width, size = [], 1, 0
    for row in islice(_rows(sheet), _MOST_ROWS):
        rows.append(row)
        width, size = max(width, len(row)), size + sum(map(len, row))
        limits.check_table(name, size + 8 * width * len(rows), so_far=True)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [""] * (width - len(row)) for row in rows
    )
    return text.getvalue()


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the stated extent is often wrong
    for cells in sheet.iter_rows(values_only=True):
        length = len(cells)
        while length and cells[length - 1] is None:
            length -= 1
        yield [_cell_text(cell) for cell in cells[:length]]


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if cell is None else " ".join(str(cell).split())
