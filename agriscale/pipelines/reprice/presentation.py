"""A reprice result as people see it."""

from agriscale.pipelines.result import Result
from agriscale.report import reprice as report


def render(result: Result) -> dict[str, bytes]:
    """The documents of a run folder, by file name."""
    page = report.page(result.summary, result.tables, result.job.to_toml())
    return {"report.html": page.encode()}
