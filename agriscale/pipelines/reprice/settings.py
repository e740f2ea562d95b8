"""The settings of a reprice job."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from agriscale.contracts.terms import make_terms
from agriscale.data.settings import Number, PanelSources, Positive, Scenarios, Section, YearRange
from agriscale.pipelines.job_file import Job
from agriscale.portfolio.pricing import PricingRules


def _a_share(tail: float) -> float:
    if not 0 < tail < 1:
        raise ValueError("it must lie between 0 and 1; write 0.1 for the worst 10% of years")
    return tail


def _zero_only(value: float) -> float:
    if value != 0:
        raise ValueError("only 0 is supported")
    return value


Tail = Annotated[float, AfterValidator(_a_share)]
Zero = Annotated[float, AfterValidator(_zero_only)]
_WEATHER_TABLES = ("yields", "weather", "season", "features", "index")


class Index(Section):
    model: Literal["auto"] = "auto"


class Contract(Section):
    objective: Literal["min-cvar", "min-premium"] = "min-cvar"
    max_cvar: Number | None = None
    method: Literal["lp"] = "lp"
    pooling: Zero = 0.0
    risk: Literal["cvar"] = "cvar"
    direction: Literal["up", "down"] = "up"
    tail: Tail = 0.1
    loading: Positive = 1.2
    uncertainty_load: Zero = 0.0
    max_payout: Positive = 1.0
    max_premium: Annotated[float, Field(ge=0)] = 0.1

    @model_validator(mode="after")
    def _limit_goes_with_objective(self) -> Self:
        if (self.objective == "min-premium") != (self.max_cvar is not None):
            raise ValueError('give objective = "min-premium" and max_cvar, both or neither')
        return self


class Portfolio(Section):
    design: Literal["separate"] = "separate"
    tail: Tail = 0.05
    cost_of_capital: Annotated[Number, Field(ge=0, le=1)] = 0.1
    capital: Literal["expected-payout"] = "expected-payout"
    allocation: Literal["euler"] = "euler"


class Bootstrap(Section):
    replicates: Annotated[int, Field(ge=0)] = 200
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9


class Validation(Section):
    scheme: Literal["kfold", "holdout", "none"] = "kfold"
    folds: Annotated[int, Field(ge=2, le=10_000)] = 5
    test_years: YearRange | None = None

    @model_validator(mode="after")
    def _test_years_go_with_holdout(self) -> Self:
        if self.scheme != "none" and (self.scheme == "holdout") != (self.test_years is not None):
            raise ValueError('give scheme = "holdout" and test_years, both or neither')
        return self


class RepriceJob(PanelSources, Job):
    scenarios: Scenarios | None = None
    index: Index = Index()
    contract: Contract = Contract()
    portfolio: Portfolio = Portfolio()
    bootstrap: Bootstrap = Bootstrap()
    validation: Validation = Validation()

    @model_validator(mode="after")
    def _one_kind_of_input(self) -> Self:
        beside = [name for name in _WEATHER_TABLES if name in self.model_fields_set]
        if self.scenarios and beside:
            raise ValueError(f"[scenarios] brings its own loss and index, so remove [{beside[0]}]")
        if not (self.scenarios or self.yields or self.weather):
            raise ValueError("there are no inputs; add [yields] and [[weather]], or [scenarios]")
        if not self.scenarios and self.contract.direction == "down":
            raise ValueError(
                "the fitted index is a predicted loss, high in bad years; remove "
                'contract.direction = "down"'
            )
        return self

    @property
    def min_years(self) -> int:
        source = self.scenarios or self.yields
        return source.min_years if source else 0

    @property
    def rules(self) -> PricingRules:
        c = self.contract
        terms = make_terms(c.tail, c.loading, c.max_payout, c.max_premium, c.max_cvar, c.direction)
        return PricingRules(terms, self.portfolio.tail, self.portfolio.cost_of_capital)

    def filled_in(self) -> dict[str, Any]:
        unused = _WEATHER_TABLES if self.scenarios else ()
        return {key: value for key, value in super().filled_in().items() if key not in unused}
