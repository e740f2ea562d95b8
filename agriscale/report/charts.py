"""Plotly figures in one style, as plain data, so that a run need not import Plotly.

The colours are Okabe and Ito's, which colour-blind readers can tell apart; lines differ in their
dashes too. Plotly reads tags in its labels, so every text passes through `literal`.
"""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import as_floats
from agriscale.report.columns import SAMPLES, Format
from agriscale.report.content import Chart, Figure
from agriscale.report.embedding import plain, significant

BLUE, SKY, VERMILION, ORANGE, GREEN = "#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73"
INK, GREY, PALE, GRID = "#1b2733", "#66727f", "#b4bec8", "#e6eaee"
FONT = {"family": "'Segoe UI', Roboto, Helvetica, Arial, sans-serif", "size": 12, "color": INK}
SLATE = "#3d5a73"
SAMPLE_STYLES: dict[str, dict[str, Any]] = {
    "held-out": {"colour": BLUE},
    "in-sample": {"colour": GREY, "dash": "dash"},
    "simulated": {"colour": GREEN, "dash": "dot"},
}
_TICKS = {"share": "~%", "rate": "~%", "year": "d"}
_HOVERS = {"share": ".1%", "rate": ".2%", "year": "d", "count": ",d", "number": ",.4~g"}
_LONGEST_LABEL = 34

Trace = dict[str, Any]


def literal(text: object) -> str:
    """Text that Plotly shows as it is: no tag, link, template or TeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


@dataclass(frozen=True)
class Axis:
    """The unit is required: give "" only for an axis of names or years."""

    label: str
    unit: str
    format: Format = "number"
    log: bool = False
    from_zero: bool = False
    ticks: Sequence[float] | None = None
    names: Sequence[str] | None = None
    """Labels for the positions 0, 1, 2 and so on."""

    def layout(self) -> dict[str, Any]:
        title = f"{self.label} ({self.unit})" if self.unit else self.label
        layout: dict[str, Any] = {
            "title": {"text": literal(title), "standoff": 8, "font": {"size": 12, "color": GREY}},
            "type": "log" if self.log else "linear",
            "rangemode": "tozero" if self.from_zero else "normal",
            "tickformat": _TICKS.get(self.format, ""),
            "hoverformat": _HOVERS.get(self.format, ""),
            "showgrid": self.format != "year",
            "gridcolor": GRID,
            "zerolinecolor": PALE,
            "automargin": True,
            "ticklabelstandoff": 3,
            "fixedrange": True,
        }
        if self.ticks is not None:
            layout |= {"tickvals": list(self.ticks), "ticktext": [f"{t:,g}" for t in self.ticks]}
        if self.names is not None:
            cut = [
                name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
                for name in self.names
            ]
            layout |= {"tickvals": list(range(len(cut))), "ticktext": list(map(literal, cut))}
            layout |= {"showgrid": False, "zeroline": False}
        return layout


@dataclass(frozen=True)
class Rule:
    """A labelled line across the chart, at `x` or at `y`."""

    label: str
    x: float | None = None
    y: float | None = None
    dash: str = "dash"


@dataclass(frozen=True)
class Note:
    """A label above a point."""

    label: str
    x: float
    y: float


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    colour: str = BLUE,
    dash: str = "solid",
    *,
    marked: bool = False,
) -> Trace:
    return _trace("scatter", name, x, y) | {
        "mode": "lines+markers" if marked else "lines",
        "line": {"color": colour, "dash": dash, "width": 2},
        "marker": {"size": 6},
    }


def points(
    name: str, x: ArrayLike, y: ArrayLike, colour: str = BLUE, size: int = 7, symbol: str = "circle"
) -> Trace:
    marker = {"color": colour, "size": size, "symbol": symbol}
    return _trace("scatter", name, x, y) | {"mode": "markers", "marker": marker}


def cloud(name: str, x: ArrayLike, y: ArrayLike, colour: str = SKY, most: int = 1200) -> Trace:
    """Faint points; a random sample, the same on every run, if there are more than `most`."""
    x, y = as_floats(x), as_floats(y)
    kept = np.sort(np.random.default_rng(0).choice(len(x), min(most, len(x)), replace=False))
    return points(name, x[kept], y[kept], colour, 4) | {"opacity": 0.5, "hoverinfo": "skip"}


def bars(name: str, x: ArrayLike, y: ArrayLike, colour: str | Sequence[str] = BLUE) -> Trace:
    return _trace("bar", name, x, y) | {"marker": {"color": colour, "line": {"width": 0}}}


def histogram(name: str, values: ArrayLike, colour: str = PALE) -> Trace:
    known = as_floats(values)[np.isfinite(as_floats(values))]
    counts, edges = np.histogram(
        significant(known, 9), int(np.clip(len(known) ** 0.5 * 1.5, 5, 40))
    )
    return bars(name, (edges[1:] + edges[:-1]) / 2, counts, colour)


def figure(
    traces: Sequence[Trace],
    x: Axis,
    y: Axis,
    *,
    rules: Iterable[Rule] = (),
    notes: Sequence[Note] = (),
    height: int = 320,
) -> Figure:
    layout = {
        "xaxis": x.layout(),
        "yaxis": y.layout(),
        "height": height,
        # Margins that seldom need to grow, since Plotly draws a chart again when they do.
        "margin": {"l": 66, "r": 14, "t": 40, "b": 50 if x.label else 26},
        "font": FONT,
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.04, "yanchor": "bottom"},
        "plot_bgcolor": "white",
        "paper_bgcolor": "white",
        "hovermode": "closest",
        "dragmode": False,
        "bargap": 0.2,
        "shapes": [_shape(rule) for rule in rules],
        "annotations": list(_annotations(notes, traces)),
    }
    return {"data": list(traces), "layout": layout}


def ranking(
    names: Sequence[str],
    series: Sequence[tuple[str, ArrayLike, str | Sequence[str]]],
    axis: Axis,
) -> Figure:
    """Bars across, the first name on top. Each of `series` is a name, its values and a colour."""
    traces = [
        bars(name, values, np.arange(len(names)), colour) | {"orientation": "h"}
        for name, values, colour in series
    ]
    height = max(320, 110 + len(names) * (8 + 7 * len(series)))
    result = figure(traces, axis, Axis("", "", names=names), height=height)
    result["layout"]["yaxis"]["autorange"] = "reversed"
    return result


def standalone(chart: Chart, synthetic: bool) -> Figure:
    """A chart's figure with the title and the labels that the page would put around it."""
    labels = [SAMPLES[chart.sample].lower()] if chart.sample else []
    labels += ["synthetic data"] * synthetic
    title = f"{chart.title} ({'; '.join(labels)})" if labels else chart.title
    layout = chart.figure["layout"]
    framed = {
        "title": {
            "text": literal(title),
            "x": 0,
            "y": 1,
            "yanchor": "top",
            "pad": {"t": 12, "l": 8},
        },
        "margin": layout["margin"] | {"t": 72},
        "height": layout["height"] + 90,
        "template": "none",
    }
    return plain(chart.figure | {"layout": layout | framed})


def _trace(kind: str, name: str, x: ArrayLike, y: ArrayLike) -> Trace:
    return {"type": kind, "name": literal(name), "x": significant(x, 7), "y": significant(y, 7)}


def _annotations(notes: Sequence[Note], traces: Sequence[Trace]) -> Iterator[dict[str, Any]]:
    """Labels that would collide lean away from each other."""
    for note in notes:
        near = np.ptp(traces[0]["x"]) / 30
        before = any(0 < note.x - other.x <= near for other in notes)
        after = any(0 < other.x - note.x <= near for other in notes)
        yield {
            "text": literal(note.label),
            "x": note.x,
            "y": note.y,
            "showarrow": False,
            "xanchor": "center" if before == after else "left" if before else "right",
            "xshift": 5 * (after - before),
            "yanchor": "bottom",
        }


def _shape(rule: Rule) -> dict[str, Any]:
    if rule.x is None:
        place = {"xref": "paper", "x0": 0, "x1": 1, "y0": rule.y, "y1": rule.y}
        anchors = {"textposition": "start", "xanchor": "left", "yanchor": "bottom"}
    else:
        place = {"yref": "paper", "y0": 0, "y1": 1, "x0": rule.x, "x1": rule.x}
        anchors = {"textposition": "end", "xanchor": "right", "yanchor": "top"}
    label = {"text": literal(rule.label), "textangle": 0, "font": {"size": 11}} | anchors
    style = {"color": INK, "width": 1, "dash": rule.dash}
    return {"type": "line", "line": style, "label": label} | place
