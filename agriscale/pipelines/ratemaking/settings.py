"""The settings of a ratemaking job."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from agriscale.data.experience import Auxiliary, Experience, Quotes
from agriscale.data.section import Number, Positive, Section
from agriscale.data.settings import Cell
from agriscale.pipelines.job_file import Job
from agriscale.pipelines.layer_settings import PricedLayer

Count = Annotated[int, Field(ge=1)]
Terms = Literal["constant", "trend"]
Test = Literal["adf", "pp", "pp-alpha", "dfgls", "kpss"]
Basis = Literal["sample", "normal", "erlang-mixture"]

_READ_WITH_THE_PANEL = ("experience", "quotes", "auxiliary", "limits", "output", "study")
_GROUPS = 3


class Credibility(Section):
    model: Literal["buhlmann", "buhlmann-straub", "homogeneous", "heterogeneous"] = (
        "buhlmann-straub"
    )
    groups: Annotated[Count, Field(le=1000)] | None = None
    detrend: Literal["none", "book", "region"] = "none"

    @property
    def is_modified(self) -> bool:
        return self.model in ("homogeneous", "heterogeneous")

    @property
    def is_weighted(self) -> bool:
        return self.model in ("buhlmann-straub", "heterogeneous")

    @property
    def group_count(self) -> int:
        return self.groups or _GROUPS


class Backtest(Section):
    last_training_year: int


class Diagnostics(Section):
    regions: Annotated[int, Field(ge=0)] | Literal["all"] | list[Cell] = 10
    lags: Annotated[int, Field(ge=0, le=20)] = 1
    terms: Terms = "trend"


class Erlang(Section):
    max_components: Annotated[Count, Field(le=10)] = 3
    max_shape: Annotated[Count, Field(le=10_000)] = 100


class PowerStudy(Section):
    tests: list[Test] = Field(default=["adf", "pp", "pp-alpha", "dfgls", "kpss"], min_length=1)
    lengths: list[Annotated[int, Field(ge=15, le=10_000)]] = Field(
        default=[25, 50, 100, 250, 500, 1000], min_length=1
    )
    lags: list[Annotated[int, Field(ge=0, le=50)]] = Field(default=[2, 4, 6, 8, 10], min_length=1)
    replicates: Annotated[Count, Field(le=1_000_000)] = 1000
    phi: Annotated[float, Field(gt=-1, lt=1)] = 0.9
    asymptotic: bool = False


class Principles(Section):
    region: Cell | None = None
    loading: Positive = 0.1
    width: Positive | None = None
    steps: Annotated[int, Field(ge=2, le=200)] = 12
    copula: Literal["gaussian", "clayton", "gumbel"] = "gaussian"


class Profit(Section):
    basis: Basis = "erlang-mixture"
    years: Annotated[Count, Field(le=100)] = 10
    paths: Annotated[int, Field(ge=100, le=2_000_000)] = 100_000
    drift: Annotated[float, Field(ge=-1, le=1)] = 0.05
    volatility: Annotated[float, Field(ge=0, le=2)] = 0.2
    risk_free: Annotated[float, Field(ge=-1, le=1)] = 0.009
    tail: Annotated[Number, Field(gt=0, lt=1)] = 0.05


class Market(Section):
    loading: Positive = 0.1
    risk_aversions: Annotated[list[Positive], Field(min_length=1)] | None = None


class RatemakingJob(Job):
    experience: Experience
    credibility: Credibility = Credibility()
    backtest: Backtest | None = None
    layers: list[PricedLayer] = Field(default=[])
    diagnostics: Diagnostics = Diagnostics()
    erlang: Erlang = Erlang()
    power_study: PowerStudy | None = None
    principles: Principles | None = None
    quotes: Quotes | None = None
    auxiliary: Auxiliary | None = None
    profit: Profit = Profit()
    market: Market | None = None

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.factors_are_given and not self.credibility.is_modified:
            raise ValueError(
                "experience.a and experience.b are for the modified models; set credibility.model "
                'to "homogeneous" or "heterogeneous"'
            )
        if not self.principles and (self.quotes or self.auxiliary or self.profit != Profit()):
            raise ValueError("[quotes], [auxiliary] and [profit] need [principles]; add that table")
        return self

    @property
    def factors_are_given(self) -> bool:
        return bool(self.experience.a or self.experience.b)

    @property
    def factors_are_fitted(self) -> bool:
        return self.credibility.is_modified and not self.factors_are_given

    def shares_panel(self, key: str) -> bool:
        return key.split(".")[0] in type(self).model_fields.keys() - {"kind", *_READ_WITH_THE_PANEL}
