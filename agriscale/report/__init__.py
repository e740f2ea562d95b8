"""Results as a page, a workbook and a notebook view.

A kind of job describes its results as a `content.Report`. `page` and `workbook` do the rest.
"""
