"""The settings of a forecast job."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from agriscale.data.farm_records import Farms
from agriscale.data.section import Number, Section
from agriscale.data.settings import PanelSources, YearRange, Yields
from agriscale.pipelines.job_file import Job
from agriscale.pipelines.layer_settings import LayerTerms

Method = Literal[
    "trend",
    "classical",
    "sr",
    "pcasr",
    "spcar",
    "pooled",
    "regression-credibility",
    "new-credibility",
]
METHODS: tuple[Method, ...] = get_args(Method)
_KEYS_AFTER_THE_PANEL = (
    "seed",
    "yields.trend",
    "yields.min_years",
    "farms.trend",
    "farms.min_years",
)


class Forecast(Section):
    methods: list[Method] = Field(default=list(METHODS), min_length=1)
    variance: Annotated[float, Field(gt=0, le=1)] = 0.85
    credibility_indices: Annotated[int, Field(ge=1)] = 8
    year: int | None = None


class Validation(Section):
    scheme: Literal["kfold", "leave-one-year-out", "holdout", "none"] = "kfold"
    folds: Annotated[int, Field(ge=2, le=10_000)] = 5
    test_years: YearRange | None = None

    @model_validator(mode="after")
    def _holdout_needs_its_years(self) -> Self:
        if self.scheme != "none" and (self.scheme == "holdout") == (self.test_years is None):
            raise ValueError('give scheme = "holdout" and test_years, both or neither')
        return self


class YieldLayer(LayerTerms):
    coverage: Annotated[float, Field(gt=0, le=1.5)] = 0.8
    liability: Literal["trend", "forecast"] = "trend"
    principle: Literal["expected-value", "standard-deviation"] = "expected-value"
    theta: Annotated[Number, Field(ge=0)] = 0.35
    method: Method | None = None


class ForecastJob(PanelSources, Job):
    farms: Farms | None = None
    forecast: Forecast = Forecast()
    validation: Validation = Validation()
    layer: YieldLayer | None = None

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if bool(self.yields) == bool(self.farms):
            raise ValueError("give the yields as [yields] or as [farms], one of the two")
        if self.prices or self.reference_weather:
            raise ValueError("a forecast uses no [prices] or [[reference_weather]]; remove them")
        if self.layer and self.validation.scheme == "none":
            raise ValueError("[layer] is priced on held-out errors; choose a validation.scheme")
        if self.layer and self.layer.method not in (None, *self.methods):
            raise ValueError("layer.method must be one of forecast.methods; add it there")
        return self

    @property
    def methods(self) -> list[str]:
        """The trend is always there, as the yardstick."""
        return [name for name in METHODS if name == "trend" or name in self.forecast.methods]

    @property
    def record(self) -> Yields | Farms:
        source = self.yields or self.farms
        assert source is not None
        return source

    def shares_panel(self, key: str) -> bool:
        return key in _KEYS_AFTER_THE_PANEL or key.split(".")[0] in (
            "forecast",
            "validation",
            "layer",
        )
