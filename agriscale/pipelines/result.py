"""What a job returns."""

from dataclasses import dataclass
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
