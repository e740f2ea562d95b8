"""Reading a finished run's folder back. It is data: nothing in it is ever executed."""

import io
import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from agriscale.data import files, stores
from agriscale.data.run_folder import JOB, PANEL, RESULTS, SUMMARY
from agriscale.data.storage import Place
from agriscale.errors import InputError

POINTER = "latest.json"
DATED = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z(-\d+)?")


@dataclass(frozen=True)
class StoredRun:
    place: Place
    summary: dict[str, Any]

    @cached_property
    def settings(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._read(JOB).decode())
        except ValueError:
            raise self._damaged(JOB) from None

    @cached_property
    def dataset(self) -> xr.Dataset:
        return stores.open_store(self.place / RESULTS)

    @cached_property
    def panel(self) -> xr.Dataset:
        return stores.open_store(self.place / PANEL).load()

    def by_region(self, name: str, columns: list[str]) -> pd.DataFrame:
        """Columns of a table with a row for each region, indexed by the regions' true names."""
        try:
            table = stores.read_csv(io.BytesIO(self._read(name)), ["region", *columns])
        except ValueError:
            raise self._damaged(name) from None
        names = pd.Index(self.dataset["region"].values, name="region", dtype=object)
        written = names.map(stores.inert)
        if len(table) != len(names) or (table["region"] != written).any():
            raise self._damaged(name)
        return table.drop(columns="region").set_index(names)

    def require_kind(self, kind: str) -> None:
        if self.summary.get("kind") != kind:
            raise InputError(f"{self.place} holds no {kind} run. Name the folder of one.")

    def confirm_unchanged(self) -> None:
        """Call after reading: another run may have replaced the folder's files meanwhile."""
        if (self.place / SUMMARY).read_json() != self.summary:
            raise InputError(f"{self.place} was replaced while it was read. Repeat the command.")

    def _read(self, name: str) -> bytes:
        if (content := (self.place / name).read()) is None:
            raise self._damaged(name)
        return content

    def _damaged(self, name: str) -> InputError:
        return InputError(
            f"{self.place / name} is missing or was changed since the run. Restore it, or run the "
            "job again."
        )


def open_run(folder: Place | str) -> StoredRun:
    """The run in a folder; or, in a folder of dated runs, the latest."""
    place = folder if isinstance(folder, Place) else Place.at(folder)
    if not (place / SUMMARY).exists() and (latest := latest_name(place)):
        place = place / latest
    summary = (place / SUMMARY).read_json()
    if "format_version" not in summary:
        raise InputError(
            f"{place} holds no complete run: it has no {SUMMARY} of one. Check the path, or finish "
            "the run by repeating its command."
        )
    stores.check_format(summary["format_version"], str(place))
    return StoredRun(place, summary)


def write_table(
    table: pd.DataFrame, out: str, runs: Sequence[StoredRun], inputs: Sequence[str] = ()
) -> None:
    """Write a table that was made from runs and inputs, but never over one of their files."""
    place = Place.at(out)
    sources = [Place.at(path) for path in inputs if not files.is_url(path) or path == out]
    sources += [run.place / name for run in runs for name in run.summary.get("files", ())]
    if any(place.path.is_relative_to(source.path) for source in sources) or place.path.is_dir():
        raise InputError(
            f"--out {place} is a folder, an input or a part of a run. Name a new file."
        )
    with place.explaining_failures():
        stores.write_csv(table, place)


def latest_name(root: Place) -> str | None:
    if not (root / POINTER).exists():
        return None
    pointer = (root / POINTER).read_json()
    if "format_version" not in pointer or not DATED.fullmatch(str(pointer.get("run"))):
        raise InputError(f"{root / POINTER} points to no run. Move it, or choose another folder.")
    stores.check_format(pointer["format_version"], str(root / POINTER))
    return str(pointer["run"])


def point_to(root: Place, name: str) -> None:
    pointer = {"format_version": stores.FORMAT_VERSION, "run": name}
    (root / POINTER).write(json.dumps(pointer).encode() + b"\n")
