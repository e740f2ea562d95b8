"""The page frame that every kind of job shares. Templates escape all that they are given."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from agriscale.report.text import SYNTHETIC, amount, percent


def render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("agriscale.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"amount": amount, "percent": percent}
    return environment.get_template(template).render(synthetic_label=SYNTHETIC, **context)
