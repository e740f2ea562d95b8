"""The one reader of users' tables: find columns, and give them as ids, numbers or dates."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data import cells, files
from agriscale.data.delimited import RawTable, plain_name, read_delimited
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key, restore_fips, spellings, tidy_id
from agriscale.data.settings import TableSource
from agriscale.errors import InputError, counted, did_you_mean, some

# Plain names by which a column is found without help, best first.
REGION_NAMES = (
    *("region", "region_id", "fips", "county_fips", "fips_code", "geoid", "id"),
    *("county", "district", "zone", "municipality", "station", "station_id", "location"),
)
LATITUDE_NAMES, LONGITUDE_NAMES = ("lat", "latitude"), ("lon", "long", "lng", "longitude")
YEAR_NAMES = ("year", "harvest_year", "crop_year", "yr")


class Table:
    """A table that knows its file, so that every complaint names the place and the cure."""

    def __init__(self, raw: RawTable, source: TableSource, section: str, notes: Notes) -> None:
        self.name, self.section = files.short_name(source.path), section
        self.source, self.notes = source, notes
        self.headers = [" ".join(header.split()) for header in raw.headers]
        self.raw = raw
        self._marks = {str(mark).strip().casefold() for mark in source.missing}

    def __len__(self) -> int:
        return len(self.raw.rows)

    def find(self, key: str, named: str | None, guesses: Iterable[str] = ()) -> str | None:
        """The column that the job names under `key`, or else the first guess that is there."""
        for wanted in [named] if named is not None else guesses:
            matches = [header for header in self.headers if header == wanted] or [
                header for header in self.headers if plain_name(header) == plain_name(wanted)
            ]
            if len(matches) > 1:
                raise InputError(
                    f"{self.name} has {len(matches)} columns called {wanted!r}. Rename all but one."
                )
            if matches:
                return matches[0]
        if named is not None:
            raise InputError(
                f"{self.name} has no column {named!r}, which {self.section}.{key} names."
                f"{did_you_mean(named, self.headers)} Its columns are: {some(self.headers, 20)}."
            )
        return None

    def require(self, key: str, named: str | None, guesses: Iterable[str] = ()) -> str:
        if (column := self.find(key, named, guesses)) is None:
            raise InputError(
                f"{self.name} has no column that is plainly the {key}. Name it with "
                f"{self.section}.{key}. Its columns are: {some(self.headers, 20)}."
            )
        return column

    def keep(self, rows: Mask) -> None:
        if not rows.all():
            columns = [column.filter(pa.array(rows)) for column in self.raw.columns]
            self.raw = replace(self.raw, columns=columns, rows=self.raw.rows[rows])

    def fail(self, record: int, column: str, complaint: str) -> InputError:
        value = str(self._column(column)[record].as_py() or "").strip()[:60]
        return InputError(
            f"{self.name}, row {self.raw.rows[record]}, column {column!r}: {value!r} {complaint}."
        )

    def refuse(self, bad: Mask, column: str, complaint: str) -> None:
        if bad.any():
            raise self.fail(int(bad.argmax()), column, complaint)

    def distinct(self, column: str) -> tuple[pd.Series, Ints]:
        """A column's distinct values as trimmed text, and which of them each record has."""
        try:
            text = pc.fill_null(pc.cast(self._column(column), pa.string()), "")
        except pa.ArrowException:
            raise InputError(
                f"{self.name}, column {column!r} holds neither text nor numbers. Name another."
            ) from None
        encoded = text.combine_chunks().dictionary_encode()
        values = pc.utf8_trim(encoded.dictionary, " \t\n\N{NO-BREAK SPACE}\N{ZERO WIDTH SPACE}")
        # Spreadsheets keep text from turning into a number by writing it as ="01001".
        values = pc.replace_substring_regex(values, r'^=?"(.*)"$', r"\1")
        return pd.Series(values.to_pylist(), dtype="string[pyarrow]"), encoded.indices.to_numpy()

    def ids(self, column: str) -> tuple[list[str], Ints]:
        """The distinct regions, and which of them each record has."""
        values, codes = self._text(column)
        texts = restore_fips([tidy_id(value) for value in values], column)
        blank = np.array([not text for text in texts], dtype=bool)
        self.refuse(blank[codes], column, "leaves the region blank. Fill it in, or remove the row")
        chosen = spellings(texts)
        number = {key: position for position, key in enumerate(chosen)}
        return list(chosen.values()), np.array([number[id_key(text)] for text in texts])[codes]

    def labels(self, column: str) -> tuple[np.ndarray, Ints]:
        """As `distinct`, with one spelling for texts that differ only in case or spaces."""
        values, codes = self._text(column)
        texts = [" ".join(value.split()) for value in values]
        chosen: dict[str, int] = {}
        first = np.array([chosen.setdefault(text.casefold(), n) for n, text in enumerate(texts)])
        return np.array(texts, dtype=object), first[codes]

    def numbers(self, column: str) -> Floats:
        """NaN where a value is missing."""
        data = self._column(column)
        if pa.types.is_floating(data.type) or pa.types.is_integer(data.type):
            numbers = np.array(data.to_numpy(), dtype=np.float64)
        else:
            numbers = self._parsed(column, lambda texts: self._numbers(texts, column))
        self.refuse(np.isinf(numbers), column, "is infinite. Correct it, or leave it empty")
        return mask_missing(numbers, self.source.missing)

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

    def apply_where(self) -> None:
        for named, wanted in self.source.where.items():
            column = self.require("where", named)
            values, codes = self._text(column)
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
        for header, column in zip(self.raw.headers, self.raw.columns, strict=True):
            if not (blank.any() or repeat.any()):
                return
            if pa.types.is_string(column.type):
                text = pc.utf8_trim(column, " \t\ufeff")
                blank &= pc.fill_null(pc.equal(text, ""), True).to_numpy()
                repeat &= pc.fill_null(pc.equal(text, header.strip()), False).to_numpy()
            else:
                blank &= column.is_null().to_numpy()
                repeat[:] = False
        self.keep(~blank & ~repeat)

    def _column(self, column: str) -> pa.ChunkedArray:
        return self.raw.columns[self.headers.index(column)]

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
        strings = [column for column in self.raw.columns if pa.types.is_string(column.type)]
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


def read_table(
    source: TableSource, section: str, notes: Notes, expected: Iterable[str | None]
) -> Table:
    """Open a CSV or Parquet table and apply its `where`. `expected` names help find the header."""
    name, content = files.short_name(source.path), files.read_bytes(source.path)
    notes.inputs.append(files.fingerprint(source.path))
    if content.startswith(b"PAR1"):
        raw = _read_parquet(content, name)
    else:
        names = {plain_name(n) for n in (*expected, *REGION_NAMES, *YEAR_NAMES) if n}
        raw = read_delimited(content, name, source.encoding, names)
    table = Table(raw, source, section, notes)
    table.drop_blank_rows()
    if not len(table):
        raise InputError(f"{name} has no records under its header. Add some.")
    if raw.n_note_rows:
        notes.say(f"{name}: left out {counted(raw.n_note_rows, 'row')} of notes at the end.")
    table.apply_where()
    return table


def _read_parquet(content: bytes, name: str) -> RawTable:
    try:
        table = pq.read_table(io.BytesIO(content))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name} is damaged Parquet ({error}). Save it again.") from None
    return RawTable(table.column_names, table.columns, np.arange(1, table.num_rows + 1))
