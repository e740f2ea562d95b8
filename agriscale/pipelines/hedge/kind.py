"""What the hedge kind offers to `agriscale.pipelines.jobs`."""

from agriscale.pipelines.hedge.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.hedge.inputs import describe_inputs, read_inputs
from agriscale.pipelines.hedge.presentation import render
from agriscale.pipelines.hedge.settings import HedgeJob as Settings
from agriscale.pipelines.hedge.steps import FILES, run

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
