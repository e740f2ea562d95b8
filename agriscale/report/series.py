"""Traces from the columns of a table."""

from itertools import cycle

import pandas as pd

from agriscale.report import charts

_COLOURS = (charts.BLUE, charts.VERMILION, charts.GREEN, charts.ORANGE, charts.GREY, charts.SKY)
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_FEW_POINTS = 200


def lines_by(
    rows: pd.DataFrame, by: str, x: str, y: str, *, marked: bool = False
) -> list[charts.Trace]:
    """A line for each value of the column `by`, in the order of the rows."""
    groups = zip(rows.groupby(by, sort=False), cycle(_COLOURS), cycle(_DASHES))
    return [
        charts.line(name, own[x], own[y], colour, dash, marked=marked)
        for (name, own), colour, dash in groups
    ]


def regions_as_points(x: pd.Series, y: pd.Series) -> charts.Trace:
    draw = charts.points if len(x) <= _FEW_POINTS else charts.cloud
    return draw("Regions", x, y, charts.BLUE)
