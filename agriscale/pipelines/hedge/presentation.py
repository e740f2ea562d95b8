"""A hedge result as people see it."""

from agriscale.pipelines.result import Result
from agriscale.report.content import Overview, Report
from agriscale.report.hedge import document
from agriscale.report.hedge.overview import overview as first_screen
from agriscale.report.page import page
from agriscale.report.workbook import workbook


def render(result: Result) -> dict[str, bytes]:
    """The documents of a run folder, by file name."""
    content, job = report(result), result.job.to_toml()
    return {
        "report.html": page(content, result.summary, job).encode(),
        "results.xlsx": workbook(
            content.overview, document.sheets(result.tables), result.summary, job
        ),
    }


def overview(result: Result) -> Overview:
    return first_screen(result.summary)


def report(result: Result) -> Report:
    return document.report(result.summary, result.tables, result.dataset, result.panel)
