"""A user's table: find its columns, and give them as ids, numbers or dates."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data.delimited import NUMBER_OR_DATE, RawTable, plain_name
from agriscale.data.files import short_name
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key, restore_fips, spellings, tidy_id
from agriscale.data.settings import TableSource
from agriscale.data.tables import cells
from agriscale.data.tables.parquet import StoredColumns
from agriscale.errors import InputError, did_you_mean, some

# Plain names by which a column is found without help, best first.
STATION_NAMES = ("station", "station_id", "station_name", "site", "location")
REGION_NAMES = (
    *("region", "region_id", "fips", "county_fips", "fips_code", "geoid", "id", "county"),
    *(
        "district",
        "zone",
        "municipality",
        *STATION_NAMES,
        "climdiv",
        "province",
        "state",
        "country",
    ),
)
LATITUDE_NAMES, LONGITUDE_NAMES = (
    ("lat", "latitude", "intptlat"),
    ("lon", "long", "lng", "longitude", "intptlong"),
)
YEAR_NAMES = ("year", "harvest_year", "crop_year", "yr")
DATE_NAMES = ("date", "time", "datetime", "date_time", "timestamp", "year_month")
MONTH_NAMES, DAY_NAMES = ("month", "mon", "mo"), ("day", "dy")
DAY_OF_YEAR_NAMES = ("doy", "yday", "day_of_year")


@dataclass
class Origin:
    """What a file's layout says of its columns, beyond their names."""

    agency: str | None = None
    places: str | None = None  # what the regions are: stations, points, divisions, states
    variables: list[str] = field(default_factory=list)  # the weather that it offers unasked
    units: dict[str, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # from the file's own plain names
    groups_thousands: bool = False  # so that 8,600 is never a decimal
    advice: str = ""  # for when a column is not found
    counts: Counter[str] = field(default_factory=Counter)  # of what was left out or changed


class Table:
    """A table that knows its file, so that every complaint names the place and the cure."""

    def __init__(
        self, raw: RawTable, source: TableSource, section: str, notes: Notes, name: str
    ) -> None:
        headers = [" ".join(unicodedata.normalize("NFKC", each).split()) for each in raw.headers]
        self.raw = replace(raw, headers=headers)
        self.source, self.section, self.notes, self.name = source, section, notes, name
        self.origin = Origin()
        self.missing = list(source.missing)  # an agency adds its own codes

    def __len__(self) -> int:
        return len(self.raw.rows)

    @property
    def headers(self) -> list[str]:
        return self.raw.headers

    def has(self, *plain_names: str) -> bool:
        return set(plain_names) <= set(map(plain_name, self.headers))

    def find(self, key: str, named: str | None, guesses: Iterable[str] = ()) -> str | None:
        """The column that the job names under `key`, or else the first guess that is there."""
        for wanted in [named] if named is not None else guesses:
            plain = plain_name(wanted)
            matches = [header for header in self.headers if header == wanted] or [
                header for header in self.headers if plain_name(header) == plain
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self.name} has {len(matches)} columns called {wanted!r}. Rename all but one."
                )
            if matches or plain in self.origin.aliases:
                return matches[0] if matches else self.origin.aliases[plain]
        if named is not None:
            raise InputError(
                f"{self.name} has no column {named!r}, which {self.section}.{key} names."
                f"{did_you_mean(named, self.headers)} {self.on_offer()}"
            )
        return None

    def on_offer(self) -> str:
        listed = some((header[:70] for header in self.headers), 20)
        return self.origin.advice or f"Its columns are: {listed}."

    def require(self, key: str, named: str | None, guesses: Iterable[str] = ()) -> str:
        if (column := self.find(key, named, guesses)) is None:
            raise InputError(
                f"{self.name} has no column that is plainly the {key}. Name it with "
                f"{self.section}.{key}. {self.on_offer()}"
            )
        return column

    def column(self, header: str) -> pa.ChunkedArray:
        return self.raw.columns[self.headers.index(header)]

    def put(self, header: str, values: object, instead_of: Iterable[str | None] = ()) -> None:
        """Add a column, or one value for all records. Those that it replaces become aliases."""
        if isinstance(values, str):
            codes = np.zeros(len(self), np.int32)
            values = pa.DictionaryArray.from_arrays(codes, pa.array([values]))
        elif isinstance(values, float):
            values = np.full(len(self), values)
        replaced = [plain_name(name) for name in instead_of if name]
        self.origin.aliases |= dict.fromkeys(replaced, header)
        self.drop([plain_name(header), *replaced])
        added = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
        self.raw = replace(
            self.raw, headers=[*self.headers, header], columns=[*self.raw.columns, added]
        )

    def drop(self, plain_names: Sequence[str]) -> None:
        kept = [n for n, header in enumerate(self.headers) if plain_name(header) not in plain_names]
        headers, columns = [self.headers[n] for n in kept], [self.raw.columns[n] for n in kept]
        self.raw = replace(self.raw, headers=headers, columns=columns)

    def keep(self, rows: Mask, why_not: str | None = None) -> None:
        """Drop the other records. `why_not` describes them to the user."""
        if rows.all():
            return
        if why_not:
            self.origin.counts[f"rows left out as {why_not}"] += int(np.count_nonzero(~rows))
            if not rows.any():
                raise InputError(f"{self.name} has nothing but {why_not}. Name another file.")
        raw = self.raw
        columns = (
            raw.columns.filter(rows)
            if isinstance(raw.columns, StoredColumns)
            else [column.filter(pa.array(rows)) for column in raw.columns]
        )
        numbers = None if raw.file_numbers is None else raw.file_numbers[rows]
        self.raw = replace(raw, columns=columns, rows=raw.rows[rows], file_numbers=numbers)

    def place(self, *records: int) -> str:
        """Where one record is, or two: 'yields.csv, rows 2 and 6'."""
        numbers = self.raw.file_numbers
        names = [self.name if numbers is None else self.raw.files[numbers[n]] for n in records]
        rows = [str(self.raw.rows[record]) for record in records]
        if len(set(names)) > 1:
            return " and ".join(f"{name}, row {row}" for name, row in zip(names, rows, strict=True))
        return f"{names[0]}, row{'s' * (len(rows) > 1)} {' and '.join(rows)}"

    def fail(self, record: int, column: str, complaint: str) -> InputError:
        texts, codes = self.distinct(column)
        value = texts[codes[record]][:60]
        return InputError(f"{self.place(record)}, column {column!r}: {value!r} {complaint}.")

    def refuse(self, bad: Mask, column: str, complaint: str) -> None:
        if bad.any():
            raise self.fail(int(bad.argmax()), column, complaint)

    def distinct(self, column: str) -> tuple[pd.Series, Ints]:
        """A column's distinct values as trimmed text, and which of them each record has."""
        try:
            encoded = self.column(column).dictionary_encode().unify_dictionaries()
            entries = pc.cast(encoded.chunk(0).dictionary, pa.string())
            entries.validate(full=True)
        except (pa.ArrowException, IndexError):
            raise InputError(
                f"{self.name}, column {column!r} holds neither text nor numbers. Name another."
            ) from None
        indices = [pc.fill_null(c.indices.cast(pa.int32()), len(entries)) for c in encoded.chunks]
        codes, used = pa.chunked_array(indices).to_numpy(), np.zeros(len(entries) + 1, dtype=bool)
        used[codes] = True
        if not used[:-1].all():
            codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
        values = pa.concat_arrays([pc.fill_null(entries, ""), pa.array([""])]).filter(used)
        values = pc.utf8_trim(values, " \t\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}")
        # Spreadsheets keep text from turning into a number by writing it as ="01001" or '01001.
        values = pc.replace_substring_regex(values, r"""^(?:=?"(.*)"|'(\d+))$""", r"\1\2")
        return pd.Series(values.to_pylist(), dtype="string[pyarrow]"), codes

    def texts(self, column: str) -> np.ndarray:
        """Each record's text, in capitals, for an agency's codes and flags."""
        values, codes = self.distinct(self.require(column, column))
        return values.str.upper().to_numpy(dtype=object)[codes]

    def ids(self, column: str) -> tuple[list[str], Ints]:
        """The distinct regions, and which of them each record has."""
        values, codes = self._text(column)
        texts = restore_fips([tidy_id(value) for value in values], column)
        blank = np.array([not text for text in texts], dtype=bool)
        self.refuse(blank[codes], column, "leaves the region blank. Fill it in, or remove the row")
        chosen = spellings(texts)
        number = {key: position for position, key in enumerate(chosen)}
        numbers: Any = np.array([number[id_key(text)] for text in texts], dtype=np.int32)
        return list(chosen.values()), numbers[codes]

    def labels(self, column: str) -> tuple[np.ndarray, Ints]:
        """As `distinct`, with one spelling for texts that differ only in case or spaces."""
        values, codes = self._text(column)
        texts = [" ".join(value.split()) for value in values]
        chosen: dict[str, int] = {}
        first = np.array([chosen.setdefault(text.casefold(), n) for n, text in enumerate(texts)])
        return np.array(texts, dtype=object), first[codes]

    def numbers(self, column: str) -> Floats:
        """NaN where a value is missing."""
        columns, number = self.raw.columns, self.headers.index(column)
        if isinstance(columns, StoredColumns) and (stored := columns.numbers(number)) is not None:
            numbers = stored
        elif pa.types.is_floating((data := columns[number]).type) or pa.types.is_integer(data.type):
            parts = [chunk.to_numpy(zero_copy_only=False) for chunk in data.chunks]
            numbers = np.concatenate(parts, dtype=np.float64)
        else:
            numbers = self._parsed(column, lambda texts: self._numbers(texts, column))
            self._count_marks(column)
        self.refuse(np.isinf(numbers), column, "is infinite. Correct it, or leave it empty")
        return mask_missing(numbers, self.missing)

    def whole_numbers(self, column: str, least: int, most: int) -> Ints:
        numbers = self.numbers(column)
        fits = (numbers >= least) & (numbers <= most) & (numbers == np.round(numbers))
        self.refuse(~fits, column, f"is not a whole number from {least} to {most}. Correct it")
        return numbers.astype(np.int64)

    def months(self, column: str) -> Ints:
        values, codes = self.distinct(column)
        named = np.array([cells.MONTH_NAMES.get(value.casefold(), 0) for value in values])
        return named[codes] if named.all() else self.whole_numbers(column, 1, 12)

    def dates(self, column: str, date_format: str | None) -> Ints:
        return self._parsed(column, lambda texts: cells.parse_dates(texts, date_format))

    def holds_numbers(self, column: str) -> bool:
        """Whether most of a column's distinct values begin as numbers do."""
        values = self.distinct(column)[0].head(1000)
        values = values[~cells.is_missing(values, self._marks)]
        return len(values) > 0 and values.str.match(r"\W{0,2}\d").mean() >= 0.5

    def apply_where(self, columns: Iterable[str]) -> None:
        for named in columns:
            wanted = self.source.where[named]
            column = self.require("where", named)
            values, codes = (
                self._text(column) if not str(wanted).isascii() else self.distinct(column)
            )
            keys = [id_key(value) for value in values]
            choices = [str(c) for c in (wanted if isinstance(wanted, list) else [wanted])]
            if absent := [choice for choice in choices if id_key(choice) not in keys]:
                raise InputError(
                    f"{self.name} has no row with {column} = {absent[0]!r}, which "
                    f"{self.section}.where asks for. Its values are: {some(sorted(values), 12)}."
                )
            before = len(self)
            self.keep(np.isin(keys, [id_key(choice) for choice in choices])[codes])
            if not len(self):
                raise InputError(f"{self.section}.where keeps no row of {self.name}. Widen it.")
            self.notes.say(
                f"{self.name}: `where` on {column} keeps {len(self):,} of {before:,} rows."
            )

    def drop_blank_rows(self) -> None:
        """Drop empty rows, and repeats of the header that joining files leaves behind."""
        blank, repeat = np.ones(len(self), dtype=bool), np.ones(len(self), dtype=bool)
        for number, header in enumerate(self.headers):
            if not (blank.any() or repeat.any()):
                return
            column = self.raw.columns[number]
            if pa.types.is_string(column.type):
                text = pc.utf8_trim(column, " \t\ufeff")
                blank &= pc.fill_null(pc.equal(text, ""), True).to_numpy()
                repeat &= pc.fill_null(pc.equal(text, header.strip()), False).to_numpy()
            else:
                blank &= column.is_null().to_numpy()
                repeat[:] = False
        self.keep(~blank & ~repeat)

    def drop_row_of_units(self) -> None:
        """A second row of the header has text where the records have numbers."""
        if len(self) < 2 or self.raw.separator is None:
            return
        pairs = {
            h: [(cell or "").strip() for cell in c[:2].to_pylist()]
            for h, c in zip(self.headers, self.raw.columns, strict=True)
        }
        over_numbers = [
            first for first, second in pairs.values() if NUMBER_OR_DATE.fullmatch(second)
        ]
        if len(over_numbers) < 2 or any(
            NUMBER_OR_DATE.fullmatch(first) for first, _ in pairs.values()
        ):
            return
        blanks = {*cells.MISSING_MARKS, *self._marks}
        if (
            any(text.casefold() not in blanks for text in over_numbers)
            or not pairs[self.headers[0]][0]
        ):
            units = {header: first.strip("()[] ") for header, (first, _) in pairs.items()}
            self.origin.units |= {
                h: unit for h, unit in units.items() if unit.casefold() not in blanks
            }
            self.notes.say(
                f"{short_name(self.source.path)}: the row under the header is taken for units."
            )
            self.keep(np.arange(len(self)) > 0)

    @property
    def _marks(self) -> set[str]:
        return {str(mark).strip().casefold() for mark in self.missing}

    def _count_marks(self, column: str) -> None:
        values, codes = self.distinct(column)
        marks = values.str.casefold()
        counts = [
            f"{int(np.asarray(marks == mark, dtype=bool)[codes].sum()):,} {why} {mark.upper()}"
            for mark, why in cells.NASS_MARKS.items()
            if (marks == mark).any()
        ]
        if counts:
            self.notes.say(f"{self.name}: missing in {column}: {', '.join(counts)}.")

    def _text(self, column: str) -> tuple[pd.Series, Ints]:
        values, codes = self.distinct(column)
        if self.raw.encoding_guessed:
            self.refuse(
                np.array([not value.isascii() for value in values])[codes],
                column,
                "is a guess, since the file is not UTF-8. Save it as UTF-8, or give its "
                '`encoding`, such as "cp1252"',
            )
        return values, codes

    def _parsed(self, column: str, parse: Callable[[pd.Series], np.ndarray]) -> np.ndarray:
        values, codes = self.distinct(column)
        try:
            return parse(values)[codes]
        except cells.BadCell as bad:
            raise self.fail(int(np.argmax(codes == bad.position)), column, bad.cure) from None

    def _numbers(self, texts: pd.Series, column: str) -> Floats:
        missing = cells.is_missing(texts, self._marks)
        marked = np.asarray(texts.str.contains("[.,]"), dtype=bool) & ~missing
        decimal = self.source.decimal or cells.evident_decimal(texts[marked].head(5000))
        if decimal is None and (marked := marked & cells.is_number(texts, ".")).any():
            decimal = self._decimal_of_file(texts, marked)
        if decimal == ",":
            self.notes.say(f"{self.name}: {column} has decimal commas.")
        return cells.parse_numbers(texts, decimal or ".", missing)

    def _decimal_of_file(self, texts: pd.Series, ambiguous: Mask) -> str:
        """Settle 1,234 or 1.234 from the file's other columns, or else from its separator."""
        if self.origin.groups_thousands:
            return (
                "."
                if texts[ambiguous].str.contains(",").any() or self.raw.separator != ";"
                else ","
            )
        strings = (column for column in self.raw.columns if pa.types.is_string(column.type))
        sample = [cell for column in strings for cell in column[:2000].drop_null().to_pylist()]
        if decimal := cells.evident_decimal(pd.Series(sample, dtype="string").str.strip()):
            return decimal
        has_comma = texts[ambiguous].str.contains(",").any()
        if self.raw.separator == "," or not (has_comma or self.raw.separator == ";"):
            return "."
        raise cells.BadCell(
            int(ambiguous.argmax()),
            'could have a decimal mark or a thousands mark. Say which with `decimal = "."` or ","',
        )


def mask_missing(numbers: np.ndarray, marks: Sequence[str | float]) -> np.ndarray:
    """NaN in place of the numbers that a job lists as standing for no value."""
    for mark in marks:
        if not isinstance(mark, str):
            numbers = np.where(np.isclose(numbers, mark, rtol=1e-6, atol=0), np.nan, numbers)
    return numbers
