"""The settings of an area-yield job."""

from typing import Annotated, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from agriscale.actuarial.drought_put import Model
from agriscale.data.district_tables import DistrictYields, Drought, Farmers, Farms
from agriscale.data.section import Number, Positive, Section
from agriscale.data.settings import PanelSources
from agriscale.pipelines.job_file import Job

_LEAST_RUINED_PATHS = 10
_OWN_KEYS = ("put.", "bootstrap.", "reserves.", "pooling.min_droughts", "drought.below")
_KEYS_OF_SOURCES = (
    *("yields.trend", "yields.min_years", "yields.price"),
    *("farms.area_coverage", "farms.individual_coverage", "farms.area_yield", "farms.min_years"),
)


def _a_level(level: float) -> float:
    if not 0 < level <= 1:
        raise ValueError("it must lie above 0 and at most at 1; write 0.8 for 80%")
    return level


Share = Annotated[float, Field(ge=0, le=1)]
Chance = Annotated[float, Field(gt=0, lt=1)]
Levels = Annotated[list[Annotated[float, AfterValidator(_a_level)]], Field(min_length=1)]


class Put(Section):
    levels: Levels = Field(default=[0.6, 0.65, 0.7, 0.75, 0.8])
    reference_years: Annotated[int, Field(ge=1, le=100)] = 5
    model: Model = "normal-floored"
    models: list[Model] = Field(default=list(get_args(Model)))
    loading: Positive = 1.0
    beta_upper: Positive | None = None
    beta_k: Positive | None = None

    @model_validator(mode="after")
    def _one_upper_bound(self) -> Self:
        if self.beta_upper and self.beta_k:
            raise ValueError("give beta_upper or beta_k, not both")
        return self

    @property
    def priced_models(self) -> list[Model]:
        """The book's own model comes first."""
        return list(dict.fromkeys([self.model, *self.models]))


class Pooling(Section):
    min_droughts: Annotated[int, Field(ge=0, le=1000)] = 5
    group: str | None = None


class Bootstrap(Section):
    replicates: Annotated[int, Field(ge=0, le=100_000)] = 200
    level: Chance = 0.9


class Reserves(Section):
    paths: Annotated[int, Field(ge=0)] = 10_000
    years: Annotated[int, Field(ge=1, le=1000)] = 30
    initial: Annotated[Number, Field(ge=0)] = 0.0
    target: Chance = 0.01
    interest: Annotated[float, Field(gt=-0.2, le=0.5)] = 0.0
    drought_correlation: Share | None = None
    persistence: Share | None = None
    severity_link: Share | None = None
    yield_correlation: Share | None = None

    @model_validator(mode="after")
    def _paths_reach_the_target(self) -> Self:
        rarer = min(self.target, 1 - self.target)
        if 0 < self.paths * rarer < _LEAST_RUINED_PATHS * (1 - 1e-9):
            raise ValueError(
                f"{self.paths:,} paths cannot measure a target of {self.target:g}; give "
                f"{_LEAST_RUINED_PATHS / rarer:,.0f} paths or more, or 0 for no simulation"
            )
        return self


class AreaYieldJob(Job, PanelSources):
    yields: DistrictYields
    drought: Drought = Drought()
    put: Put = Put()
    pooling: Pooling = Pooling()
    bootstrap: Bootstrap = Bootstrap()
    book: Farmers | None = None
    farms: Farms | None = None
    reserves: Reserves = Reserves()

    @model_validator(mode="after")
    def _tables_fit_together(self) -> Self:
        if self.prices or self.reference_weather:
            raise ValueError(
                "an area-yield job takes no [prices] or [[reference_weather]]; set yields.price"
            )
        if bool(self.drought.feature) != bool(self.weather):
            raise ValueError(
                "[[weather]] and a rule go together: give both, with drought.feature and "
                "drought.below, or neither"
            )
        by_own_codes = self.yields.parcel or self.book or self.farms or not self.drought.feature
        if self.code_changes and by_own_codes:
            raise ValueError(
                "[code_changes] does not reach parcels, a drought column, [book] or [farms]; "
                "change the codes in the files"
            )
        return self

    def shares_panel(self, key: str) -> bool:
        return key == "seed" or key.startswith(_OWN_KEYS) or key in _KEYS_OF_SOURCES
