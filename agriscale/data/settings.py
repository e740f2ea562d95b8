"""The tables of a job file that describe its inputs. Every kind of job shares them."""

import codecs
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, PrivateAttr, ValidationInfo, model_validator

from agriscale.data.files import Location, resolve
from agriscale.data.limits import Limits
from agriscale.data.section import Number, Positive, Section
from agriscale.errors import did_you_mean
from agriscale.weather.index_system import INDEX_SYSTEM
from agriscale.weather.seasons import MonthDay, Period, days_in_month
from agriscale.weather.statistics import CHOICES, STATISTICS


def _from_job_folder(path: str, info: ValidationInfo) -> str:
    if not path.strip() or "\0" in path:
        raise ValueError("it must name a file")
    return resolve(path, info.context["folder"]) if info.context else path


def _first_and_last(years: list[int]) -> list[int]:
    if len(years) != 2 or years[0] > years[1]:
        raise ValueError("give the first year and the last, as in [1990, 2020]")
    return years


def _least_and_most(values: list[float]) -> list[float]:
    if len(values) != 2 or not values[0] <= values[1]:
        raise ValueError("give the least value and the most, as in [0, inf]")
    return values


def _consecutive(months: list[int]) -> list[int]:
    in_order = all(after == before % 12 + 1 for before, after in pairwise(months))
    if not (0 < len(months) <= 12 and in_order and all(1 <= month <= 12 for month in months)):
        raise ValueError("list months that follow one another, as in [4, 5, 6] or [11, 12, 1]")
    return months


def _month_day(text: str) -> MonthDay:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", text)
    month, day = map(int, match.groups()) if match else (0, 0)
    if not (1 <= month <= 12 and 1 <= day <= days_in_month(2000, month, "standard")):
        raise ValueError('write the month and the day, as in "06-15"')
    return month, day


def _checked_month_day(text: str) -> str:
    _month_day(text)
    return text


def _known_encoding(name: str) -> str:
    try:
        b"".decode(codecs.lookup(name).name)
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('name an encoding such as "utf-8", "cp1252" or "cp1251"') from None
    return name


def _known_statistic(name: str) -> str:
    if name not in (choices := [*CHOICES, INDEX_SYSTEM]):
        raise ValueError(f"choose one of {', '.join(choices)}.{did_you_mean(name, choices)}")
    return name


InputPath = Annotated[str, AfterValidator(_from_job_folder)]
YearRange = Annotated[list[int], AfterValidator(_first_and_last)]
Months = Annotated[list[int], AfterValidator(_consecutive)]
DateInYear = Annotated[str, AfterValidator(_checked_month_day)]
Cell = str | int | float
Names = Annotated[list[str], Field(min_length=1)]


class Source(Section):
    """A table of a job file that names a file."""

    path: InputPath
    storage_options: dict[str, Any] = Field(default_factory=dict, exclude=True, repr=False)
    _limits: Limits = PrivateAttr(Limits())

    @property
    def location(self) -> Location:
        return Location(self.path, self.storage_options, self._limits)

    @model_validator(mode="before")
    @classmethod
    def _keep_credentials_out_of_messages(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and not isinstance(keys.get("storage_options", {}), dict):
            raise ValueError("storage_options must be a table, as in { anon = true }")
        return keys


class TableSource(Source):
    """A table, with the keys that settle what its file leaves open."""

    where: dict[str, Cell | list[Cell]] = Field(default={})
    missing: list[Cell] = Field(default=[])
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    layout: Literal["long", "regions-across"] | None = None

    @property
    def value_name(self) -> str | None:
        """What the numbers of a wide table are called; None if the job has to say."""
        return getattr(self, "value", None) or "value"


class Crosswalk(TableSource):
    """For each region, the places of another table that stand for it."""

    region: str | None = None
    to: str | None = None
    weight: str | None = None


class CodeChanges(TableSource):
    old: str | None = None
    new: str | None = None
    year: str | None = None


class Yields(TableSource):
    region: str | None = None
    year: str | None = None
    value: str | None = None
    area: str | None = None
    price: Positive = 1.0
    years: YearRange | None = None
    min_years: Annotated[int, Field(ge=5)] = 20
    trend: Literal["none", "linear", "quadratic", "cubic", "smooth"] = "quadratic"
    zero_yield: Literal["auto", "loss", "missing"] = "auto"


class Scenarios(TableSource):
    region: str | None = None
    year: str | None = None
    loss: str | None = None
    index: str | None = None
    exposure: str | None = None
    years: YearRange | None = None
    min_years: Annotated[int, Field(ge=1)] = 10


class Prices(TableSource):
    region: str | None = None
    year: str | None = None
    value: str | None = None


class Weather(TableSource):
    region: str | None = None
    year: str | None = None
    month: str | None = None
    day: str | None = None
    date: str | None = None
    date_format: str | None = None
    variables: Names | None = None
    rename: dict[str, str] = Field(default={})
    units: dict[str, str] = Field(default={})
    valid: dict[str, Annotated[list[float], AfterValidator(_least_and_most)]] = Field(default={})
    accumulation: Literal["step", "day"] | None = None
    crs: str | None = None
    crosswalk: Crosswalk | None = None

    @property
    def value_name(self) -> str | None:
        names = self.variables or list(self.units)
        return names[0] if len(names) == 1 else None


class Regions(TableSource):
    id: str | None = None
    layer: str | None = None
    crs: str | None = None
    min_coverage: Annotated[Number, Field(gt=0, le=1)] = 0.5


class Cropland(Source):
    variable: str | None = None
    classes: Annotated[list[int], Field(min_length=1)] | None = None
    crs: str | None = None


class Stations(TableSource):
    """How stations give regions their weather; with a `path`, also where the stations are."""

    path: InputPath | None = None  # type: ignore[assignment]
    id: str | None = None
    method: Literal["nearest", "inverse-distance", "kriging"] = "inverse-distance"
    neighbours: Annotated[int, Field(ge=1, le=64)] = 12
    power: Annotated[Positive, Field(le=10)] = 2.0
    max_km: Positive | None = None
    fill_gaps: bool | None = None

    @property
    def fills(self) -> bool:
        return self.method == "kriging" if self.fill_gaps is None else self.fill_gaps


class Dated(Section):
    """A part of the year: whole months, or from one date to another."""

    months: Months | None = None
    start: DateInYear | None = None
    end: DateInYear | None = None

    @model_validator(mode="after")
    def _months_or_dates(self) -> Self:
        if (self.start is None) != (self.end is None) or (self.months and self.start):
            raise ValueError("give either months, or both start and end")
        return self

    def period_or(self, default: Period) -> Period:
        if self.start and self.end:
            month, day = _month_day(self.end)
            ends_month = day == days_in_month(2000, month, "standard")
            return Period(_month_day(self.start), (month, 31 if ends_month else day))
        return Period.of_months(self.months) if self.months else default


class Season(Dated):
    @property
    def period(self) -> Period:
        return self.period_or(Period.of_months([1, 12]))


class FeatureSpec(Dated):
    name: str
    variable: str | Names
    statistic: Annotated[str, AfterValidator(_known_statistic)]
    threshold: Number | None = None
    cap: Number | None = None
    days: Annotated[int, Field(ge=1, le=366)] | None = None
    baseline: YearRange | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,) if isinstance(self.variable, str) else tuple(self.variable)

    @model_validator(mode="after")
    def _keys_of_the_statistic(self) -> Self:
        name, statistic = self.statistic, STATISTICS.get(self.statistic)
        for key in ("threshold", "cap", "days", "baseline"):
            if getattr(self, key) is not None and not (statistic and key in statistic.keys):
                raise ValueError(f"{name} takes no {key}; remove it")
        counts = statistic.variables if statistic else (3,)
        if len(self.variables) not in counts or len(set(self.variables)) < len(self.variables):
            shapes = {1: "one name", 2: '["tmin", "tmax"]', 3: '["tmin", "tmax", "precip"]'}
            raise ValueError(
                f"{name} takes as its variable {' or '.join(shapes[n] for n in counts)}"
            )
        if statistic is None:
            return self
        threshold = statistic.default_threshold if self.threshold is None else self.threshold
        if "threshold" in statistic.keys and threshold is None:
            raise ValueError(f"{name} needs a threshold, in degrees Celsius or mm")
        if "days" in statistic.keys and self.days is None:
            raise ValueError(f"{name} needs days, the length of the run, as in days = 5")
        if self.cap is not None and threshold is not None and self.cap <= threshold:
            raise ValueError("cap must be above the threshold")
        return self


class Limited(Section):
    """A job with [limits], which then hold for each file that it names."""

    limits: Limits = Limits()

    @model_validator(mode="after")
    def _pass_on_limits(self) -> Self:
        for _, source in sources_of(self):
            source._limits = self.limits
        return self


class PanelSources(Limited):
    """The part of a job that says how to build its panel of yields and weather."""

    yields: Yields | None = None
    prices: Prices | None = None
    weather: list[Weather] = Field(default=[])
    reference_weather: list[Weather] = Field(default=[])
    regions: Regions | None = None
    cropland: Cropland | None = None
    stations: Stations | None = None
    code_changes: CodeChanges | None = None
    season: Season = Season(months=list(range(1, 13)))
    features: list[FeatureSpec] = Field(default=[])


def as_given(job: BaseModel) -> dict[str, Any]:
    """The keys that were set, with the `storage_options` that every other dump leaves out."""
    settings = job.model_dump(exclude_unset=True)
    for steps, source in sources_of(job):
        if source.storage_options:
            table: Any = settings
            for step in steps:
                table = table[step]
            table["storage_options"] = source.storage_options
    return settings


def sources_of(value: Any, steps: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Source]]:
    if isinstance(value, Source):
        yield steps, value
    if isinstance(value, BaseModel | list):
        for step, item in enumerate(value) if isinstance(value, list) else value:
            yield from sources_of(item, (*steps, step))
