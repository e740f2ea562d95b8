"""What the reprice kind offers to `agriscale.pipelines.jobs`."""

from agriscale.pipelines.reprice.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.reprice.inputs import describe_inputs, read_inputs
from agriscale.pipelines.reprice.presentation import render
from agriscale.pipelines.reprice.settings import RepriceJob as Settings
from agriscale.pipelines.reprice.steps import FILES, run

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
