"""What a job will do with its panel, checked before anything is fitted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from agriscale.arrays import Floats, Mask
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key
from agriscale.errors import InputError, counted, did_you_mean, some, which
from agriscale.pipelines.hedge.settings import HedgeJob
from agriscale.weather.temperature.climate import Days
from agriscale.weather.temperature.correction import FEWEST_SEASONS
from agriscale.weather.temperature.indices import LONGEST_BRIDGE, past_seasons, season_days

_FEWEST_SHARED_DAYS = 100
_FAR_AHEAD = 10  # years


@dataclass(frozen=True)
class Plan:
    stations: list[str]
    dates: Days
    temperatures: Floats  # (station, date)
    year: int
    season: Days
    in_season: Mask  # the dates on which the copula is fitted
    baskets: list[list[int]] | None

    @classmethod
    def of(cls, job: HedgeJob, panel: xr.Dataset, notes: Notes) -> "Plan":
        stations, dates = (
            panel["station"].values.tolist(),
            panel["date"].values.astype("datetime64[D]"),
        )
        period, last = job.season.period, dates[-1].item().year
        ahead = {year: season_days(period, year) for year in range(last, last + 10)}
        year = job.season.year or min(
            y for y, days in ahead.items() if len(days) and days[0] > dates[-1]
        )
        if not len(season := season_days(period, year)):
            raise InputError(f"The season has no day in {year}. Give a leap year as season.year.")
        in_season = np.isin(_month_and_day(dates), _month_and_day(season))
        plan = cls(
            stations, dates, panel["tavg"].values, year, season, in_season, _baskets(job, stations)
        )
        plan._check(job, notes)
        return plan

    def _check(self, job: HedgeJob, notes: Notes) -> None:
        terms, count = job.derivatives, len(self.stations)
        notes.say(
            f"The season priced is {self.season[0]} to {self.season[-1]}, at "
            f"{which(self.stations, 'station')}. Degree days count from {terms.threshold:g} "
            f"°{terms.unit}, and strikes are in °{terms.unit} days."
        )
        if job.book is None:
            notes.say(
                f"No [book] is given, so it is one {terms.index.upper()} call at each station, "
                "struck at the mean of past seasons, with a tick of 1."
            )
        if job.temperature.trend and self.year > self.dates[-1].item().year + _FAR_AHEAD:
            notes.warn(f"The trend is carried from {self.dates[-1]} as far as {self.year}.")
        shared = np.isfinite(self.temperatures[:, self.in_season]).all(axis=0).sum()
        if count > 1 and shared < max(_FEWEST_SHARED_DAYS, 4 * count):
            raise InputError(
                f"The stations share {counted(shared, 'day')} of the season, too few for a copula. "
                "Leave out the shortest records with weather.where, or lengthen the season."
            )
        past = np.array(
            [past_seasons(self.dates, row, self.season)[1] for row in self.temperatures]
        )
        whole = np.isfinite(past).all(axis=2)
        notes.say(
            f"{whole.all(axis=0).sum()} of {counted(whole.shape[1], 'past season')} are whole at "
            f"every station. A gap of more than {LONGEST_BRIDGE} days takes a season out."
        )
        if short := [
            name
            for name, row in zip(self.stations, whole, strict=True)
            if row.sum() < FEWEST_SEASONS
        ]:
            notes.warn(
                f"Under {FEWEST_SEASONS} whole seasons are on record at "
                f"{which(short, 'station')}: too few to trust a burn price, or to correct the "
                "simulated spread between years."
            )
        cells = 3 * job.simulation.seasons * count * (len(terms.market_price_of_risk) + 3)
        job.limits.check_result(
            "The simulated seasons", cells * len(job.copula.models), "Lower simulation.seasons"
        )


def _month_and_day(days: Days) -> np.ndarray:
    months = days.astype("datetime64[M]")
    return months.astype(int) % 12 * 100 + (days - months).astype(int)


def _baskets(job: HedgeJob, stations: list[str]) -> list[list[int]] | None:
    if job.hedging.baskets is None:
        return None
    unused = {id_key(name): number for number, name in enumerate(stations)}

    def take(name: str) -> int:
        if id_key(name) in unused:
            return unused.pop(id_key(name))
        if id_key(name) in map(id_key, stations):
            raise InputError(f"hedging.baskets names {name!r} twice. Keep it in one basket.")
        raise InputError(
            f"hedging.baskets names {name!r}, which has no weather.{did_you_mean(name, stations)} "
            f"The stations are: {some(stations, 12)}."
        )

    return [[take(str(name)) for name in basket] for basket in job.hedging.baskets]
