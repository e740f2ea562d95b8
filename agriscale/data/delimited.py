"""Delimited text as people save it, to columns of text: encoding, separator, title and notes."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from agriscale.arrays import Ints
from agriscale.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 200
_MOST_NOTE_ROWS = 200
_MOST_COLUMNS = 16_384
_LONGEST_ROW = 1 << 22
_MOST_IRREGULAR_ROWS = 2_000_000
NUMBER_OR_DATE = re.compile(r"[-+]?[.,]?\d[\d\s.,'/:eE+-]*")
_MEASUREMENT = re.compile(r"\s*-?\d*[.,]\d*[1-9]\d*\s*")
_NOTE = re.compile(
    r"\s*(#|\*|©|(sources?|notes?|footnotes?)\b\s*(:|$)|(grand )?(total|average|mean)\s*$)", re.I
)


@dataclass(frozen=True)
class RawTable:
    """Columns under their headers, with the file's row number of each record.

    A table joined from several `files` also has the number of each record's file.
    """

    headers: list[str]
    columns: Sequence[pa.ChunkedArray]
    rows: Ints
    separator: str | None = None
    encoding_guessed: bool = False
    title: str = ""
    n_note_rows: int = 0
    files: Sequence[str] = ()
    file_numbers: Ints | None = None


def plain_name(header: str) -> str:
    """A header without letter case, spacing or punctuation: 'Yield (bu/acre)' is yield_bu_acre."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).casefold()).strip("_")


def decode(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding was a guess."""
    marked = next((v for mark, v in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    if marked is None and encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    known, guessed = marked or encoding, False
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise InputError(
                f"{name} is not {known} text throughout ({error}). Save it as UTF-8, or correct "
                "its `encoding`."
            ) from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text table. Save it as CSV or Parquet.")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, guessed


def read_delimited(text: str, name: str, expected: Collection[str]) -> RawTable:
    """Parse a table. The header is the row that has the most of the `expected` plain names."""
    if not text or text.isspace():
        raise InputError(f"{name} is empty. It needs a header row, then a row for each record.")
    head = text.split("\n", _MOST_TITLE_ROWS)[:_MOST_TITLE_ROWS]
    if max(map(len, head)) > _LONGEST_ROW:
        raise InputError(f"{name} has a row too long for a table. Save it again as CSV.")
    aligned = _aligned_by_spaces(head)
    lines = [_tabbed(line) for line in head] if aligned else head
    separator = max(
        "\t" if aligned else _SEPARATORS,
        key=lambda s: (
            find_header(_cells(lines, s), expected)[1],
            sum(s in line for line in lines),
        ),
    )
    at = find_header(_cells(lines, separator), expected)[0]
    headers = _cells([lines[at]], separator)[0]
    if not {*map(plain_name, headers)} & {*expected} and any(map(_MEASUREMENT.fullmatch, headers)):
        raise InputError(f"{name} has no header row. Add one that names its columns.")
    if len(headers) > _MOST_COLUMNS:
        raise InputError(
            f"{name} has {len(headers):,} columns, more than the {_MOST_COLUMNS:,} of a "
            "spreadsheet. Save it with a row for each record."
        )

    body = text[sum(len(line) + 1 for line in head[: at + 1]) :]
    body = _tabbed(body) if aligned else body
    last_lines = body.rstrip("\n").rsplit("\n", _MOST_NOTE_ROWS)[-_MOST_NOTE_ROWS:]
    n_notes = count_note_rows(_cells(last_lines, separator))
    if n_notes:
        body = body.rstrip("\n")[: -len("\n".join(last_lines[-n_notes:]))]
    if not body or body.isspace():
        raise InputError(f"{name} has no records under its header in row {at + 1}. Add some.")
    columns, rows = _parse_body(body, name, separator, len(headers), first_row=at + 2)
    return RawTable(headers, columns, rows, separator, False, "\n".join(head[:at]), n_notes)


def without_header(text: str, name: str, headers: list[str]) -> RawTable:
    """Parse a table of comma-separated records whose columns are known."""
    return RawTable(headers, *_parse_body(text, name, ",", len(headers), first_row=1), ",")


def find_header(
    rows: Sequence[Sequence[str]], expected: Collection[str]
) -> tuple[int, tuple[int, int]]:
    """The position of the likeliest header row, and how good it is."""
    scores = []
    for row in rows:
        filled = [plain_name(cell) for cell in row if cell.strip()]
        known = len(set(filled).intersection(expected)) if len(filled) > 1 else 0
        scores.append((known, len(filled) if known else min(len(filled), 2)))
    best = max(range(len(scores)), key=scores.__getitem__)
    return best, scores[best]


def count_note_rows(last_rows: Sequence[Sequence[str]]) -> int:
    """How many of a table's last rows are notes or a total, and not records."""
    for count, row in enumerate(reversed(last_rows)):
        has_number = any(NUMBER_OR_DATE.fullmatch(cell.strip()) for cell in row)
        if has_number and not _NOTE.match(row[0]):
            return count
    return 0  # nothing looks like a record, so nothing can be told to be a note


def _aligned_by_spaces(head: Sequence[str]) -> bool:
    """Whether most rows end in a number after a space, with no other separator in them."""
    lines = [line.split() for line in head if not set(line) & set(",;\t|")]
    records = sum(len(words) > 1 and bool(NUMBER_OR_DATE.fullmatch(words[-1])) for words in lines)
    return records > sum(bool(set(line) & set(_SEPARATORS)) for line in head)


def _tabbed(text: str) -> str:
    return "\n".join("\t".join(line.split()) for line in text.split("\n"))


def _cells(lines: Sequence[str], separator: str) -> list[list[str]]:
    rows = []
    for line in lines:
        try:
            rows.append(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
        except csv.Error:
            rows.append([])
    return rows


def _parse_body(
    body: str, name: str, separator: str, width: int, first_row: int
) -> tuple[list[pa.ChunkedArray], Ints]:
    names = [str(position) for position in range(max(width, 1))]
    irregular: list[tuple[int, str]] = []

    def set_aside(row: pa.csv.InvalidRow) -> str:
        irregular.append((row.number - 1, row.text))
        return "skip" if len(irregular) < _MOST_IRREGULAR_ROWS else "error"

    try:
        table = pa.csv.read_csv(
            io.BytesIO(body.encode(errors="replace")),
            pa.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pa.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(
            f"{name} is not a table that can be read ({str(error)[:200]}). Save it again as CSV."
        ) from None
    positions = np.arange(table.num_rows + len(irregular))
    rows = np.delete(positions, [position for position, _ in irregular]) + first_row

    mended = []
    for position, line in irregular:
        cells = _cells([line], separator)[0]
        if not "".join(cells).strip() or line.lstrip().startswith("#"):
            continue
        if len(cells) < width or "".join(cells[width:]).strip():
            raise InputError(
                f"{name}, row {position + first_row}: {len(cells)} cells under a header of "
                f"{width} ({line[:80]!r}). Give every row a cell for each column, and quote "
                f"values that hold a {separator!r}."
            )
        mended.append((position + first_row, cells[:width]))
    if mended:
        extra = zip(*(cells for _, cells in mended), strict=True)
        rows = np.concatenate([rows, [row for row, _ in mended]])
        table = pa.concat_tables([table, pa.table([list(cells) for cells in extra], names=names)])
        table, rows = table.take(np.argsort(rows)), np.sort(rows)
    if '"' in body and (open_quote := _first_swallowed_row(table, separator, width)) is not None:
        raise InputError(
            f"{name}, row {rows[open_quote]}: a quotation mark is not closed, so the rows after "
            "it read as one cell. Remove it or close it."
        )
    return table.columns, rows


def _first_swallowed_row(table: pa.Table, separator: str, width: int) -> int | None:
    """The first record with a cell that holds a whole further record."""
    field = f"[^\n{re.escape(separator)}]*"
    pattern = "\n" + f"{field}{re.escape(separator)}" * min(width - 1, 20)
    hits = [pa.compute.match_substring_regex(column, pattern) for column in table.columns]
    found = np.flatnonzero(np.any([hit.to_numpy() for hit in hits], axis=0))
    return int(found[0]) if found.size else None
