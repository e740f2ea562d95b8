"""Finished parts of a run, kept as plain data so that a run that is cut short can resume."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from agriscale.data.storage import Place


@dataclass(frozen=True)
class Blocks:
    """Named mappings of arrays and JSON values. Without a folder nothing is kept."""

    folder: Place | None = None

    def __truediv__(self, name: str) -> "Blocks":
        return Blocks(self.folder and self.folder / name)

    def names(self) -> set[str]:
        return {name.removesuffix(".npz") for name in self.folder.names()} if self.folder else set()

    def save(self, name: str, block: Any) -> None:
        """A dataclass is kept as the mapping of its fields."""
        if self.folder is None:
            return
        arrays: dict[str, Any] = {}
        outline = json.dumps(_outline(block, arrays)).encode()
        np.savez(stream := io.BytesIO(), outline=np.frombuffer(outline, np.uint8), **arrays)
        with self.folder.explaining_failures():
            (self.folder / f"{name}.npz").write(stream.getvalue())

    def discard(self, name: str) -> None:
        if self.folder:
            (self.folder / f"{name}.npz").remove()

    def load(self, name: str) -> Any:
        """None if the block is absent or damaged."""
        content = self.folder and (self.folder / f"{name}.npz").read()
        if not content:
            return None
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                return _restored(json.loads(arrays["outline"].tobytes()), arrays)
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
            return None


def _outline(value: Any, arrays: dict[str, Any]) -> Any:
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, np.ndarray) and value.ndim:
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, dict):  # as pairs, since keys may be numbers
        return {"pairs": [[key, _outline(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_outline(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic | np.ndarray) else value


def _restored(outline: Any, arrays: Any) -> Any:
    if isinstance(outline, list):
        return [_restored(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    return {key: _restored(item, arrays) for key, item in outline["pairs"]}
