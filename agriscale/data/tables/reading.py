"""From a job's source to one table: open each file, know its layout, join them, and filter."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from agriscale.data import files
from agriscale.data.delimited import RawTable, decode, plain_name, read_delimited
from agriscale.data.notes import Notes
from agriscale.data.settings import TableSource
from agriscale.data.tables import agencies, parquet, reshape, workbook
from agriscale.data.tables.table import REGION_NAMES, YEAR_NAMES, Table
from agriscale.errors import InputError, counted


def read_table(
    source: TableSource, section: str, notes: Notes, expected: Iterable[str | None]
) -> Table:
    """Open a table, or a glob of them, and apply its `where`.

    `section` is the job's name for the source. `expected` column names help to find the header.
    """
    names = {plain_name(n) for n in (*expected, *REGION_NAMES, *YEAR_NAMES, *agencies.HEADERS) if n}
    name, parts, size = files.short_name(source.path), [], 0
    for path in files.expand(source.location):
        raw, n_bytes = _read_file(path, source, notes, names)
        source.location.limits.check_table(name, size := size + n_bytes, so_far=True)
        notes.inputs.append(files.fingerprint(path))
        parts.append(_tidy(Table(raw, source, section, notes, files.short_name(path))))
    table = parts[0] if len(parts) == 1 else _join(parts, name)

    agencies.recognise_crops(table)
    early = [column for column in source.where if table.find("where", None, [column])]
    table.apply_where(early)
    agencies.translate_crops(table)
    if not table.origin.agency:
        _unstack(table)
    table.apply_where(column for column in source.where if column not in early)

    if table.origin.agency:
        joined = f", in {len(parts):,} files" if len(parts) > 1 else ""
        notes.say(f"{table.name}: recognised as {table.origin.agency}{joined}.")
    for what, count in table.origin.counts.items():
        if count:
            notes.say(f"{table.name}: {what}: {count:,}.")
    return table


def _read_file(
    path: str, source: TableSource, notes: Notes, expected: Collection[str]
) -> tuple[RawTable, int]:
    name = files.short_name(path)
    if files.first_bytes(path, 4) == parquet.SIGNATURE:
        return parquet.read_parquet(path)
    content = files.read_bytes(path)
    if content.startswith(workbook.OLD_SIGNATURE):
        raise InputError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV.")
    if content.startswith(files.ZIP_SIGNATURE):
        limits, guessed = files.limits_of(path), False
        text, sheet = workbook.sheet_as_text(content, name, source.sheet, expected, limits)
        notes.say(f"{name}: read the sheet {sheet!r}.")
    else:
        text, guessed = decode(content, name, source.encoding)
    del content
    if text[:200].lstrip().casefold().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError(f"{name} is a web page, not a table. Download the data again, as CSV.")
    raw = agencies.read_without_header(text, name) or read_delimited(text, name, expected)
    return replace(raw, encoding_guessed=guessed), len(text)


def _tidy(table: Table) -> Table:
    table.drop_blank_rows()
    if not len(table):
        raise InputError(f"{table.name} has no records under its header. Add some.")
    table.drop_row_of_units()
    if count := table.raw.n_note_rows:
        table.notes.say(f"{table.name}: left out {counted(count, 'row')} of notes at the end.")
    if not agencies.translate_weather(table):
        agencies.recognise_crops(table)
        reshape.lengthen(table)
    return table


def _unstack(table: Table) -> None:
    label, value = reshape.label_column(table), table.find("value", None, ["value"])
    if label and value and table.source.layout != "long":
        unit = table.find("unit", None, ["unit", "units"])
        if len(reshape.unstack(table, label, value, unit)) > 1 or table.section == "weather":
            table.drop(["value", "unit", "units"])


def _join(parts: Sequence[Table], name: str) -> Table:
    first, by_plain_name = parts[0], dict[str, str]()
    origin = replace(first.origin, variables=[], counts=Counter(), units={})
    for part in parts:
        same_columns = {*map(plain_name, part.headers)} == {*map(plain_name, first.headers)}
        if part.origin.places != first.origin.places or not (
            same_columns or (part.origin.agency and first.origin.agency)
        ):
            raise InputError(
                f"{first.name} and {part.name}, which {name} both matches, have different columns "
                "or kinds of place. Narrow the path, or give each its own [[weather]]."
            )
        for column in {*part.origin.variables, *(() if origin.agency else part.headers)}:
            unit = part.origin.units.get(column, "")
            if origin.units.setdefault(column, unit) != unit and column not in getattr(
                part.source, "units", ()
            ):
                raise InputError(
                    f"{part.name} gives {column} in {unit or 'an unknown unit'}, and an earlier "
                    f"file of {name} in {origin.units[column] or 'an unknown unit'}. Download all "
                    "in the same units, and if they are, give them with `units`."
                )
        origin.units = part.origin.units | origin.units
        origin.aliases = part.origin.aliases | origin.aliases
        origin.variables += [v for v in part.origin.variables if v not in origin.variables]
        origin.counts += part.origin.counts
        by_plain_name |= {
            plain_name(h): h for h in part.headers if plain_name(h) not in by_plain_name
        }

    def of_part(part: Table, header: str) -> pa.ChunkedArray:
        column = part.find("path", None, [header]) if header else None
        return part.column(column) if column else pa.chunked_array([pa.nulls(len(part))])

    headers = list(by_plain_name.values())
    raw = replace(
        first.raw,
        headers=headers,
        columns=[reshape.joined([of_part(part, h) for part in parts]) for h in headers],
        rows=np.concatenate([part.raw.rows for part in parts]),
        encoding_guessed=any(part.raw.encoding_guessed for part in parts),
        files=[part.name for part in parts],
        file_numbers=np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
    )
    table = Table(raw, first.source, first.section, first.notes, name)
    table.origin = origin
    return table
