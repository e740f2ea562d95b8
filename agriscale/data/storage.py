"""A file or folder that a job writes, on this machine or on object storage."""

import glob
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from agriscale.data import files
from agriscale.errors import InputError, RunError

PARTIAL = ".partial"  # ends the name of a file that is being written, here and in Zarr


@dataclass(frozen=True)
class Place:
    location: files.Location

    @classmethod
    def at(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> "Place":
        text = os.fspath(path).removeprefix("file://")
        if not files.is_url(text):
            text = str(Path(text).expanduser().resolve())
        elif glob.has_magic(text):  # fsspec would take them for a pattern, in deleting too
            raise InputError(
                f"The URL {files.without_secrets(text)} has one of * ? [ in it. Choose a name "
                "without them, and give any credentials in output.storage_options."
            )
        return cls(files.Location(text.rstrip("/") or "/", options))

    def __truediv__(self, name: str) -> "Place":
        return Place(files.beside(self.location, f"{self.location}/{name}"))

    def __str__(self) -> str:
        return files.without_secrets(self.location)

    @property
    def is_remote(self) -> bool:
        return files.is_url(self.location)

    @property
    def path(self) -> Path:
        return Path(str(self.location))

    def exists(self) -> bool:
        if not self.is_remote:
            return os.path.lexists(self.path)
        with self._remote() as (system, inner):
            return bool(system.exists(inner))

    def names(self) -> list[str]:
        """What a folder holds; nothing, if it is no folder."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if not self.is_remote:
                return sorted(entry.name for entry in self.path.iterdir())
            with self._remote() as (system, inner):
                inside = {entry.rstrip("/") for entry in system.ls(inner, detail=False)} - {inner}
                return sorted(entry.rsplit("/", 1)[-1] for entry in inside)
        return []

    def read(self) -> bytes | None:
        with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            if not self.is_remote:
                return self.path.read_bytes()
            with self._remote() as (system, inner):
                return bytes(system.cat_file(inner))
        return None

    def read_json(self) -> dict[str, Any]:
        """Empty unless the file holds a JSON object."""
        try:
            document = json.loads(self.read() or b"")
        except (ValueError, RecursionError):
            return {}
        return document if isinstance(document, dict) else {}

    def write(self, content: bytes) -> None:
        """A reader finds the old content or the new, never a part."""
        if self.is_remote:
            with self._remote() as (system, inner):
                system.pipe_file(inner, content)
            return
        with self.writing() as scratch:
            scratch.write_bytes(content)

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A local file to fill, which becomes this one if the block ends without an error."""
        if self.is_remote:
            with tempfile.TemporaryDirectory(prefix="agriscale-") as folder:
                yield Path(folder, "file")
                with self._remote() as (system, inner):
                    system.put_file(str(Path(folder, "file")), inner)
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        scratch = self.path.with_name(f".{uuid4().hex}{PARTIAL}")
        try:
            yield scratch
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
            scratch.replace(self.path)
        finally:
            scratch.unlink(missing_ok=True)

    def create(self, content: bytes) -> bool:
        """Write the file unless it exists, and say whether it was written."""
        try:
            if self.is_remote:
                with self._remote() as (system, inner):
                    system.pipe_file(inner, content, mode="create")
            else:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self.path.open("xb") as file:
                    file.write(content)
        except FileExistsError:
            return False
        return True

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            if self.is_remote:
                with self._remote() as (system, inner):
                    if found := system.find(inner):
                        system.rm(found)
            elif self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink()

    def put_at(self, target: "Place") -> None:
        """Make `target` what this is: on a disk by renaming, and on object storage by copying."""
        target.remove()
        if not self.is_remote:
            target.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.rename(target.path)
            return
        with self._remote() as (system, inner), target._remote() as (_, other):
            found = system.find(inner)
            system.copy(found, [other + name.removeprefix(inner) for name in found])

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        if not self.is_remote:
            return LocalStore(self.path)
        return FsspecStore.from_url(str(self.location), files.options_of(self.location))

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(error) from None

    @contextmanager
    def _remote(self) -> Iterator[tuple[Any, str]]:
        system, inner = files.file_system(self.location)
        try:
            yield system, inner.rstrip("/")
        except (FileNotFoundError, FileExistsError, RunError):
            raise
        except Exception as error:  # each store's client has errors of its own
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> RunError:
        cure = "Check the URL and the credentials" if self.is_remote else "Free some space"
        return RunError(
            f"The results cannot be kept in {self}: {files.safe_reason(error, self.location)}. "
            f"{cure}, or choose another folder."
        )
