"""The page and the workbook of a kind whose sheets are simply its tables."""

from collections.abc import Mapping

from agriscale.pipelines.result import Result
from agriscale.report.columns import Columns
from agriscale.report.content import Report
from agriscale.report.page import page
from agriscale.report.workbook import Sheet, workbook


def documents(
    result: Result, content: Report, glossary: Mapping[str, tuple[str, Columns]]
) -> dict[str, bytes]:
    """`glossary` gives each table's note and columns."""
    job, summary = result.job.to_toml(), result.summary
    sheets = [
        Sheet(name, rows, glossary[name][1], glossary[name][0])
        for name, rows in result.tables.items()
    ]
    return {
        "report.html": page(content, summary, job).encode(),
        "results.xlsx": workbook(content.overview, sheets, summary, job),
    }
