"""What the area-yield kind offers to `agriscale.pipelines.kinds`."""

from agriscale.pipelines.area_yield.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.area_yield.inputs import read_inputs
from agriscale.pipelines.area_yield.presentation import render
from agriscale.pipelines.area_yield.settings import AreaYieldJob as Settings
from agriscale.pipelines.area_yield.steps import FILES, describe_inputs, run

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
