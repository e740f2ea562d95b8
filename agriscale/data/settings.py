"""The tables of a job file that describe its inputs. Every kind of job shares them."""

import codecs
import re
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from agriscale.data.files import resolve
from agriscale.errors import did_you_mean
from agriscale.weather.seasons import MonthDay, Period, days_in_month
from agriscale.weather.statistics import STATISTICS


def _from_job_folder(path: str, info: ValidationInfo) -> str:
    if not path.strip() or "\0" in path:
        raise ValueError("it must name a file")
    return resolve(path, info.context["folder"]) if info.context else path


def _first_and_last(years: list[int]) -> list[int]:
    if len(years) != 2 or years[0] > years[1]:
        raise ValueError("give the first year and the last, as in [1990, 2020]")
    return years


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
    if name not in STATISTICS:
        raise ValueError(f"choose one of {', '.join(STATISTICS)}.{did_you_mean(name, STATISTICS)}")
    return name


InputPath = Annotated[str, AfterValidator(_from_job_folder)]
YearRange = Annotated[list[int], AfterValidator(_first_and_last)]
Months = Annotated[list[int], AfterValidator(_consecutive)]
DateInYear = Annotated[str, AfterValidator(_checked_month_day)]
Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Cell = str | int | float


class Section(BaseModel):
    """A table of a job file. Unknown keys and values of the wrong type are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class TableSource(Section):
    """A table, with the keys that settle what its file leaves open."""

    path: InputPath
    where: dict[str, Cell | list[Cell]] = {}
    missing: list[Cell] = []
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None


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
    variables: Annotated[list[str], Field(min_length=1)] | None = None
    units: dict[str, str] = {}
    crs: str | None = None


class Regions(TableSource):
    id: str | None = None
    crs: str | None = None
    min_coverage: Annotated[Number, Field(gt=0, le=1)] = 0.5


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
    variable: str
    statistic: Annotated[str, AfterValidator(_known_statistic)]
    threshold: Number | None = None

    @model_validator(mode="after")
    def _threshold_where_needed(self) -> Self:
        statistic = STATISTICS[self.statistic]
        if self.threshold is not None and not statistic.needs_threshold:
            raise ValueError(f"{self.statistic} takes no threshold; remove it")
        given = self.threshold is not None or statistic.default_threshold is not None
        if statistic.needs_threshold and not given:
            raise ValueError(f"{self.statistic} needs a threshold, in degrees Celsius or mm")
        return self


class PanelSources(Section):
    """The part of a job that says how to build its panel of yields and weather."""

    yields: Yields | None = None
    prices: Prices | None = None
    weather: list[Weather] = []
    reference_weather: list[Weather] = []
    regions: Regions | None = None
    season: Season = Season(months=list(range(1, 13)))
    features: list[FeatureSpec] = []
