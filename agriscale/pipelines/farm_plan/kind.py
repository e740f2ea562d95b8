"""What the farm-plan kind offers to `agriscale.pipelines.kinds`."""

from agriscale.pipelines.farm_plan.demo import DEMO_JOB, write_demo_inputs
from agriscale.pipelines.farm_plan.inputs import describe_inputs, read_inputs
from agriscale.pipelines.farm_plan.presentation import render
from agriscale.pipelines.farm_plan.settings import FarmPlanJob as Settings
from agriscale.pipelines.farm_plan.steps import FILES, run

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
