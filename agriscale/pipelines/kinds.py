"""Finding a kind of job, and checking a job's settings against it.

A kind is a subpackage with a `template.toml` and a module `kind`, which offers `Settings`,
`FILES`, `read_inputs`, `describe_inputs`, `run`, `render`, `DEMO_JOB` and `write_demo_inputs`.
Workers import only the modules of their tasks, and so start without the readers.
"""

from importlib import import_module, resources
from pathlib import Path
from types import ModuleType
from typing import Any

from agriscale.errors import InputError, did_you_mean
from agriscale.pipelines import DEFAULT_KIND, KINDS
from agriscale.pipelines.job_file import Job, validate


def pipeline_of(kind: str) -> ModuleType:
    return import_module(f"{_package(kind)}.kind")


def template(kind: str) -> str:
    return (resources.files(_package(kind)) / "template.toml").read_text(encoding="utf-8")


def as_job(settings: dict[str, Any], folder: Path, name: str) -> Job:
    kind = settings.setdefault("kind", DEFAULT_KIND)
    if kind not in KINDS:
        raise InputError(
            f"{name}: unknown kind {kind!r}.{did_you_mean(str(kind), KINDS)} The kinds are: "
            f"{', '.join(KINDS)}."
        )
    return validate(pipeline_of(kind).Settings, settings, folder, name)


def _package(kind: str) -> str:
    return f"agriscale.pipelines.{kind.replace('-', '_')}"
