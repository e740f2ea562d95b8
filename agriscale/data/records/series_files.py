"""Weather by place in NetCDF or Zarr: variables on time and on stations or regions."""

from collections.abc import Collection
from dataclasses import replace
from functools import reduce

import numpy as np
import xarray as xr

from agriscale.arrays import Floats
from agriscale.data import files
from agriscale.data.grids.axes import axis_roles
from agriscale.data.grids.datasets import open_dataset, reading_grid
from agriscale.data.grids.fields import stated_unit, valid_range
from agriscale.data.grids.times import read_times
from agriscale.data.notes import Notes
from agriscale.data.records.features import check_renamed, choose_variables
from agriscale.data.records.tables import WeatherTable
from agriscale.data.region_ids import id_key, point_id, restore_fips, spellings, tidy_id
from agriscale.data.settings import Weather
from agriscale.data.tables.table import LATITUDE_NAMES, LONGITUDE_NAMES, REGION_NAMES, STATION_NAMES
from agriscale.data.units import describe_variable
from agriscale.errors import InputError, counted, some
from agriscale.weather.seasons import Step, TimeAxis, infer_step, on_axis


def read_series_files(
    source: Weather, asked: Collection[str], notes: Notes, lone_step: Step = "day"
) -> WeatherTable:
    name = files.short_name(source.path)
    if source.where:
        raise InputError(f"weather.where filters tables, and {name} is not one. Remove it.")
    parts = [_read_file(path, source, asked, lone_step) for path in files.expand(source.location)]
    table = replace(reduce(_joined, parts), name=name)
    notes.inputs.append(files.fingerprint(source.location, by_content=False))
    notes.say(
        f"{name}: {some((v.describe() for v in table.variables.values()), 12)} for "
        f"{counted(len(table.regions), 'place')}, {table.axis.describe()}."
    )
    return table


def _joined(one: WeatherTable, other: WeatherTable) -> WeatherTable:
    units = [
        {name: each.variables[name].unit for name in one.variables.keys() & other.variables.keys()}
        for each in (one, other)
    ]
    if (one.axis.step, one.axis.calendar, units[0]) != (
        other.axis.step,
        other.axis.calendar,
        units[1],
    ):
        raise InputError(
            f"{one.name} and {other.name} differ in step, calendar or unit. Narrow the path."
        )
    regions = sorted(spellings([*one.regions, *other.regions]).values())
    axis = replace(one.axis, stamps=np.union1d(one.axis.stamps, other.axis.stamps))
    one, other = one.on(regions, axis), other.on(regions, axis)
    values = one.values | other.values
    for name in units[0]:
        if (abs(one.values[name] - other.values[name]) > 0).any():
            raise InputError(
                f"{other.name} overlaps an earlier file, and they disagree on {name}. Remove one."
            )
        values[name] = np.fmax(one.values[name], other.values[name])
    known = [each for each in (one.centres, other.centres) if each is not None]
    centres = np.where(np.isnan(known[-1]), known[0], known[-1]) if known else None
    return replace(one, variables=one.variables | other.variables, values=values, centres=centres)


def _read_file(path: str, source: Weather, asked: Collection[str], lone_step: Step) -> WeatherTable:
    file = files.short_name(path)
    with open_dataset(path) as dataset, reading_grid(path):
        arrays = {
            str(name): array
            for name, array in dataset.data_vars.items()
            if "T" in axis_roles(array)
            and array.ndim <= 2
            and array.dtype.kind in "fiu"
            and name != dataset[axis_roles(array)["T"]].attrs.get("bounds")
        }
        if not arrays:
            raise InputError(
                f"{file} has no variable on time and two axes of space, or on time and stations. "
                "Give the axes coordinates called time, lat and lon, or their CF attributes."
            )
        check_renamed(source, file, arrays)
        arrays = {source.rename.get(name, name): array for name, array in arrays.items()}
        chosen = choose_variables(source, file, list(arrays), asked)
        lead = arrays[chosen[0]]
        time = axis_roles(lead)["T"]
        times = read_times(dataset, time, file)
        step = times.step or infer_step(times.stamps, lone_step)
        stamps, order = np.unique(on_axis(times.stamps, step), return_index=True)
        if len(stamps) < len(times.stamps):
            raise InputError(
                f"{file} has several steps in one {step}. Give one value a {step}, or a grid."
            )
        axis, place = TimeAxis(stamps, step, times.calendar), [d for d in lead.dims if d != time]
        ids, centres = _places(dataset, place, source, file)
        files.limits_of(path).check_table(file, 8 * lead.size * len(chosen))
        variables, values = {}, {}
        for name in chosen:
            array = arrays[name]
            if set(array.dims) != set(lead.dims):
                raise InputError(
                    f"{file}: {name} and {chosen[0]} are on different axes. Narrow "
                    "weather.variables."
                )
            variable = describe_variable(
                name,
                file,
                step,
                stated_unit(array),
                source.units.get(name),
                str(array.attrs.get("standard_name", "")),
            )
            variables[name] = replace(
                variable, missing=source.missing, valid=source.valid.get(name, valid_range(array))
            )
            stored = array.transpose(time, ...).values.astype(np.float64).reshape(len(order), -1)
            values[name] = variables[name].convert(stored[order], axis.days_per_step)
    kind = (
        "stations"
        if place and str(place[0]).casefold() in STATION_NAMES
        else None
        if place
        else "one place"
        if centres is None
        else "points"
    )
    return WeatherTable(file, axis, variables, ids, values, kind, centres).on(sorted(ids), axis)


def _places(
    dataset: xr.Dataset, dimension: list, source: Weather, file: str
) -> tuple[list[str], Floats | None]:
    along = {
        str(n).casefold(): v for n, v in dataset.variables.items() if list(v.dims) == dimension
    }
    degrees = [
        next((along[n].values for n in names if n in along), None)
        for names in (LATITUDE_NAMES, LONGITUDE_NAMES)
    ]
    centres = (
        None if any(each is None for each in degrees) else np.array(degrees, float).reshape(2, -1).T
    )
    marked = [name for name, v in along.items() if v.attrs.get("cf_role") == "timeseries_id"]
    guesses = [source.region] if source.region else [*marked, *REGION_NAMES, *map(str, dimension)]
    if named := next((name.casefold() for name in guesses if name.casefold() in along), None):
        texts = [
            t.decode(errors="replace") if isinstance(t, bytes) else str(t)
            for t in along[named].values.ravel().tolist()
        ]
        ids = restore_fips([tidy_id(text) for text in texts], named)
    elif source.region or (dimension and centres is None):
        raise InputError(
            f"{file} has no ids for its places. Name one of {some(along)} with weather.region."
        )
    else:
        ids = ["all"] if centres is None else [point_id(*centre) for centre in centres]
    if len({*map(id_key, ids)}) < len(ids):
        raise InputError(f"{file} has a place twice. Keep each one once.")
    return ids, centres
