"""The report and the workbook of an area-yield job."""
