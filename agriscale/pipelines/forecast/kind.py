"""What the forecast kind offers to `agriscale.pipelines.kinds`."""

from agriscale.pipelines.forecast.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.forecast.inputs import describe_inputs, read_inputs
from agriscale.pipelines.forecast.presentation import render
from agriscale.pipelines.forecast.settings import ForecastJob as Settings
from agriscale.pipelines.forecast.steps import FILES, run

__all__ = [
    "DEMO_JOB",
    "FILES",
    "Settings",
    "describe_inputs",
    "read_inputs",
    "render",
    "run",
    "write_demo_inputs",
]
