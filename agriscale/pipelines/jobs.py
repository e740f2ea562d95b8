"""Loading, checking and running a job of any kind.

A kind is a subpackage with a `template.toml` and a module `kind`, which offers `Settings`,
`FILES`, `read_inputs`, `describe_inputs`, `run`, `render`, `DEMO_JOB` and `write_demo_inputs`.
Workers import only the modules of their tasks, and so start without the readers.
"""

import os
from collections.abc import Iterable, Mapping
from importlib import import_module, resources
from pathlib import Path
from types import ModuleType
from typing import Any

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.run_folder import PANEL, RunFolder
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, did_you_mean
from agriscale.pipelines import DEFAULT_KIND, KINDS
from agriscale.pipelines.job_file import Job, apply_override, plain, read_job_file, validate
from agriscale.pipelines.result import Result
from agriscale.pipelines.saving import COMMON_FILES, write_result
from agriscale.report.text import bullets

JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job


def load_job(job: JobSource, overrides: Iterable[str] = ()) -> Job:
    """Check a job's settings, and return them as a job object.

    `job` is the path of a TOML file, a mapping of the same shape, or a job object. Paths in a
    file are relative to it, and those in a mapping to the working directory. Each override is a
    ``table.key=value``, as for ``--set``.
    """
    if isinstance(job, str | os.PathLike):
        settings, folder, name = read_job_file(job), Path(job).expanduser().parent, Path(job).name
    elif isinstance(job, Job | Mapping):
        given = job.model_dump(exclude_unset=True) if isinstance(job, Job) else job
        settings, folder, name = plain(given), Path.cwd(), "The job"
    else:
        raise InputError(f"A job is a path, a mapping or a job object, not {type(job).__name__}.")
    for override in overrides:
        apply_override(settings, override)
    kind = settings.setdefault("kind", DEFAULT_KIND)
    if kind not in KINDS:
        raise InputError(
            f"{name}: unknown kind {kind!r}.{did_you_mean(str(kind), KINDS)} The kinds are: "
            f"{', '.join(KINDS)}."
        )
    return validate(_pipeline(kind).Settings, settings, folder, name)


def run(job: JobSource, out: str | os.PathLike[str] | None = None, client: Any = None) -> Result:
    """Run a job, and write its results to the folder `out` if one is given.

    `job` is as for :func:`load_job`. `client` is a ``distributed.Client``; without one, the job
    runs on a cluster of threads inside this process. Bad input raises :class:`InputError`.
    """
    with Engine(client) as engine:
        return execute(load_job(job), out, engine)


def execute(job: Job, out: str | os.PathLike[str] | None, engine: Engine) -> Result:
    pipeline, notes = _pipeline(job.kind), Notes()
    outputs = (*COMMON_FILES, *pipeline.FILES)
    folder = None if out is None else RunFolder(os.fspath(out), outputs, job.input_paths())
    result: Result = pipeline.run(job, _read_panel(job, engine, notes), engine, notes)
    if folder:
        with folder.staging() as scratch:
            write_result(result, pipeline.render(result), scratch)
    return result


def check(job: Job, engine: Engine) -> str:
    """What the inputs were understood to be, and what a run would leave out."""
    notes = Notes()
    _pipeline(job.kind).describe_inputs(job, _read_panel(job, engine, notes), notes)
    return _account(notes)


def ingest(job: Job, out: str, engine: Engine) -> str:
    folder, notes = RunFolder(out, [PANEL], job.input_paths()), Notes()
    panel = _read_panel(job, engine, notes)
    with folder.staging() as scratch:
        stores.write_store(panel, scratch / PANEL)
    return _account(notes)


def template(kind: str) -> str:
    return (resources.files(_package(kind)) / "template.toml").read_text(encoding="utf-8")


def write_demo(kind: str, out: str) -> Path:
    """Write synthetic inputs and their job file to `out`/inputs, and return the job file."""
    pipeline = _pipeline(kind)
    inputs = RunFolder(out, (*COMMON_FILES, *pipeline.FILES), []).path / "inputs"
    job_file = inputs / "job.toml"
    if inputs.exists() and not (
        job_file.is_file() and job_file.read_text("utf-8", "replace") == pipeline.DEMO_JOB
    ):
        raise InputError(
            f"{inputs} holds files that the demo did not write, or that were changed. "
            "Choose another folder."
        )
    inputs.mkdir(parents=True, exist_ok=True)
    job_file.write_text(pipeline.DEMO_JOB, encoding="utf-8")
    pipeline.write_demo_inputs(inputs)
    return job_file


def _package(kind: str) -> str:
    return f"agriscale.pipelines.{kind.replace('-', '_')}"


def _pipeline(kind: str) -> ModuleType:
    return import_module(f"{_package(kind)}.kind")


def _read_panel(job: Job, engine: Engine, notes: Notes) -> Any:
    panel = _pipeline(job.kind).read_inputs(job, engine, notes)
    return stores.stamped(panel, synthetic=job.synthetic)


def _account(notes: Notes) -> str:
    return "\n".join(
        [*bullets("Understood", notes.understood), *bullets("Warnings", notes.warnings)]
    )
