"""The keys that every job's summary has."""

import platform
from importlib.metadata import version
from typing import Any

from agriscale import __version__
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.tasks import build
from agriscale.pipelines.job_file import Job

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "zarr", "dask", "distributed")


def versions() -> dict[str, str]:
    own = {"agriscale": __version__, "build": build(), "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def summarise(job: Job, figures: dict[str, Any], notes: Notes) -> dict[str, Any]:
    """A kind's own figures inside the keys that every summary has."""
    return stores.as_json(
        {
            "kind": job.kind,
            "format_version": stores.FORMAT_VERSION,
            "synthetic": job.synthetic,
            **figures,
            "warnings": notes.warnings,
            "notes": notes.understood,
            "versions": versions(),
            "inputs": notes.inputs,
        }
    )
