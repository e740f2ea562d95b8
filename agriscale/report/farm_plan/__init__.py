"""The report and the workbook of a farm-plan job."""
