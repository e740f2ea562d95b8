"""The settings of a farm-plan job."""

import math
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from agriscale.data.farm_tables import CropPrices, FarmYields, Phases
from agriscale.data.region_ids import id_key
from agriscale.data.section import Number, Positive, Section
from agriscale.data.settings import TableSource
from agriscale.pipelines.job_file import Job

_KEYS_OF_RUN = re.compile(
    r"seed|plan\.\w+|prices\.(simulate|draws)|crops\.(\d+\.)?(area|cost|aph_yield|price_election)"
)


def _a_tail(tail: float) -> float:
    if not 0 < tail <= 1:
        raise ValueError(
            "it must lie above 0 and at most at 1; write 0.1 for the worst 10% of years"
        )
    return tail


def _a_limit(limit: float) -> float:
    if not limit > -math.inf:
        raise ValueError("it must be an amount of money, or inf for no limit")
    return limit


Limits = Annotated[
    list[Annotated[float, AfterValidator(_a_limit)]], Field(min_length=1, max_length=1000)
]


class CropTerms(Section):
    name: Annotated[str, Field(min_length=1)]
    area: Positive
    cost: Annotated[Number, Field(ge=0)]
    aph_yield: Positive
    price_election: Positive


class Planning(Section):
    tail: Annotated[float, AfterValidator(_a_tail)] = 0.1
    cvar_limits: Limits | None = None
    must_insure: bool | list[str] = False
    harvest_price: bool = False
    time_limit: Positive = 60.0

    def needs_cover(self, crop: str) -> bool:
        if isinstance(self.must_insure, bool):
            return self.must_insure
        return id_key(crop) in map(id_key, self.must_insure)


class FarmPlanJob(Job):
    yields: FarmYields
    prices: CropPrices
    policies: TableSource
    crops: Annotated[list[CropTerms], Field(min_length=1)]
    phases: Phases | None = None
    plan: Planning = Planning()

    @model_validator(mode="after")
    def _crops_are_known_by_name(self) -> Self:
        names = [id_key(crop.name) for crop in self.crops]
        if len(set(names)) < len(names):
            raise ValueError("two [[crops]] have the same name; remove one")
        for name in self.plan.must_insure if isinstance(self.plan.must_insure, list) else ():
            if id_key(name) not in names:
                raise ValueError(f"plan.must_insure names {name!r}, which is not in [[crops]]")
        return self

    def shares_panel(self, key: str) -> bool:
        return bool(_KEYS_OF_RUN.fullmatch(key))
