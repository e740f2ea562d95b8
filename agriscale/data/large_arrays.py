"""Arrays too large for the client, which workers write to a Zarr store in blocks of rows."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any
from uuid import uuid4

import numpy as np
import zarr

from agriscale.arrays import Floats
from agriscale.data.blocks import Blocks
from agriscale.data.storage import Place
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, RunError

_VALUES_AT_ONCE = 5_000_000
_VISIT = "visit"


@dataclass(frozen=True)
class LargeArrays:
    """Arrays of one shape. Without a `store` they are in the client's `memory`.

    Every chunk lies within one block of rows, and so has one writer. A worker that cannot reach
    the store, as when it is a folder on the client's disk, leaves the writing to the client.
    """

    shape: tuple[int, int]
    store: Place | None
    blocks: Blocks
    token: str
    memory: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def create(
        cls,
        store: Place | None,
        blocks: Blocks,
        names: Sequence[str],
        sizes: Mapping[str, int],
        rows_in_block: int,
    ) -> "LargeArrays":
        """What an earlier try wrote to the same arrays stays."""
        n_rows, n_columns = sizes.values()
        arrays = cls((n_rows, n_columns), store, blocks, uuid4().hex)
        if store is None:
            return replace(arrays, memory={name: np.empty(arrays.shape) for name in names})
        with store.explaining_failures():
            for name in names:
                metadata: dict[str, Any] = {}  # made aside, since making it in place erases chunks
                zarr.create_array(
                    metadata,
                    shape=arrays.shape,
                    chunks=(rows_in_block, len(arrays.column_blocks()[0])),
                    dtype="f8",
                    fill_value=np.nan,
                    zarr_format=2,
                    attributes={"_ARRAY_DIMENSIONS": list(sizes)},
                )
                for key, content in metadata.items():
                    (store / name / key).write(content.to_bytes())
        blocks.save(_VISIT, arrays.token)
        return arrays

    def for_workers(self) -> "LargeArrays":
        return replace(self, memory={})

    def is_reachable(self) -> bool:
        """False too for the tasks of an earlier try, which must write no more."""
        with suppress(OSError, InputError, RunError):
            return self.store is not None and self.blocks.load(_VISIT) == self.token
        return False

    def column_blocks(self) -> list[range]:
        """Columns that can be held in memory together, with all their rows."""
        n_rows, n_columns = self.shape
        width = max(_VALUES_AT_ONCE // n_rows, 64)
        return [range(at, min(at + width, n_columns)) for at in range(0, n_columns, width)]

    def write(self, rows: range, values: Mapping[str, Floats]) -> None:
        for name, block in values.items():
            with self._opened(name, "r+") as array:
                array[rows.start : rows.stop] = block

    def read(self, name: str, rows: range | None = None, columns: range | None = None) -> Floats:
        where = tuple(
            slice(part.start, part.stop) if part else slice(None) for part in (rows, columns)
        )
        with self._opened(name, "r") as array:
            return np.asarray(array[where])

    def map(
        self,
        engine: Engine,
        label: str,
        function: Callable[..., Any],
        items: Sequence[Any],
        *shared: Any,
    ) -> Iterator[Any]:
        """``function(item, self, *shared)`` on the workers; or here, for those who cannot reach."""
        found: Any = [None] * len(items)
        if self.store is not None:
            found = engine.map(label, _if_reachable, items, _Call(function, self, shared))
        for item, result in zip(items, found, strict=True):
            yield function(item, self, *shared) if result is None else result

    @contextmanager
    def _opened(self, name: str, mode: Any) -> Iterator[Any]:
        if self.store is None:
            yield self.memory[name]
            return
        with self.store.explaining_failures():
            yield zarr.open_array(self.store.zarr_store(), path=name, mode=mode, zarr_format=2)


def checksum(blocks: Sequence[Floats]) -> list[int]:
    # NaN has many bit patterns, and a chunk of nothing else is not stored.
    return [zlib.crc32(np.where(np.isnan(block), np.nan, block).tobytes()) for block in blocks]


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arrays: LargeArrays
    shared: tuple[Any, ...]


def _if_reachable(item: Any, call: _Call) -> Any:
    return call.function(item, call.arrays, *call.shared) if call.arrays.is_reachable() else None
