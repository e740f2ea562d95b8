"""Wide and stacked tables, brought to a row for each region and time."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from agriscale.data.delimited import plain_name
from agriscale.data.files import short_name
from agriscale.data.tables import cells
from agriscale.data.tables.table import (
    DATE_NAMES,
    DAY_NAMES,
    DAY_OF_YEAR_NAMES,
    MONTH_NAMES,
    REGION_NAMES,
    YEAR_NAMES,
    Table,
)
from agriscale.errors import InputError, some

_LABEL_NAMES = ("variable", "element", "parameter", "indicator", "measure")
_TIME_NAMES = (*YEAR_NAMES, *DATE_NAMES, *MONTH_NAMES, *DAY_NAMES, *DAY_OF_YEAR_NAMES)
_SUMMARIES = ("ann", "annual", "total", "sum", "mean", "average", "")
_YEAR_COLUMN = re.compile(r"(\D*)((?:1[6-9]|2[0-2])\d\d)(?:\.0)?(\D*)")
_DAY_COLUMN = re.compile(r"(?:d|day)?_?(\d\d?)")
_DATE_COLUMN = re.compile(r"\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_MOST_LABELS = 200

# For each new column, the old column that holds it under each label.
Groups = Mapping[str, Mapping[str, str]]


def lengthen(table: Table) -> None:
    """Stack the columns of a table that has one for each year, month, day, date or region."""
    source = table.source
    if source.layout == "long":
        return
    named = [getattr(source, key, None) for key in ("year", "date", "month", "day")]
    times = {plain_name(name) for name in (*named, *_TIME_NAMES) if name}
    present = times & set(map(plain_name, table.headers))
    plain = {header: plain_name(header) for header in table.headers}

    if source.layout == "regions-across" or _has_regions_across(table, times):
        across = {
            h: h for h in table.headers if plain[h] not in (*times, *_SUMMARIES, *_LABEL_NAMES)
        }
        return _stack(table, "region", {"": across})
    if not present - {*MONTH_NAMES, *DAY_NAMES}:
        years: dict[str, dict[str, str]] = defaultdict(dict)
        for header in table.headers:
            if match := _YEAR_COLUMN.fullmatch(header):
                stem = re.sub(r"^(y|x|yr|year)(_|$)", "", plain_name(f"{match[1]}_{match[3]}"))
                _add(years[stem], match[2], header, table)
        if any(len(group) > 1 for group in years.values()):
            return _stack(table, named[0] or "year", years)
        if len(dates := {h: h for h in table.headers if _DATE_COLUMN.fullmatch(h)}) > 1:
            return _stack(table, "date", {"": dates})
    elif not present & {*MONTH_NAMES, *DATE_NAMES}:
        months: dict[str, str] = {}
        for header in table.headers:
            if month := cells.MONTH_NAMES.get(plain[header]):
                _add(months, str(month), header, table)
        if len(months) > 1:
            return _stack(table, "month", {"": months})
    elif not present & set(DAY_NAMES):
        days = {m[1]: h for h in table.headers if (m := _DAY_COLUMN.fullmatch(plain[h]))}
        if sorted(map(int, days)) == list(range(1, 32)):
            _stack(table, "day", {"": days})
            values, codes = table.distinct(table.headers[-1])
            table.keep(~cells.is_missing(values, ())[codes])
    return None


def label_column(table: Table) -> str | None:
    """The column that says what each record's value is, in a table that stacks its variables."""
    return table.find("where", None, _LABEL_NAMES)


def unstack(table: Table, label: str, value: str, unit: str | None = None) -> list[str]:
    """Add a column for each label, empty in the records of the others. Returns their names."""
    texts, codes = table.labels(label) if not table.raw.encoding_guessed else table.distinct(label)
    numbers = [number for number in np.unique(codes) if texts[number]]
    if len(numbers) > _MOST_LABELS:
        raise InputError(
            f"{table.name} has {len(numbers):,} kinds of {label}: {some(texts)}. Pick those that "
            f"are needed with {table.section}.where."
        )
    values, units = table.column(value), table.distinct(unit) if unit else None
    table.source.location.limits.check_table(table.name, 4 * len(numbers) * len(table))
    for number in numbers:
        own = codes == number
        table.put(texts[number], pc.if_else(own, values, pa.scalar(None, values.type)))
        if units and (stated := set(units[0].iloc[np.unique(units[1][own])]) - {""}):
            if len(stated) > 1:
                raise InputError(
                    f"{table.name} gives {texts[number]} in {some(sorted(stated))}. Convert it to "
                    f"one unit, or pick one with {table.section}.where."
                )
            table.origin.units[texts[number]] = stated.pop()
    return [texts[number] for number in numbers]


def joined(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Columns end to end, as text unless they are all of one type or all numbers."""
    types = {column.type for column in columns} - {pa.null()}
    numeric = all(pa.types.is_floating(kind) or pa.types.is_integer(kind) for kind in types)
    kind = types.pop() if len(types) == 1 else pa.float64() if numeric else pa.string()
    chunks = [chunk for column in columns for chunk in column.cast(kind, safe=False).chunks]
    return pa.chunked_array(chunks, kind)


def _has_regions_across(table: Table, times: set[str]) -> bool:
    """Whether the columns beside the time are region codes, or else are all yields."""
    others = [h for h in table.headers if plain_name(h) not in (*times, *_SUMMARIES)]
    if len(others) < 2 or not times & set(map(plain_name, table.headers)):
        return False
    if getattr(table.source, "region", None) or table.find("region", None, REGION_NAMES):
        return False
    if all(re.fullmatch(r"\d{3,}", header) for header in others):
        return not all(_YEAR_COLUMN.fullmatch(header) for header in others)
    words = {word for header in others for word in plain_name(header).split("_")}
    return (
        table.section == "yields"
        and not (getattr(table.source, "value", None) or getattr(table.source, "area", None))
        and not words & {"yield", "yields", "value", "area", "acres", "production", "price"}
        and len(others) > 2
        and all(table.holds_numbers(h) and not re.search("code|id$", h, re.I) for h in others)
    )


def _add(group: dict[str, str], label: str, header: str, table: Table) -> None:
    if label in group:
        raise InputError(f"{table.name} has both {group[label]!r} and {header!r}. Remove one.")
    group[label] = header


def _stack(table: Table, key: str, groups: Groups) -> None:
    raw, labels = table.raw, list(dict.fromkeys(label for g in groups.values() for label in g))
    across = {header for group in groups.values() for header in group.values()}
    if not labels:
        raise InputError(f"{table.name} has no column for a region. Remove {table.section}.layout.")
    if twice := [header for header in across if raw.headers.count(header) > 1]:
        raise InputError(f"{table.name} has two columns called {twice[0]!r}. Remove one.")
    name = "value" if label_column(table) else table.source.value_name
    if name is None and "" in groups:
        raise InputError(
            f"{table.name} has a column for each {key}, and does not say what they hold. Name it, "
            'as in `variables = ["precip_mm"]`.'
        )
    kept = [
        n for n, h in enumerate(raw.headers) if h not in across and plain_name(h) not in _SUMMARIES
    ]
    columns = [raw.columns[number] for number in kept]
    size = len(table) * 8 * (len(groups) + 2) + sum(column.nbytes for column in columns)
    table.source.location.limits.check_table(table.name, size * len(labels))

    empty = pa.chunked_array([pa.nulls(len(table))])
    columns = [joined([column] * len(labels)) for column in columns]
    columns.append(
        pa.chunked_array([pa.array(labels).take(np.repeat(np.arange(len(labels)), len(table)))])
    )
    for group in groups.values():
        columns.append(joined([table.column(group[k]) if k in group else empty for k in labels]))
    headers = [*(raw.headers[n] for n in kept), key, *(stem or str(name) for stem in groups)]
    table.raw = replace(raw, headers=headers, columns=columns, rows=np.tile(raw.rows, len(labels)))
    if not table.origin.agency:
        table.notes.say(
            f"{short_name(table.source.path)}: wide, with a column for each {key}. If it is not, "
            "set "
            f'{table.section}.layout = "long".'
        )
