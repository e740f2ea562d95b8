"""A report as one offline page, and its first screen as a notebook shows it."""

import base64
import hashlib
from functools import cache
from importlib import resources
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from agriscale.report.columns import SAMPLES
from agriscale.report.content import Chart, Finder, Overview, Report
from agriscale.report.embedding import packed, significant
from agriscale.report.text import SYNTHETIC, amount, percent


def page(report: Report, summary: dict[str, Any], job: str) -> str:
    """`job` is the job file's text, without credentials."""
    finder = next((block for block in report.blocks if isinstance(block, Finder)), None)
    data = _figures(report.charts) | {"finder": finder and _finder(finder), "own": report.data}
    plotly = (resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8")
    scripts = [_static(name) for name in ("page.js", *report.scripts)]
    template = _environment().get_template(report.template)
    return template.render(
        **report.context,
        overview=report.overview,
        sections=[section for section in report.sections if any(section.blocks)],
        summary=summary,
        job=job,
        data=packed(data),
        styles=[Markup(_static(name)) for name in ("overview.css", "page.css")],
        plotly=Markup(plotly),
        scripts=[Markup(script) for script in scripts],
        script_hashes=Markup(" ".join(map(_hash, scripts))),
    )


def notebook_view(overview: Overview, summary: dict[str, Any], tables: list[str]) -> str:
    template = _environment().get_template("notebook.html")
    style = Markup(_static("overview.css"))
    return template.render(overview=overview, summary=summary, tables=tables, style=style)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("agriscale.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"amount": amount, "percent": percent}
    environment.tests |= {
        "chart": lambda block: isinstance(block, Chart),
        "finder": lambda block: isinstance(block, Finder),
    }
    environment.globals |= {"synthetic_label": SYNTHETIC, "samples": SAMPLES}
    return environment


def _static(name: str) -> str:
    return (resources.files("agriscale.report") / "static" / name).read_text("utf-8")


def _hash(script: str) -> str:
    """By which the page's security policy lets this script run, and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _figures(charts: list[Chart]) -> dict[str, Any]:
    """The figures by name. Outlines that several maps share are stored once."""
    outlines: dict[str, Any] = {}

    def shared(trace: dict[str, Any]) -> dict[str, Any]:
        if "geojson" not in trace:
            return trace
        key = next((k for k, v in outlines.items() if v is trace["geojson"]), str(len(outlines)))
        outlines[key] = trace["geojson"]
        return trace | {"geojson": key}

    figures = {c.name: c.figure | {"data": list(map(shared, c.figure["data"]))} for c in charts}
    return {"figures": figures, "outlines": outlines}


def _finder(finder: Finder) -> dict[str, Any]:
    columns = []
    for name, column in finder.columns.items():
        cells = finder.rows[name]
        if column.format == "text":
            values: Any = [column.show(cell) for cell in cells]
        else:
            values = significant(cells.to_numpy(float), 15 if column.format == "money" else 8)
        columns.append({"name": name, "format": column.format, "values": values})
    return {"columns": columns, "opens": finder.opens}
