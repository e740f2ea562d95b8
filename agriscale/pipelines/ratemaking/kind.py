"""What the ratemaking kind offers to `agriscale.pipelines.kinds`."""

from agriscale.pipelines.ratemaking.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.ratemaking.inputs import describe_inputs, read_inputs
from agriscale.pipelines.ratemaking.presentation import render
from agriscale.pipelines.ratemaking.settings import RatemakingJob as Settings
from agriscale.pipelines.ratemaking.steps import FILES, run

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
