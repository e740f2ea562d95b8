"""A hedge job's panel: each station's daily mean temperature, and the book."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats
from agriscale.data.delimited import plain_name
from agriscale.data.notes import Notes
from agriscale.data.records.sources import open_sources
from agriscale.data.records.tables import WeatherTable
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import Weather
from agriscale.data.units import CELSIUS
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, some, which
from agriscale.pipelines.hedge.book import read_book
from agriscale.pipelines.hedge.plan import Plan
from agriscale.pipelines.hedge.settings import HedgeJob
from agriscale.weather.temperature.model import check_record

_MEAN = re.compile(r"(^|_)(tavg|tave|tmean|tas|tg|t2m|temp|temperature)(_|$)")
_LOW = re.compile(r"min|(^|_)(low|tn|tmmn)(_|$)")
_HIGH = re.compile(r"max|(^|_)(high|tx|tmmx)(_|$)")
_NOT_AIR = re.compile(r"dew|tdmean|soil|wet|water")
_MOST_STATIONS = 100


def read_inputs(
    job: HedgeJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None = None
) -> xr.Dataset:
    table = _joined([_daily_means(source, notes) for source in job.weather])
    book = read_book(job.book, list(table.columns), notes) if job.book else xr.Dataset()
    sold = set(book["contract_station"].values) if job.book else set()
    faults = {name: fault for name in table if (fault := _fault(table[name]))}
    for name, fault in faults.items():
        if name in sold or len(faults) == table.shape[1]:
            raise InputError(f"The temperatures of {name} cannot be fitted. {fault}")
        notes.warn(f"{name} is left out. {fault}")
    table = table.drop(columns=list(faults))
    table = table.loc[table.first_valid_index() : table.last_valid_index()]
    if table.shape[1] > _MOST_STATIONS:
        raise InputError(
            f"The weather has {table.shape[1]:,} stations, and a copula here takes at most "
            f"{_MOST_STATIONS}. Choose some with weather.where."
        )
    if gaps := {name: count for name, count in table.isna().sum().items() if count}:
        listed = some(f"{name} {count:,}" for name, count in gaps.items())
        notes.say(f"Days missing, of {len(table):,}: {listed}. The fits leave them out.")
    coordinates = {"station": table.columns.to_numpy(object), "date": table.index.to_numpy()}
    means = (("station", "date"), np.ascontiguousarray(table.to_numpy().T), {"units": CELSIUS})
    return xr.Dataset({"tavg": means}, coordinates).merge(book)


def describe_inputs(job: HedgeJob, panel: xr.Dataset, notes: Notes) -> None:
    Plan.of(job, panel, notes)


def _daily_means(source: Weather, notes: Notes) -> pd.DataFrame:
    record = open_sources([source], (), notes, "day")[0].record
    if not isinstance(record, WeatherTable):
        raise InputError(f"{record.name} is a grid, and a hedge job reads stations. Give a table.")
    if (record.axis.step, record.axis.calendar) != ("day", "standard"):
        raise InputError(
            f"{record.name} is {record.axis.describe()}. A hedge job needs days of the civil "
            "calendar."
        )
    stamps = record.axis.stamps
    months = (12 * (stamps // 10000 - 1970) + stamps // 100 % 100 - 1).astype("datetime64[M]")
    dates = (months.astype("datetime64[D]") + (stamps % 100 - 1)).astype("datetime64[s]")
    return pd.DataFrame(_mean_of(record, source, notes), dates, record.regions)


def _mean_of(record: WeatherTable, source: Weather, notes: Notes) -> Floats:
    names = [
        name
        for name, variable in record.variables.items()
        if source.variables
        or (variable.quantity == "temperature" and not _NOT_AIR.search(plain_name(name)))
    ]
    lows, highs = (
        [name for name in names if end.search(plain_name(name))] for end in (_LOW, _HIGH)
    )
    means = [name for name in names if name not in lows + highs and _MEAN.search(plain_name(name))]
    if source.variables and len(names) == 1:
        chosen = names
    elif len(means) == 1 or (not means and len(lows) == len(highs) == 1):
        chosen = means or lows + highs
    else:
        raise InputError(
            f"{record.name} has no one variable that is plainly the daily mean temperature. Name "
            "it, or the low and the high, with weather.variables. It has: "
            f"{some(record.variables)}."
        )
    for name in chosen:
        if record.variables[name].unit != CELSIUS:
            raise InputError(
                f"{record.name}: {name} is not known to be in degrees. Give its unit, as in "
                f'`units = {{ "{name}" = "F" }}`, or name another with weather.variables.'
            )
    notes.say(
        f"{record.name}: the daily mean is "
        f"{'the average of ' * (len(chosen) > 1)}{' and '.join(chosen)}."
    )
    return np.mean([record.values[name] for name in chosen], axis=0)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Every day from the first to the last, with the stations in the order of their names."""
    names = spellings(name for table in tables for name in table)
    first, last = min(t.index[0] for t in tables), max(t.index[-1] for t in tables)
    whole = pd.DataFrame(np.nan, pd.date_range(first, last, unit="s"), sorted(names.values()))
    for table in tables:
        part = table.rename(columns=lambda name: names[id_key(name)]).reindex_like(whole)
        if (clash := (part - whole).abs().gt(1e-6).any()).any():
            raise InputError(
                "Two [[weather]] tables differ on the same days at "
                f"{which(whole.columns[clash], 'station')}. Give each place a name of its own, in "
                "a column of stations."
            )
        whole = whole.fillna(part)
    return whole


def _fault(series: pd.Series) -> str:
    try:
        check_record(series.index.to_numpy().astype("datetime64[D]"), series.to_numpy())
    except InputError as error:
        return str(error)
    return ""
