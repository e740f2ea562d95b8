"""A grid in one file or many: its variables, cells and dates, without its values."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Ints
from agriscale.data import files
from agriscale.data.grids.axes import Layout
from agriscale.data.grids.datasets import is_dataset
from agriscale.data.grids.fields import Field, dataset_fields
from agriscale.data.grids.rasters import raster_fields
from agriscale.data.grids.series import Daily, Part, Series
from agriscale.data.grids.times import MINUTES_A_DAY, stamps_of_days
from agriscale.data.notes import Notes
from agriscale.data.records.features import check_renamed, choose_variables
from agriscale.data.settings import Weather
from agriscale.data.units import CELSIUS, Variable, describe_variable
from agriscale.errors import InputError, some
from agriscale.weather.seasons import Step, TimeAxis, format_stamp, infer_step, on_axis


@dataclass(frozen=True)
class Grid:
    name: str
    axis: TimeAxis
    variables: dict[str, Variable]
    series: dict[str, Series]
    layout: Layout


@dataclass(frozen=True)
class _Dated:
    """For each stored step of a variable's files, its date and its slot within the day."""

    stamps: list[Ints]
    slots: list[Ints]
    per_day: int = 1
    daily: Daily = "mean"


def find_fields(source: Weather) -> list[Field]:
    paths = files.expand(source.location)
    if not is_dataset(paths[0]):
        return raster_fields(paths, source)
    return [field for path in paths for field in dataset_fields(path, source)]


def open_grid(
    source: Weather,
    fields: Sequence[Field],
    asked: Collection[str],
    notes: Notes,
    lone_step: Step = "day",
) -> Grid:
    name, found = files.short_name(source.path), defaultdict(list)
    if source.where or source.crosswalk:
        raise InputError(
            f"{name} is a grid, and `where` and `crosswalk` are for tables. Remove them."
        )
    check_renamed(source, name, {field.name for field in fields})
    for field in fields:
        found[source.rename.get(field.name, field.name)].append(field)
    # Hours give a day's extremes too, as in t2m_max.
    ends: tuple[Daily, ...] = ("max", "min")
    extremes = {
        f"{v}_{end}": (v, end)
        for v in found
        if _minutes_apart(found[v])
        for end in ends
        if f"{v}_{end}" not in found
    }
    chosen = choose_variables(source, name, [*found, *extremes], asked, list(found))
    stored = {variable: extremes.get(variable, (variable,))[0] for variable in chosen}
    everything = [field for variable in set(stored.values()) for field in found[variable]]
    first = _check_one_grid(everything)

    dated = {variable: _date(variable, found[variable], source) for variable in stored.values()}
    stamps = np.concatenate([each for dates in dated.values() for each in dates.stamps])
    steps: set[Step] = {field.times.step for field in everything if field.times.step}
    steps |= {"day" for dates in dated.values() if dates.per_day > 1 or dates.daily == "total"}
    if len(steps) > 1:
        raise InputError(
            f"{name} mixes files by {' and by '.join(sorted(steps))}. Narrow its path."
        )
    step = steps.pop() if steps else infer_step(stamps, lone_step)
    axis = TimeAxis(np.unique(on_axis(stamps, step)), step, first.times.calendar)
    joined = {v: _join(v, found[v], dates, axis, source) for v, dates in dated.items()}
    series, variables = {}, {}
    for variable, own in stored.items():
        series[variable] = (
            joined[own] if variable == own else replace(joined[own], daily=extremes[variable][1])
        )
        variables[variable] = replace(joined[own].parts[0].variable, name=variable)
        if variable != own and variables[variable].adds_up:
            raise InputError(f"{name}: {variable} would be an hour's rain, not a day's. Use {own}.")

    notes.inputs.append(files.fingerprint(source.location, by_content=False))
    notes.say(
        f"{name}: {some((v.describe() for v in variables.values()), 12)} on "
        f"{' x '.join(map(str, first.layout.shape))} cells, {axis.describe()}."
    )
    for variable, each in series.items():
        if each.per_step > 1:
            words = {"total": "last running total", "max": "highest", "min": "lowest"}.get(
                each.daily, each.daily
            )
            notes.say(f"{name}: a day's {variable} is the {words} of its {each.per_step} steps.")
    return Grid(name, axis, variables, series, first.layout)


def merge_grids(one: Grid, other: Grid) -> Grid:
    """Two sources as one, for a feature that takes a variable from each."""
    if not one.layout.matches(other.layout):
        raise InputError(
            f"A feature takes variables from both {one.name} and {other.name}, which differ in "
            "their cells. Take them from one grid."
        )
    axis = replace(one.axis, stamps=np.union1d(one.axis.stamps, other.axis.stamps))
    series = {
        name: each.on(grid.axis, axis)
        for grid in (one, other)
        for name, each in grid.series.items()
    }
    return Grid(
        f"{one.name} with {other.name}", axis, one.variables | other.variables, series, one.layout
    )


def _check_one_grid(fields: Sequence[Field]) -> Field:
    first = fields[0]
    for each in fields:
        file = files.short_name(each.path)
        if each.times.calendar != first.times.calendar or not (
            each.layout is first.layout or each.layout.matches(first.layout)
        ):
            raise InputError(
                f"{file} and {files.short_name(first.path)} differ in their cells or calendar. "
                "Narrow the path or weather.variables to one grid."
            )
        if each.extra_dimensions:
            raise InputError(
                f"{file}: {each.name} also varies along {some(each.extra_dimensions)}. Save one "
                "level or member of it, or leave it out of weather.variables."
            )
    return first


def _minutes_apart(fields: Sequence[Field]) -> int | None:
    """The length of a step, if it is half a day or less."""
    known = [field.times.minutes for field in fields if field.times.minutes is not None]
    gaps = np.diff(np.unique(np.concatenate(known))) if known else np.zeros(0)
    return int(gaps.min()) if gaps.size and np.median(gaps) <= MINUTES_A_DAY / 2 else None


def _date(name: str, fields: Sequence[Field], source: Weather) -> _Dated:
    first, apart = fields[0], _minutes_apart(fields)
    file, stamps = files.short_name(first.path), [field.times.stamps for field in fields]
    undivided = _Dated(stamps, [np.zeros(len(each), int) for each in stamps])
    if apart is None and not source.accumulation:
        return undivided
    variable = describe_variable(
        name, file, "day", first.unit, source.units.get(name), first.long_name
    )
    is_amount = (
        not variable.per_day
        and (variable.adds_up or first.accumulates)
        and variable.unit != CELSIUS
    )
    ends_its_step = source.accumulation is not None and (is_amount or variable.adds_up)
    if apart is None and not (is_amount and source.accumulation == "day"):
        return undivided
    apart = apart or MINUTES_A_DAY
    bounded = all(
        f.times.bounds is not None and (np.diff(f.times.bounds) == apart).all() for f in fields
    )
    if is_amount and not (source.accumulation or bounded):
        raise InputError(
            f"{file}: {name} has a value every {apart} minutes, and does not say what each covers. "
            'Add `accumulation = "step"` if it is the amount since the step before, as in ERA5, '
            'or "day" if it is a running total since midnight, as in ERA5-Land.'
        )
    starts = []
    for times in (field.times for field in fields):
        if times.minutes is None:
            raise InputError(
                f"{file}: {name} has dates without times. Remove weather.accumulation."
            )
        ends = times.minutes if times.bounds is None else times.bounds[:, 1]
        starts.append(ends - apart if bounded or ends_its_step else times.minutes)
    phases = set((np.concatenate(starts) % apart).tolist())
    if MINUTES_A_DAY % apart or len(phases) > 1 or (is_amount and phases != {0}):
        raise InputError(
            f"{file}: the steps of {name} do not make up days from midnight to midnight. Give one "
            "value a day."
        )
    daily: Daily = "mean" if not is_amount else "total" if source.accumulation == "day" else "sum"
    stamps = [stamps_of_days(each // MINUTES_A_DAY, first.times.calendar) for each in starts]
    return _Dated(
        stamps, [each % MINUTES_A_DAY // apart for each in starts], MINUTES_A_DAY // apart, daily
    )


def _join(
    name: str, fields: Sequence[Field], dated: _Dated, axis: TimeAxis, source: Weather
) -> Series:
    part_of, place_of = np.full((2, len(axis.stamps) * dated.per_day), -1, np.int32)
    parts: list[Part] = []
    for number, each in enumerate(fields):
        file = files.short_name(each.path)
        steps = np.searchsorted(axis.stamps, on_axis(dated.stamps[number], axis.step))
        slots = steps * dated.per_day + dated.slots[number]
        distinct, counts = np.unique(slots, return_counts=True)
        if (twice := distinct[(counts > 1) | (part_of[distinct] >= 0)]).size:
            raise InputError(
                f"{file}: {name} has a duplicate step for "
                f"{format_stamp(axis.stamps[twice[0] // dated.per_day], axis.step)}. Give one "
                "value a step, in files that do not overlap."
            )
        part_of[slots], place_of[slots] = number, np.arange(len(slots))
        variable = describe_variable(
            name, file, axis.step, each.unit, source.units.get(name), each.long_name
        )
        variable = replace(
            variable,
            missing=(*source.missing, *each.missing),
            valid=source.valid.get(name, each.valid),
        )
        if parts and variable.unit != parts[0].variable.unit:
            raise InputError(
                f"{file} and {parts[0].variable.file} give {name} in units that cannot be "
                "reconciled. Give one unit for all with weather.units."
            )
        edges = (each.layout.x_edges[[0, -1]], each.layout.y_edges[[0, -1]])
        frame = (*each.layout.shape, len(slots), *np.concatenate(edges).tolist())
        parts.append(Part(each.path, each.name, variable, each.dimensions, each.chunk, frame))
    shape = (len(axis.stamps), dated.per_day)
    return Series(
        parts, part_of.reshape(shape), place_of.reshape(shape), axis.days_per_step, dated.daily
    )
