"""Opening each source of weather, whatever its kind."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from agriscale.data import files
from agriscale.data.grids.datasets import is_dataset
from agriscale.data.grids.description import Grid, find_fields, merge_grids, open_grid
from agriscale.data.grids.rasters import is_raster
from agriscale.data.notes import Notes
from agriscale.data.records.features import owners
from agriscale.data.records.series_files import read_series_files
from agriscale.data.records.tables import WeatherTable, merge_tables, read_weather_table
from agriscale.data.settings import Weather
from agriscale.errors import InputError
from agriscale.weather.seasons import Step
from agriscale.weather.statistics import Feature


class Opened(NamedTuple):
    source: Weather
    record: Grid | WeatherTable


def open_sources(
    sources: Sequence[Weather], features: Sequence[Feature], notes: Notes, lone_step: Step
) -> list[Opened]:
    """Sources that one feature draws on come back as one. `lone_step` is that of a single date."""
    asked = {name for feature in features for name in feature.variables}
    opened = [Opened(source, _open(source, asked, notes, lone_step)) for source in sources]
    for variables in dict.fromkeys(feature.variables for feature in features):
        owner = owners([each.record for each in opened], features)
        first, *others = sorted({owner[name] for name in variables})
        for other in reversed(others):
            opened[first] = _merge(opened[first], opened.pop(other))
    return opened


def _open(
    source: Weather, asked: Collection[str], notes: Notes, lone_step: Step
) -> Grid | WeatherTable:
    path = files.expand(source.location)[0]
    if not is_dataset(path):
        if files.first_bytes(path, 4) == b"GRIB":
            raise InputError(f"{files.short_name(path)} is GRIB. Download it as NetCDF.")
        if not is_raster(path):
            return read_weather_table(source, asked, notes, lone_step)
    if fields := find_fields(source):
        return open_grid(source, fields, asked, notes, lone_step)
    return read_series_files(source, asked, notes, lone_step)


def _merge(one: Opened, other: Opened) -> Opened:
    first, second = one.record, other.record
    if (first.axis.step, first.axis.calendar, one.source.crosswalk) == (
        second.axis.step,
        second.axis.calendar,
        other.source.crosswalk,
    ):
        if isinstance(first, Grid) and isinstance(second, Grid):
            return Opened(one.source, merge_grids(first, second))
        if isinstance(first, WeatherTable) and isinstance(second, WeatherTable):
            return Opened(one.source, merge_tables(first, second))
    raise InputError(
        f"A feature takes variables from both {first.name} and {second.name}, which differ in "
        "their kind, step, calendar or crosswalk. Take them from sources that are alike."
    )
