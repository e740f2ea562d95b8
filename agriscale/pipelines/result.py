"""What a job returns.

Its views come from the module `presentation` of its kind, with `overview(result)` and
`report(result)`. They are made when first asked for.
"""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd
import xarray as xr

from agriscale.pipelines.job_file import Job


@dataclass(frozen=True, repr=False)
class Result:
    """The results of a job. Printing it gives the summary that the command line shows."""

    job: Job
    summary: dict[str, Any]
    """The content of summary.json."""
    tables: dict[str, pd.DataFrame]
    """Each CSV file, by its name without the suffix."""
    dataset: xr.Dataset
    """The content of results.zarr."""
    panel: xr.Dataset
    _text: str

    def __repr__(self) -> str:
        return self._text

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The charts and maps of the report as Plotly figures, by name."""
        from plotly.graph_objects import Figure

        from agriscale.report.charts import standalone

        charts = self._presentation.report(self).charts
        return {
            chart.name: Figure(standalone(chart, self.summary["synthetic"])) for chart in charts
        }

    def _repr_html_(self) -> str:
        from agriscale.report.page import notebook_view

        return notebook_view(self._presentation.overview(self), self.summary, list(self.tables))

    @property
    def _presentation(self) -> ModuleType:
        return import_module(f"agriscale.pipelines.{self.job.kind.replace('-', '_')}.presentation")
