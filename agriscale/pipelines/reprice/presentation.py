"""A reprice result as people see it."""

from typing import cast

from agriscale.data.crosswalks import Recoding, read_code_changes
from agriscale.data.notes import Notes
from agriscale.data.places import read_places
from agriscale.data.polygons import Polygons
from agriscale.data.region_ids import id_key
from agriscale.errors import InputError
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.result import Result
from agriscale.report.content import Overview, Report
from agriscale.report.maps import MOST_SHAPES
from agriscale.report.page import page
from agriscale.report.reprice import document
from agriscale.report.reprice.overview import overview as first_screen
from agriscale.report.reprice.run import Run
from agriscale.report.workbook import workbook


def render(result: Result) -> dict[str, bytes]:
    """The documents of a run folder, by file name."""
    run = _as_run(result)
    content = document.report(run, _outlines(result))
    return {
        "report.html": page(content, run.summary, run.job).encode(),
        "results.xlsx": workbook(content.overview, document.sheets(run), run.summary, run.job),
    }


def overview(result: Result) -> Overview:
    return first_screen(_as_run(result))


def report(result: Result) -> Report:
    return document.report(_as_run(result), _outlines(result))


def _as_run(result: Result) -> Run:
    job = cast(RepriceJob, result.job)
    season = None if job.scenarios else job.season.period.describe()
    return Run(result.summary, result.tables, result.dataset, result.panel, job.to_toml(), season)


def _outlines(result: Result) -> Polygons | None:
    job, regions = cast(RepriceJob, result.job), result.tables["contracts"]["region"]
    if job.regions is None or len(regions) > MOST_SHAPES:
        return None
    try:
        recoding = read_code_changes(job.code_changes, Notes()) if job.code_changes else Recoding()
        recoding.in_use.update(map(id_key, regions))
        return read_places(job.regions, Notes(), recoding).polygons
    except InputError:
        return None  # the file has gone since the run read it; the maps fall back on the centres
