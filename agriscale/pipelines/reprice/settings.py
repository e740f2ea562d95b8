"""The settings of a reprice job."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from agriscale.contracts.terms import make_terms
from agriscale.data.settings import Number, PanelSources, Positive, Scenarios, Section, YearRange
from agriscale.pipelines.job_file import Job
from agriscale.pipelines.layer_settings import PricedLayer, check_tower
from agriscale.portfolio.book import JointRules, PricingRules


def _a_share(tail: float) -> float:
    if not 0 < tail < 1:
        raise ValueError("it must lie between 0 and 1; write 0.1 for the worst 10% of years")
    return tail


Tail = Annotated[float, AfterValidator(_a_share)]
Share = Annotated[float, Field(ge=0, le=1)]
NotNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]

_WEATHER_TABLES = (
    "yields",
    "prices",
    "weather",
    "reference_weather",
    "season",
    "features",
    "index",
)
_TABLES_AFTER_THE_PANEL = (
    *("index", "contract", "mars", "portfolio", "reinsurance", "bootstrap", "validation"),
)
_KEYS_AFTER_THE_PANEL = (
    "seed",
    "yields.trend",
    "yields.price",
    "yields.min_years",
    "scenarios.min_years",
)
_POOLING_OF_FITTED_INDEX = 0.7
_POOLINGS_TRIED = (0.0, 0.35, 0.7, 1.0)


class Index(Section):
    model: Literal["auto", "linear", "feature", "sr", "pcasr", "spcar"] = "auto"
    feature: str | None = None
    detrend: bool = False
    require_skill: bool = True

    @model_validator(mode="after")
    def _feature_goes_with_model(self) -> Self:
        if (self.model == "feature") != (self.feature is not None):
            raise ValueError('give model = "feature" and the name in feature, both or neither')
        return self


class Contract(Section):
    objective: Literal["min-cvar", "min-premium"] = "min-cvar"
    max_cvar: Number | None = None
    method: Literal["exact", "lp", "mars"] = "exact"
    pooling: Share | Literal["auto"] | None = None
    risk: Literal["cvar", "var", "evar"] = "cvar"
    direction: Literal["up", "down"] = "up"
    tail: Tail = 0.1
    loading: Positive = 1.2
    uncertainty_load: NotNegative | Literal["auto"] = "auto"
    max_payout: Positive = 1.0
    max_premium: Annotated[float, Field(ge=0)] = 0.1
    max_frequency: Annotated[Share, Field(gt=0)] = 1.0
    frontier: list[Positive] = Field(default=[0.01, 0.02, 0.04, 0.06, 0.08, 0.1, 0.15])

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.objective == "min-premium") != (self.max_cvar is not None):
            raise ValueError('give objective = "min-premium" and max_cvar, both or neither')
        if self.risk != "cvar" and self.method != "mars":
            raise ValueError(f'risk = "{self.risk}" needs method = "mars"')
        if self.method == "mars" and (self.max_cvar is not None or self.direction == "down"):
            raise ValueError(
                "mars only minimises risk, and finds its signs; remove max_cvar and direction"
            )
        if self.method == "mars" and self.pooling not in (None, 0, 1):
            raise ValueError("mars gives every region one shape; remove pooling")
        return self


class Mars(Section):
    scaling: Literal["standard", "min-max"] = "standard"
    variance: Annotated[Share, Field(gt=0)] = 0.95
    components: Count | None = None
    penalties: list[NotNegative] = Field(default=[0.0, 0.01, 0.03, 0.1], min_length=1)
    seeds: Count = 8
    evaluations: Annotated[int, Field(ge=10)] = 2000
    bound: Positive = 1.0
    warm_start: bool = True
    polish: bool = True
    bandwidth_km: Positive | None = None


class Portfolio(Section):
    design: Literal["separate", "joint"] = "separate"
    objective: Literal["total", "worst-zone"] = "total"
    tail: Tail = 0.05
    cost_of_capital: Annotated[Number, Field(ge=0, le=1)] = 0.1
    capital: Literal["expected-payout", "premium-cap"] = "expected-payout"
    allocation: Literal["euler", "standalone", "given"] = "euler"
    share: str | None = None
    group: str | None = None
    simulated_years: Annotated[int, Field(ge=0, le=10_000_000)] = 0
    tolerance: Annotated[float, Field(ge=1e-7, le=0.1)] | None = None
    max_rounds: Count = 200

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.allocation == "given") != (self.share is not None):
            raise ValueError(
                'give allocation = "given" and the name of a column in share, both or neither'
            )
        if self.objective == "worst-zone" and self.design != "joint":
            raise ValueError('objective = "worst-zone" needs design = "joint"')
        if 0 < self.simulated_years < 200:
            raise ValueError("simulated_years must be 200 or more to tell a 1-in-200 year, or 0")
        return self

    @property
    def region_columns(self) -> list[str]:
        return [column for column in (self.share, self.group) if column is not None]


class Bootstrap(Section):
    replicates: Annotated[int, Field(ge=0)] = 200
    level: Annotated[float, Field(gt=0, lt=1)] = 0.9
    block_years: Count = 1
    replicates_per_task: Count | None = None


class Validation(Section):
    scheme: Literal["kfold", "leave-one-year-out", "holdout", "none"] = "kfold"
    folds: Annotated[int, Field(ge=2, le=10_000)] = 5
    test_years: YearRange | None = None
    resamples: Annotated[int, Field(ge=0)] = 200
    strike: NotNegative = 0.1
    risk_aversion: Positive = 3.0
    other_income: NotNegative = 0.5

    @model_validator(mode="after")
    def _test_years_go_with_holdout(self) -> Self:
        if self.scheme != "none" and (self.scheme == "holdout") != (self.test_years is not None):
            raise ValueError('give scheme = "holdout" and test_years, both or neither')
        return self


class RepriceJob(PanelSources, Job):
    scenarios: Scenarios | None = None
    index: Index = Index()
    contract: Contract = Contract()
    mars: Mars = Mars()
    portfolio: Portfolio = Portfolio()
    reinsurance: Annotated[list[PricedLayer], AfterValidator(check_tower)] = Field(default=[])
    bootstrap: Bootstrap = Bootstrap()
    validation: Validation = Validation()

    @model_validator(mode="after")
    def _one_kind_of_input(self) -> Self:
        beside = [name for name in _WEATHER_TABLES if name in self.model_fields_set]
        if self.scenarios and beside:
            raise ValueError(f"[scenarios] brings its own loss and index, so remove [{beside[0]}]")
        if not (self.scenarios or self.yields or self.weather):
            raise ValueError("there are no inputs; add [yields] and [[weather]], or [scenarios]")
        if self.index_is_fitted and self.contract.direction == "down":
            raise ValueError(
                "a fitted index is a predicted loss, high in bad years; remove "
                'contract.direction = "down", or name one feature with index.model = "feature"'
            )
        if self.prices and (not self.yields or self.yields.price != 1):
            raise ValueError("[prices] values the yields, so it needs [yields] without its price")
        if self.reference_weather and not self.weather:
            raise ValueError("[[reference_weather]] is compared with [[weather]]; add that too")
        if self.uses_mars and self.mars.bandwidth_km and not self.regions:
            raise ValueError("mars.bandwidth_km needs the regions' locations; add [regions]")
        if not self.uses_mars and "mars" in self.model_fields_set and self.mars != Mars():
            raise ValueError('[mars] has no effect without contract.method = "mars"; set that too')
        return self

    @model_validator(mode="after")
    def _design_suits_contract(self) -> Self:
        if self.portfolio.design == "joint" and self.uses_mars:
            raise ValueError(
                'mars gives every region one shape, which leaves portfolio.design = "joint" '
                "nothing to choose; remove one of the two"
            )
        if self._joint_limits_zones and (self.method != "lp" or self.pooling != 0):
            raise ValueError(
                "a joint design for the worst zone or the least premium holds each zone to a "
                "limit, which takes the LP; remove contract.method and contract.pooling"
            )
        return self

    @property
    def _joint_limits_zones(self) -> bool:
        limited = self.portfolio.objective == "worst-zone" or self.contract.max_cvar is not None
        return self.portfolio.design == "joint" and limited

    @property
    def method(self) -> str:
        chosen = "method" in self.contract.model_fields_set
        return "lp" if self._joint_limits_zones and not chosen else self.contract.method

    @property
    def tolerance(self) -> float:
        """Contracts that jump, and zones that hang on one another's capital, close more slowly."""
        settings = self.portfolio
        slow = (settings.objective, settings.allocation) == ("worst-zone", "given")
        return settings.tolerance or (1e-4 if slow or self.method != "lp" or self.pooling else 1e-6)

    @property
    def uses_mars(self) -> bool:
        return self.contract.method == "mars"

    @property
    def index_is_fitted(self) -> bool:
        return self.uses_mars or not (self.scenarios or self.index.feature)

    @property
    def min_years(self) -> int:
        source = self.scenarios or self.yields
        return source.min_years if source else 0

    @property
    def pooling(self) -> float | str:
        """An index of the user's own may differ in unit between regions, so there it is tested."""
        contract = self.contract
        if contract.pooling is not None:
            return contract.pooling
        if self.method != "exact" or contract.max_cvar is not None:
            return 0.0
        return _POOLING_OF_FITTED_INDEX if self.index_is_fitted else "auto"

    @property
    def poolings(self) -> tuple[float, ...]:
        return _POOLINGS_TRIED if isinstance(self.pooling, str) else (self.pooling,)

    @property
    def estimates_load(self) -> bool:
        return self.contract.uncertainty_load == "auto" and self.index_is_fitted

    def rules(self, load: float | None = None, pooling: float = 0.0) -> PricingRules:
        """Without a `load`: the job's own, or 0 if that is "auto"."""
        c = self.contract
        if load is None:
            load = 0.0 if isinstance(c.uncertainty_load, str) else c.uncertainty_load
        limits = (c.max_payout, c.max_premium, c.max_cvar, c.direction, c.max_frequency)
        terms = make_terms(c.tail, c.loading * (1 + load), *limits, self.method)
        p = self.portfolio
        joint = JointRules(p.objective == "worst-zone", self.tolerance, p.max_rounds)
        return PricingRules(
            terms,
            p.tail,
            p.cost_of_capital,
            pooling,
            capital_rule=p.capital,
            allocation=p.allocation,
            joint=joint if p.design == "joint" else None,
        )

    def shares_panel(self, key: str) -> bool:
        if key in ("portfolio.group", "portfolio.share"):  # columns, which are read with the panel
            return False
        return key in _KEYS_AFTER_THE_PANEL or key.split(".")[0] in _TABLES_AFTER_THE_PANEL

    def filled_in(self) -> dict[str, Any]:
        unused = (
            *(_WEATHER_TABLES if self.scenarios else ()),
            *(() if self.uses_mars else ["mars"]),
        )
        settings = {key: value for key, value in super().filled_in().items() if key not in unused}
        settings["contract"] |= {"method": self.method, "pooling": self.pooling}
        if self.portfolio.design == "joint":
            settings["portfolio"]["tolerance"] = self.tolerance
        return settings
