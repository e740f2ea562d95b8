"""Paths and URLs: finding, reading and fingerprinting the files that a job names."""

import bz2
import glob
import gzip
import hashlib
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self

import fsspec

from agriscale.data.limits import MEGABYTE, Limits
from agriscale.errors import InputError, some

ZIP_SIGNATURE = b"PK\x03\x04"
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGED = (
    *(OSError, EOFError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)
_PROTOCOLS = (
    "s3",
    "s3a",
    "gs",
    "gcs",
    "az",
    "abfs",
    "abfss",
    "https",
    "http",
    "ftp",
    "file",
    "memory",
)
_KEPT_WHILE_COUNTING = 64 * MEGABYTE


class Location(str):
    """A path or URL with what it takes to open it. Any function here takes a plain path too."""

    options: Mapping[str, Any]
    limits: Limits

    def __new__(
        cls, path: str, options: Mapping[str, Any] | None = None, limits: Limits | None = None
    ) -> Self:
        location = super().__new__(cls, path)
        location.options, location.limits = options or {}, limits or Limits()
        return location

    def __repr__(self) -> str:
        return repr(without_secrets(str(self)))


def beside(path: str, other: str) -> Location:
    """Another file, opened as `path` is."""
    return Location(other, options_of(path), limits_of(path))


def options_of(path: str) -> dict[str, Any]:
    return dict(path.options) if isinstance(path, Location) and is_url(path) else {}


def limits_of(path: str) -> Limits:
    return path.limits if isinstance(path, Location) else Limits()


def is_url(path: str) -> bool:
    return "://" in path


def resolve(path: str, folder: Path) -> str:
    """A URL as it is; any other path made absolute from `folder`."""
    return path if is_url(path) else str((folder / Path(path).expanduser()).resolve())


def without_secrets(path: str) -> str:
    """A URL less its user, password and query, any of which may be a credential."""
    if not is_url(path):
        return str(path)
    return re.sub(r"(?<=://)[^/]*@", "", re.sub(r"\?[^?]*=.*$", "", str(path)))


def safe_reason(error: BaseException, path: str) -> str:
    """What a library said of a file, less anything that could be a credential."""
    reason = str(error).replace(path, without_secrets(path))
    secrets = list(_texts(options_of(path)))
    if is_url(path):
        secrets += re.findall(r"[?&][^=&]*=([^&]+)", path) + re.findall(r"://[^/:]*:([^/]+)@", path)
        reason = re.sub(r"\?\S*=\S*", "", reason)
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        reason = reason.replace(secret, "...")
    return reason[:300] or type(error).__name__


def short_name(path: str) -> str:
    """What messages call a file."""
    return without_secrets(path).rstrip("/").replace("\\", "/").rsplit("/", 1)[-1]


def file_system(path: str) -> tuple[Any, str]:
    if not is_url(path):
        return fsspec.filesystem("file"), str(Path(path).absolute())
    # Some of fsspec's other protocols, and its chains of them, run code or read pickles.
    if path.partition("://")[0].casefold() not in _PROTOCOLS or "::" in re.sub(
        r"\[.*?\]", "", path
    ):
        raise InputError(
            f"{without_secrets(path)} is not a kind of URL that is read. Give a path, or a plain "
            f"URL of one of: {', '.join(_PROTOCOLS)}."
        )
    with _reading(path):
        system, inner = fsspec.core.url_to_fs(str(path), **options_of(path))
        system.invalidate_cache()  # a worker outlives a run, and the files change between runs
        return system, inner


def expand(pattern: str) -> list[str]:
    """The existing paths that a path or a glob names, in order."""
    with _reading(pattern):
        system, inner = file_system(pattern)
        if system.exists(inner):
            return [pattern]
        found = sorted(system.glob(inner)) if glob.has_magic(inner) else []
        if not found:
            if is_url(pattern) and not glob.has_magic(inner):
                system.info(inner)  # `exists` hides a refusal, and this reports it
            raise FileNotFoundError
        return [
            beside(pattern, system.unstrip_protocol(p) if is_url(pattern) else p) for p in found
        ]


def only_file(pattern: str) -> str:
    """The one file that a path names."""
    first, *others = expand(pattern)
    if others:
        raise InputError(
            f"{short_name(pattern)} matches {some(map(short_name, [first, *others]))}. Name one "
            "file in its `path`."
        )
    return first


def is_folder(path: str) -> bool:
    with _reading(path):
        system, inner = file_system(path)
        return bool(system.isdir(inner))


def first_bytes(path: str, count: int) -> bytes:
    with opened(path) as file:
        return file.read(count)


@contextmanager
def local_copy(path: str, companions: Iterable[str] = ()) -> Iterator[str]:
    """A path on this machine, for libraries that cannot read a URL.

    `companions` are the suffixes of files of the same name that must come along if they exist.
    """
    if not is_url(path):
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="agriscale-") as folder:
        copy = Path(folder) / f"copy{Path(short_name(path)).suffix}"
        with _reading(path):
            system, inner = file_system(path)
            system.get_file(inner, str(copy))
            for suffix in companions:
                if system.exists(companion := inner.removesuffix(copy.suffix) + suffix):
                    system.get_file(companion, str(copy.with_suffix(suffix)))
        yield str(copy)


def read_bytes(path: str) -> bytes:
    """A file's content, unpacked if it is gzip, bzip2, xz or a zip of one table.

    A workbook stays packed. Past the limit on a table's size nothing is kept in memory.
    """
    name, limits = short_name(path), limits_of(path)
    with opened(path) as file:
        limits.check_table(name, getattr(file, "size", None) or 0)
        content = file.read(int(limits.table_mb * MEGABYTE) + 1) if is_url(path) else file.read()
    limits.check_table(name, len(content))
    with unpacking(name):
        if content.startswith(ZIP_SIGNATURE):
            return _from_zip(content, name, limits)
        for signature, unpack in _UNPACKERS.items():
            if content.startswith(signature):
                stream = unpack(io.BytesIO(content))
                start = stream.read(_KEPT_WHILE_COUNTING)
                size = len(start)
                while block := stream.read(4 * MEGABYTE):
                    limits.check_table(name, size := size + len(block), so_far=True)
                limits.check_table(name, size)
                return start if size == len(start) else unpack(io.BytesIO(content)).read()
    return content


def zip_members(archive: zipfile.ZipFile, name: str, limits: Limits) -> list[str]:
    """The files in an archive whose unpacked size is within the limit."""
    limits.check_table(name, sum(member.file_size for member in archive.infolist()))
    return [member for member in archive.namelist() if not re.search(r"/$|^__MACOSX/", member)]


def fingerprint(path: str, *, by_content: bool = True) -> dict[str, Any]:
    """A SHA-256 of a file, or of the names, sizes and times of files too large to read twice."""
    digest, size = hashlib.sha256(), 0
    if by_content:
        with opened(path) as file:
            while block := file.read(1 << 20):
                digest.update(block)
                size += len(block)
    else:
        for part in expand(path):
            system, inner = file_system(part)
            with _reading(part):
                listing = system.find(inner, detail=True)
            for name, info in sorted(listing.items()):
                changed = info.get("ETag") or info.get("mtime") or info.get("LastModified")
                size += (length := info.get("size") or 0)
                digest.update(f"{name.removeprefix(inner)} {length} {changed}\n".encode())
    return {
        "path": without_secrets(path),
        "bytes": size,
        "sha256": digest.hexdigest(),
        "of": "content" if by_content else "listing",
    }


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    with _reading(path):
        system, inner = file_system(path)
        with system.open(inner, "rb") as file:
            yield file


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(
            f"{name} is damaged or cut short ({str(error)[:200]}). Download or save it again."
        ) from None


def _from_zip(content: bytes, name: str, limits: Limits) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = zip_members(archive, name, limits)
    if "[Content_Types].xml" in members:
        return content
    # FAOSTAT's bulk downloads pack their code lists with the table.
    tables = [m for m in members if re.search(r"_All_Data(_\(Normalized\))?\.csv$", m)] or members
    if len(tables) != 1:
        raise InputError(
            f"{name} holds {some(members) or 'nothing'}. Unpack it, and name one file."
        )
    with archive.open(tables[0]) as member:  # in blocks, since the stated size may be untrue
        return b"".join(iter(lambda: member.read(4 * MEGABYTE), b""))


def _texts(options: Any) -> Iterator[str]:
    if isinstance(options, Mapping | list):
        for item in options.values() if isinstance(options, Mapping) else options:
            yield from _texts(item)
    elif not isinstance(options, bool) and len(str(options)) > 3:
        yield str(options)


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
    except Exception as error:  # each remote store's client has errors of its own
        if not (is_url(path) or isinstance(error, OSError | ValueError)):
            raise
        keys = "`path` and `storage_options`" if is_url(path) else "`path`"
        raise InputError(
            f"{shown} cannot be read: {safe_reason(error, path)}. Check its {keys}."
        ) from None
