"""An area-yield result as people see it."""

from agriscale.pipelines.result import Result
from agriscale.report.area_yield import document
from agriscale.report.area_yield.overview import overview as first_screen
from agriscale.report.content import Overview, Report
from agriscale.report.page import page
from agriscale.report.workbook import workbook


def render(result: Result) -> dict[str, bytes]:
    content, job = report(result), result.job.to_toml()
    sheets = document.sheets(result.tables)
    return {
        "report.html": page(content, result.summary, job).encode(),
        "results.xlsx": workbook(content.overview, sheets, result.summary, job),
    }


def overview(result: Result) -> Overview:
    return first_screen(result.summary)


def report(result: Result) -> Report:
    return document.report(result.summary, result.tables, result.dataset, result.panel)
