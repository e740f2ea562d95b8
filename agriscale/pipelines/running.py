"""One run of a job of any kind: its fingerprint, its panel, its results and their files."""

from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from hashlib import sha256

import xarray as xr

from agriscale.data import stores
from agriscale.data.changes import digest_of_inputs
from agriscale.data.notes import Notes
from agriscale.data.run_folder import JOB, PANEL, RESULTS, SUMMARY, RunFolder
from agriscale.data.storage import Place
from agriscale.engine.cluster import Engine
from agriscale.engine.events import log_event, log_problem
from agriscale.engine.memory import release_freed
from agriscale.engine.tasks import build
from agriscale.errors import InputError, RunError
from agriscale.pipelines import studies
from agriscale.pipelines.job_file import Job
from agriscale.pipelines.kinds import pipeline_of
from agriscale.pipelines.result import Result
from agriscale.pipelines.summary import versions
from agriscale.pipelines.work import Work

_COMMON_FILES = (PANEL, RESULTS, "report.html", "results.xlsx", "study.csv", JOB, SUMMARY)


class Inputs:
    """A job with its files as they are now. The fingerprint covers all that decides a result."""

    def __init__(self, job: Job) -> None:
        self.job, self._listing = job, digest_of_inputs(job.input_paths(), by_content=False)
        content = digest_of_inputs(job.input_paths(), by_content=True)
        self.fingerprint = sha256(repr((content, job.to_toml(), versions())).encode()).hexdigest()

    def confirm_unchanged(self) -> None:
        if digest_of_inputs(self.job.input_paths(), by_content=False) != self._listing:
            raise RunError(
                "An input changed while it was being read. Repeat the command when whatever "
                "writes it has finished."
            )


def outputs_of(kind: str) -> tuple[str, ...]:
    return (*_COMMON_FILES, *pipeline_of(kind).FILES)


def read_panel(
    job: Job, engine: Engine, reuse: xr.Dataset | None = None
) -> tuple[xr.Dataset, Notes]:
    def read() -> tuple[xr.Dataset, Notes]:
        notes = Notes()
        panel = pipeline_of(job.kind).read_inputs(job, engine, notes, reuse)
        return stores.stamped(panel, synthetic=job.synthetic), notes

    return engine.surviving(read)


def in_memory(job: Job, engine: Engine) -> Result:
    return _compute(job, *read_panel(job, engine), engine, Work())


def staged(
    inputs: Inputs, engine: Engine, folder: RunFolder, earlier: Place | None = None
) -> Result:
    """Run the job, or the rest of it, and write its files to the folder's staging area.

    `earlier` is a finished run, whose panel may spare the reading of seasons that did not change.
    """
    job, staging = inputs.job, folder.staged
    log_event("start", f"Running a {job.kind} job.", fingerprint=inputs.fingerprint, build=build())
    is_resumed = "panel" in folder.blocks.names()
    if is_resumed:
        log_event("resume", f"Resuming the unfinished run in {folder.place}.", show=True)
    elif earlier and (earlier / SUMMARY).read_json().get("versions") != versions():
        earlier = None
    panel, notes = read_panel(job, engine, _panel_in(staging if is_resumed else earlier))
    inputs.confirm_unchanged()
    release_freed(panel.nbytes)

    with folder.place.explaining_failures():
        folder.discard_other_work()
        folder.blocks.discard("panel")
        for name in set(staging.names()) - {RESULTS}:
            (staging / name).remove()
        stores.write_store(panel, staging / PANEL)
        folder.blocks.save("panel", {})
    release_freed(panel.nbytes)
    result = _compute(job, panel, notes, engine, Work(folder.blocks, staging / RESULTS))
    result.summary["fingerprint"] = inputs.fingerprint
    with folder.place.explaining_failures():
        _write(result, staging)
    return result


def _compute(job: Job, panel: xr.Dataset, notes: Notes, engine: Engine, work: Work) -> Result:
    def run(variant: Job, its_work: Work) -> Result:
        pipeline = pipeline_of(job.kind)
        return engine.surviving(
            lambda: pipeline.run(variant, panel, engine, deepcopy(notes), its_work)
        )

    result = run(job, work)
    for warning in result.summary["warnings"]:
        log_problem("warning", warning)
    if job.study:
        result = replace(
            result, tables=result.tables | {"study": studies.run_study(job, run, work)}
        )
    return result


def _panel_in(folder: Place | None) -> xr.Dataset | None:
    with suppress(InputError):  # it only saves time
        return stores.open_store(folder / PANEL) if folder else None
    return None


def _write(result: Result, staging: Place) -> None:
    for name in set(map(str, result.dataset.variables)) & set((staging / RESULTS).names()):
        (staging / RESULTS / name).remove()  # what an earlier try began to write
    release_freed(result.dataset.nbytes)
    stores.write_store(result.dataset, staging / RESULTS)
    release_freed(result.dataset.nbytes)
    for name, table in result.tables.items():
        stores.write_csv(table, staging / f"{name}.csv")
    for name, content in pipeline_of(result.job.kind).render(result).items():
        (staging / name).write(content)
    (staging / JOB).write(result.job.to_toml().encode())
    result.summary["files"] = sorted([SUMMARY, *staging.names()])
    stores.write_json(result.summary, staging / SUMMARY)
