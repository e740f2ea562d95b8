"""Parquet files, read a column at a time and only when it is asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from agriscale.arrays import Floats, Ints, Mask
from agriscale.data import files
from agriscale.data.delimited import RawTable
from agriscale.errors import InputError

SIGNATURE = b"PAR1"
_ROWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class StoredColumns(Sequence[pa.ChunkedArray]):
    path: str
    schema: pa.Schema
    n_rows: int
    kept: Ints | None = None

    def __len__(self) -> int:
        return len(self.schema)

    def __getitem__(self, number: Any) -> pa.ChunkedArray:
        name = self.schema.names[number]
        # As a dictionary, a long text that is repeated in every row is held once.
        with open_parquet(self.path, read_dictionary=[name]) as file:
            batches = file.iter_batches(_ROWS_AT_ONCE, columns=[name], use_threads=False)
            column = pa.chunked_array([batch.column(0) for batch in batches])
            column.validate(full=True)
            if len(column) != self.n_rows:
                raise ValueError("its columns differ in length")
        pa.default_memory_pool().release_unused()
        return column if self.kept is None else column.take(self.kept)

    def numbers(self, number: int) -> Floats | None:
        """A column of numbers, without ever holding it twice; None for any other column."""
        field = self.schema.field(number)
        if not (pa.types.is_floating(field.type) or pa.types.is_integer(field.type)):
            return None
        values, filled = np.empty(self.n_rows), 0
        with open_parquet(self.path, buffer_size=1 << 20) as file:
            for batch in file.iter_batches(_ROWS_AT_ONCE, columns=[field.name], use_threads=False):
                values[filled : filled + len(batch)] = batch.column(0).to_numpy(
                    zero_copy_only=False
                )
                filled += len(batch)
            if filled != self.n_rows:
                raise ValueError("its columns differ in length")
        pa.default_memory_pool().release_unused()
        return values if self.kept is None else values[self.kept]

    def filter(self, rows: Mask) -> "StoredColumns":
        return replace(self, kept=np.flatnonzero(rows) if self.kept is None else self.kept[rows])


def read_parquet(path: str) -> tuple[RawTable, int]:
    """The table, and its unpacked size."""
    with open_parquet(path) as file:
        schema, n_rows, size = file.schema_arrow, file.metadata.num_rows, unpacked_size(file)
        if n_rows < 0:
            raise ValueError("its count of rows is negative")
        files.limits_of(path).check_table(files.short_name(path), size)
        rows: Any = np.arange(1, n_rows + 1, dtype=np.int32)
        return RawTable(schema.names, StoredColumns(path, schema, n_rows), rows), size


def unpacked_size(file: pq.ParquetFile) -> int:
    about = file.metadata
    stored = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    return int(max(stored, 8 * about.num_rows * about.num_columns))


@contextmanager
def open_parquet(path: str, **options: Any) -> Iterator[pq.ParquetFile]:
    with files.opened(path) as stream:
        try:
            yield pq.ParquetFile(stream, pre_buffer=False, **options)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{files.short_name(path)} is damaged Parquet ({files.safe_reason(error, path)}). "
                "Save it again."
            ) from None
