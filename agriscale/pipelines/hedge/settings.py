"""The keys of a hedge job."""

from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from agriscale.data.section import Number, Positive, Section
from agriscale.data.settings import Dated, TableSource, Weather
from agriscale.pipelines.job_file import Job
from agriscale.weather.copulas.fitting import MODELS
from agriscale.weather.copulas.trees import LINKAGES, METRICS
from agriscale.weather.seasons import Period
from agriscale.weather.temperature.indices import INDICES
from agriscale.weather.temperature.innovations import FAMILIES
from agriscale.weather.temperature.model import WINTER

T = TypeVar("T")
_FEWEST_IN_TAIL = 10


def _one_of(*choices: str) -> AfterValidator:
    def check(name: str) -> str:
        if name not in choices:
            raise ValueError(f"choose among {', '.join(choices)}")
        return name

    return AfterValidator(check)


Several = Annotated[
    list[T],
    Field(min_length=1),
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    AfterValidator(lambda values: list(dict.fromkeys(values))),
]
Orders = Annotated[list[Annotated[int, Field(ge=0, le=5)]], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=1)]
Basket = Annotated[list[str | int], Field(min_length=1)]


class Book(TableSource):
    """The contracts sold, a row each. The keys name its columns."""

    station: str | None = None
    index: str | None = None
    type: str | None = None
    strike: str | None = None
    tick: str | None = None
    limit: str | None = None


class CoverSeason(Dated):
    year: Annotated[int, Field(ge=1800, le=2200)] | None = None

    @property
    def period(self) -> Period:
        return self.period_or(Period.of_months([5, 10]))


class Temperature(Section):
    trend: bool = True
    shock_months: list[Annotated[int, Field(ge=1, le=12)]] = Field(default=list(WINTER))
    max_arma: Orders = Field(default=[3, 2])
    max_garch: Orders = Field(default=[2, 2])
    families: Several[Annotated[str, _one_of(*FAMILIES)]] = Field(default=list(FAMILIES))


class Dependence(Section):
    metric: Annotated[str, _one_of(*METRICS)] = "tau-euclidean"
    linkage: Annotated[str, _one_of(*LINKAGES)] = "average"
    models: Several[Annotated[str, _one_of(*MODELS)]] = Field(default=list(MODELS))
    use: Annotated[str, _one_of("best", *MODELS)] = "best"

    @model_validator(mode="after")
    def _uses_one_of_its_models(self) -> Self:
        if self.use not in ("best", *self.models):
            raise ValueError(f"use names {self.use}, so add it to models")
        return self


class Simulation(Section):
    seasons: Annotated[int, Field(ge=250)] = 10_000
    correction: bool = True


class Derivatives(Section):
    index: Annotated[str, _one_of(*INDICES)] = "hdd"
    unit: Literal["C", "F"] = "C"
    base: Number | None = None
    market_price_of_risk: Several[Number] = Field(default=[-0.01, 0.0, 0.01])

    @property
    def threshold(self) -> float:
        return {"C": 18.0, "F": 65.0}[self.unit] if self.base is None else self.base

    @model_validator(mode="after")
    def _base_in_its_unit(self) -> Self:
        if self.unit == "C" and self.threshold > 40:
            raise ValueError(f'a base of {self.threshold:g} is no Celsius value; set unit = "F"')
        return self


class Hedging(Section):
    type: Literal["auto", "call", "put"] = "auto"
    parts: Several[Count] = Field(default=[3, 2, 1])
    baskets: Annotated[list[Basket], Field(min_length=1)] | None = None
    budget: Positive | None = None
    tail: Annotated[Number, Field(gt=0, le=0.5)] = 0.01


class Reliability(Section):
    copula: Literal["zhu", "fitted"] = "zhu"
    spreads: Several[Annotated[Number, Field(ge=0, lt=1)]] = Field(default=[0.1, 0.15, 0.2])
    parameter_sets: Annotated[int, Field(ge=2)] = 30
    samples: Count = 20
    rows: Annotated[int, Field(ge=10, le=1_000_000)] = 1000


class HedgeJob(Job):
    weather: Annotated[list[Weather], Field(min_length=1)]
    book: Book | None = None
    season: CoverSeason = CoverSeason(months=[5, 6, 7, 8, 9, 10])
    temperature: Temperature = Temperature()
    copula: Dependence = Dependence()
    simulation: Simulation = Simulation()
    derivatives: Derivatives = Derivatives()
    hedging: Hedging = Hedging()
    reliability: Reliability | None = None

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.simulation.seasons * self.hedging.tail < _FEWEST_IN_TAIL - 1e-9:
            raise ValueError(
                f"hedging.tail would hold under {_FEWEST_IN_TAIL} of the simulated seasons. Raise "
                "it, or raise simulation.seasons"
            )
        return self

    def shares_panel(self, key: str) -> bool:
        return key.partition(".")[0] in {
            *("seed", "season", "temperature", "copula", "simulation", "derivatives", "hedging"),
            "reliability",
        }
