"""A forecast result as people see it."""

from agriscale.pipelines.documents import documents
from agriscale.pipelines.result import Result
from agriscale.report.content import Overview, Report
from agriscale.report.forecast import document
from agriscale.report.forecast.glossary import TABLES
from agriscale.report.forecast.overview import overview as first_screen


def render(result: Result) -> dict[str, bytes]:
    return documents(result, report(result), TABLES)


def overview(result: Result) -> Overview:
    return first_screen(result.summary)


def report(result: Result) -> Report:
    return document.report(result.summary, result.tables, result.panel)
