"""A reprice job's results, as people read them. `document` assembles the page and the workbook."""

from agriscale.report.reprice.printed import text

__all__ = ["text"]
