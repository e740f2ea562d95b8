"""Paths and URLs: finding, reading and fingerprinting the files that a job names."""

import bz2
import glob
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import fsspec

from agriscale.errors import InputError, some

_UNPACKERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def is_url(path: str) -> bool:
    return "://" in path


def resolve(path: str, folder: Path) -> str:
    """A URL as it is; any other path made absolute from `folder`."""
    return path if is_url(path) else str((folder / Path(path).expanduser()).resolve())


def without_secrets(path: str) -> str:
    """A URL less its user, password and query, any of which may be a credential."""
    if not is_url(path):
        return path
    return re.sub(r"(?<=://)[^/]*@", "", re.sub(r"\?[^?]*=.*$", "", path))


def short_name(path: str) -> str:
    """What messages call a file."""
    return without_secrets(path).rstrip("/").replace("\\", "/").rsplit("/", 1)[-1]


def expand(pattern: str) -> list[str]:
    """The existing paths that a path or a glob names, in order."""
    with _reading(pattern):
        system, inner = fsspec.core.url_to_fs(pattern)
        if system.exists(inner):
            return [pattern]
        found = sorted(system.glob(inner)) if glob.has_magic(inner) else []
        if not found:
            raise FileNotFoundError
        return [system.unstrip_protocol(path) if is_url(pattern) else path for path in found]


def is_folder(path: str) -> bool:
    system, inner = fsspec.core.url_to_fs(path)
    return bool(system.isdir(inner))


def first_bytes(path: str, count: int) -> bytes:
    with _open(path) as file:
        return file.read(count)


def local_copy(path: str) -> str:
    """A path on this machine, for libraries that cannot read a URL."""
    with _reading(path):
        return str(fsspec.open_local(f"simplecache::{path}")) if is_url(path) else path


def read_bytes(path: str) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    with _open(path) as file:
        content = file.read()
    try:
        return _unpacked(content, short_name(path)).read()
    except _DAMAGED as error:
        raise InputError(
            f"{short_name(path)} is damaged or cut short ({error}). Download or save it again."
        ) from None


def fingerprint(path: str, *, by_content: bool = True) -> dict[str, Any]:
    """A SHA-256 of a file, or of the names, sizes and times of files too large to read twice."""
    digest, size = hashlib.sha256(), 0
    if by_content:
        with _open(path) as file:
            while block := file.read(1 << 20):
                digest.update(block)
                size += len(block)
    else:
        for part in expand(path):
            system, inner = fsspec.core.url_to_fs(part)
            for name, info in sorted(system.find(inner, detail=True).items()):
                changed = info.get("ETag") or info.get("mtime") or info.get("LastModified")
                digest.update(f"{name.removeprefix(inner)} {info['size']} {changed}\n".encode())
                size += info["size"]
    return {
        "path": without_secrets(path),
        "bytes": size,
        "sha256": digest.hexdigest(),
        "of": "content" if by_content else "listing",
    }


def _unpacked(content: bytes, name: str) -> IO[bytes]:
    stream = io.BytesIO(content)
    for magic, unpack in _UNPACKERS.items():
        if content.startswith(magic):
            return unpack(stream)  # type: ignore[operator]
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        members = [m for m in archive.namelist() if not re.search(r"/$|^__MACOSX/", m)]
        if len(members) != 1:
            raise InputError(f"{name} holds {some(members)}. Unpack it, and name one table.")
        return archive.open(members[0])
    return stream


@contextmanager
def _open(path: str) -> Iterator[IO[bytes]]:
    with _reading(path):
        system, inner = fsspec.core.url_to_fs(path)
        with system.open(inner, "rb") as file:
            yield file


@contextmanager
def _reading(path: str) -> Iterator[None]:
    shown = without_secrets(path)
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(
            f"{shown} does not exist. Correct its `path` in the job file; a relative path starts "
            "from the job file's folder."
        ) from None
    except IsADirectoryError:
        raise InputError(f"{shown} is a folder. Name a file in its `path`.") from None
    except (OSError, ImportError, ValueError) as error:
        reason = str(error).replace(path, shown)
        raise InputError(f"{shown} cannot be read: {reason}. Check its `path`.") from None
