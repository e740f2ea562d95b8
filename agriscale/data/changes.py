"""Telling whether a job's input files have changed."""

from collections.abc import Iterable
from hashlib import sha256
from pathlib import PurePosixPath
from typing import Any
from uuid import uuid4

from agriscale.data import files

_HASHED_BYTES = 256_000_000
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg", ".hdr", ".tfw")
_STAMPS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


def digest_of_inputs(locations: Iterable[str], *, by_content: bool) -> str:
    """A digest of the files' names, sizes and times of change, or of their content.

    Even `by_content`, a store or a large file is known by its listing, and is not read twice.
    """
    digest = sha256()
    for location in locations:
        parts = [part for match in files.expand(location) for part in _with_sidecars(match)]
        listings = {part: _listing(part) for part in parts}
        size = sum(info.get("size") or 0 for found in listings.values() for info in found.values())
        for part, found in listings.items():
            if by_content and size <= _HASHED_BYTES and not files.is_folder(part):
                marks = [files.short_name(part), files.fingerprint(part)["sha256"]]
            else:
                marks = [_mark(name, info, by_content) for name, info in sorted(found.items())]
            digest.update(repr(marks).encode())
    return digest.hexdigest()


def _with_sidecars(path: str) -> list[str]:
    suffix = PurePosixPath(path).suffix
    if suffix.lower() not in (".shp", ".bil", ".tif", ".tiff"):
        return [path]
    system, inner = files.file_system(path)
    endings = [*_SIDECARS, *map(str.upper, _SIDECARS), f"{suffix}.aux.xml"]
    present = [ending for ending in endings if system.exists(inner.removesuffix(suffix) + ending)]
    return [path, *(files.beside(path, path.removesuffix(suffix) + ending) for ending in present)]


def _listing(path: str) -> dict[str, dict[str, Any]]:
    system, inner = files.file_system(path)
    if not files.is_folder(path):
        return {inner: system.info(inner)}
    return dict(system.find(inner, detail=True))


def _mark(name: str, info: dict[str, Any], must_tell: bool) -> str:
    """With `must_tell`, a file that gives no sign of change counts as changed."""
    stamps = [info[key] for key in _STAMPS if info.get(key)]
    return f"{name} {info.get('size')} {stamps or (must_tell and uuid4())}"
