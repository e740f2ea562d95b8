"""Loading, checking and running a job of any kind."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.run_folder import PANEL, RESULTS, RunFolder, check_folder
from agriscale.data.storage import Place
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError
from agriscale.pipelines import running, studies
from agriscale.pipelines.job_file import Job, apply_override, plain, read_job_file
from agriscale.pipelines.kinds import as_job, pipeline_of
from agriscale.pipelines.result import Result
from agriscale.report.text import bullets

JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job
_LOADED_BYTES = 100_000_000


def load_job(job: JobSource, overrides: Iterable[str] = ()) -> Job:
    """Check a job's settings, and return them as a job object.

    `job` is the path of a TOML file, a mapping of the same shape, or a job object. Paths in a
    file are relative to it, and those in a mapping to the working directory. Each override is a
    ``table.key=value``, as for ``--set``.
    """
    overrides = list(overrides)
    if isinstance(job, str | os.PathLike):
        settings = read_job_file(job, overrides)
        folder, name = Path(job).expanduser().parent, Path(job).name
    elif isinstance(job, Job | Mapping):
        settings, folder, name = (
            plain(job.given() if isinstance(job, Job) else job),
            Path.cwd(),
            "The job",
        )
    else:
        raise InputError(f"A job is a path, a mapping or a job object, not {type(job).__name__}.")
    for override in overrides:
        apply_override(settings, override)
    loaded = as_job(settings, folder, name)
    studies.variants_of(loaded)  # a mistake in the last of them must not wait for the others
    return loaded


def run(job: JobSource, out: str | os.PathLike[str] | None = None, client: Any = None) -> Result:
    """Run a job, and write its results to the folder or URL `out` if one is given.

    `job` is as for :func:`load_job`. `client` is a ``distributed.Client``; without one, the job
    runs on a cluster of threads inside this process. Bad input raises :class:`InputError`.
    """
    loaded = load_job(job)
    with Engine(client) as engine:
        result = execute(loaded, out, engine)
    if out is None:
        return result
    stored = stores.open_store(Place.at(out, loaded.output.storage_options) / RESULTS)
    written_by_workers = stored.drop_vars([*result.dataset.variables], errors="ignore")
    if written_by_workers.nbytes <= _LOADED_BYTES:
        written_by_workers = written_by_workers.load().drop_encoding()
    return replace(result, dataset=result.dataset.assign(written_by_workers.data_vars))


def execute(job: Job, out: str | os.PathLike[str] | None, engine: Engine) -> Result:
    """With `out`, the arrays that workers wrote are in its store and not in the result."""
    if out is None:
        return running.in_memory(job, engine)
    place, inputs = Place.at(out, job.output.storage_options), running.Inputs(job)
    with RunFolder(
        place, running.outputs_of(job.kind), job.input_paths(), inputs.fingerprint
    ) as folder:
        result = running.staged(inputs, engine, folder)
        folder.publish()
    return result


def check(job: Job, engine: Engine) -> str:
    """What the inputs were understood to be, and what a run would leave out."""
    panel, notes = running.read_panel(job, engine)
    pipeline_of(job.kind).describe_inputs(job, panel, notes)
    if job.study:
        notes.say(f"The study runs {len(studies.variants_of(job)):,} variants of this job.")
    return _account(notes)


def ingest(job: Job, out: str, engine: Engine) -> str:
    with RunFolder(
        Place.at(out, job.output.storage_options), [PANEL], job.input_paths(), "ingest"
    ) as folder:
        panel, notes = running.read_panel(job, engine)
        with folder.place.explaining_failures():
            folder.staged.remove()
            stores.write_store(panel, folder.staged / PANEL)
        folder.publish()
    return _account(notes)


def write_demo(kind: str, out: str) -> Path:
    """Write synthetic inputs and their job file to `out`/inputs, and return the job file."""
    pipeline, place = pipeline_of(kind), Place.at(out)
    if place.is_remote or place.path.is_file():
        raise InputError(f"The demo needs a folder on this machine, and {place} is none.")
    check_folder(place, running.outputs_of(kind), [])
    inputs = place.path / "inputs"
    job_file = inputs / "job.toml"
    is_ours = job_file.is_file() and job_file.read_text("utf-8", "replace") == pipeline.DEMO_JOB
    if inputs.exists() and not is_ours:
        raise InputError(
            f"{inputs} holds files that the demo did not write, or that were changed. "
            "Choose another folder."
        )
    inputs.mkdir(parents=True, exist_ok=True)
    job_file.write_text(pipeline.DEMO_JOB, encoding="utf-8")
    pipeline.write_demo_inputs(inputs)
    return job_file


def _account(notes: Notes) -> str:
    return "\n".join(
        [*bullets("Understood", notes.understood), *bullets("Warnings", notes.warnings)]
    )
