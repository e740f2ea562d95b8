"""What a job returns, and how it is written to a folder."""

import platform
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from agriscale import __version__
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.run_folder import PANEL, SUMMARY
from agriscale.pipelines.job_file import Job

COMMON_FILES = (PANEL, "results.zarr", "report.html", "job.toml", SUMMARY)
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "zarr", "dask", "distributed")


@dataclass(frozen=True, repr=False)
class Result:
    """The results of a job. Printing it gives the summary that the command line shows."""

    job: Job
    summary: dict[str, Any]
    """The content of summary.json."""
    tables: dict[str, pd.DataFrame]
    """Each CSV file, by its name without the suffix."""
    dataset: xr.Dataset
    """The content of results.zarr."""
    panel: xr.Dataset
    _text: str

    def __repr__(self) -> str:
        return self._text


def summarise(job: Job, figures: dict[str, Any], notes: Notes) -> dict[str, Any]:
    """A kind's own figures inside the keys that every summary has."""
    versions = {"agriscale": __version__, "python": platform.python_version()}
    return stores.as_json(
        {
            "kind": job.kind,
            "format_version": stores.FORMAT_VERSION,
            "synthetic": job.synthetic,
            **figures,
            "warnings": notes.warnings,
            "notes": notes.understood,
            "versions": versions | {name: version(name) for name in _LIBRARIES},
            "inputs": notes.inputs,
        }
    )


def write_result(result: Result, page: str, folder: Path) -> None:
    stores.write_store(result.panel, folder / PANEL)
    stores.write_store(result.dataset, folder / "results.zarr")
    for name, table in result.tables.items():
        stores.write_csv(table, folder / f"{name}.csv")
    (folder / "report.html").write_text(page, encoding="utf-8")
    (folder / "job.toml").write_text(result.job.to_toml(), encoding="utf-8")
    result.summary["files"] = sorted([SUMMARY, *(entry.name for entry in folder.iterdir())])
    stores.write_json(result.summary, folder / SUMMARY)
