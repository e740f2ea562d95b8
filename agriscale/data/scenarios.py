"""A user's own loss and index, from a table or a Zarr store."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from agriscale.arrays import last_known
from agriscale.data import files
from agriscale.data.grids.datasets import is_dataset, open_dataset, reading_grid
from agriscale.data.notes import Notes
from agriscale.data.pivot import ABOUT, Pivot, by_region_and_year, extent, within_years
from agriscale.data.region_ids import spellings, tidy_id
from agriscale.data.settings import Scenarios
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, mask_missing, read_table
from agriscale.data.units import first_sentinel
from agriscale.errors import InputError, some

_LARGEST_LOSS = 2.0  # past this, losses are surely percentages, money or codes for missing


def read_scenarios(
    source: Scenarios, notes: Notes, *, region_columns: Sequence[str] = (), index_only: bool = False
) -> xr.Dataset:
    """`loss` and `index` on (region, year), and each region's latest `exposure`.

    Each of the `region_columns` becomes a coordinate `about_<column>` of text. With
    `index_only`, as for settlement, there is only the `index`, and of every year in the file.
    """
    name = files.short_name(source.path)
    reader = _from_store if is_dataset(files.expand(source.location)[0]) else _from_table
    dataset = reader(source, notes, region_columns, ["index"] if index_only else ["loss", "index"])
    dataset = within_years(dataset, None if index_only else source.years, name, "scenarios.years")

    def refuse(variable: str, bad: np.ndarray, complaint: str) -> None:
        if bad.any():
            region, year = np.argwhere(bad)[0]
            raise InputError(
                f"{name}: the {variable} of region {dataset.region.values[region]} in "
                f"{dataset.year.values[year]} is {dataset[variable].values[region, year]:g}. "
                f"{complaint}, or list the value under scenarios.missing if it stands for none."
            )

    index = dataset["index"].values
    refuse("index", np.isinf(index) | (index == first_sentinel(index)), "Correct it")
    if index_only:
        notes.say(f"{name}: the index of {extent(dataset)}.")
        return dataset
    loss = dataset["loss"].values
    refuse(
        "loss",
        (loss > _LARGEST_LOSS) | (loss < -_LARGEST_LOSS),
        "Give losses as fractions of the sum insured",
    )
    if outside := np.count_nonzero((loss < 0) | (loss > 1)):
        notes.warn(f"{name}: {outside:,} losses are outside 0 to 1, and are used as they are.")

    exposure = np.ones(dataset.sizes["region"])
    if "exposure" in dataset:
        yearly = dataset["exposure"].values
        refuse("exposure", (yearly < 0) | np.isinf(yearly), "Correct it")
        exposure = last_known(yearly)
        if (np.isfinite(yearly) & (yearly != exposure[:, None])).any():
            notes.say(f"{name}: exposure changes over the years; each region's latest is used.")
    given = "with exposure" if "exposure" in dataset else "every region with exposure 1"
    notes.say(f"{name}: loss and index of {extent(dataset)}, {given}.")
    return dataset.assign(exposure=("region", exposure))


def _from_table(
    source: Scenarios, notes: Notes, region_columns: Sequence[str], wanted: list[str]
) -> xr.Dataset:
    named = [source.region, source.year, source.loss, source.index]
    table = read_table(source, "scenarios", notes, [*named, "loss", "index"])
    region = table.require("region", source.region, REGION_NAMES)
    year = table.require("year", source.year, YEAR_NAMES)
    columns: dict[str, str | None] = {k: table.require(k, getattr(source, k), [k]) for k in wanted}
    if "loss" in wanted:
        columns["exposure"] = table.find("exposure", source.exposure, ["exposure"])
    pivot = Pivot(table, region, table.whole_numbers(year, 0, 10**9))
    arrays = {key: pivot.spread(column) for key, column in columns.items() if column}
    return pivot.dataset(arrays).assign_coords(pivot.about(region_columns))


def _from_store(
    source: Scenarios, notes: Notes, region_columns: Sequence[str], wanted: list[str]
) -> xr.Dataset:
    name = files.short_name(source.path)
    if source.where:
        raise InputError(f"scenarios.where filters tables, and {name} is a store. Remove it.")
    notes.inputs.append(files.fingerprint(source.location, by_content=False))
    path = files.only_file(source.location)
    with open_dataset(path) as store, reading_grid(path):
        keys = ["region", "year", *wanted]
        keys += (
            ["exposure"] if "loss" in wanted and (source.exposure or "exposure" in store) else []
        )
        names = {key: getattr(source, key) or key for key in keys}
        for key, variable in names.items():
            if variable not in store.variables:
                raise InputError(
                    f"{name} has no variable {variable!r}. Name the {key} with scenarios.{key}; "
                    f"its variables are: {some(store.variables, 20)}."
                )
        axes = (names["region"], names["year"])
        arrays = {}
        for key in keys[2:]:
            array = store[names[key]]
            if set(array.dims) not in ({*axes}, {axes[0]} if key == "exposure" else None):
                raise InputError(f"{name}: {names[key]} is on {array.dims}; it must be on {axes}.")
            source.location.limits.check_table(name, 8 * array.size * len(keys[2:]))
            values = np.asarray(array.transpose(axes[0], ...).values, dtype=np.float64)
            values = mask_missing(values.reshape(len(values), -1), source.missing)
            shape = (len(values), store.sizes[axes[1]])
            arrays[key] = values if array.ndim == 2 else np.broadcast_to(values, shape)
        regions = [tidy_id(_as_text(region)) for region in store[axes[0]].values.tolist()]
        about = {
            ABOUT + c: ("region", _text_by_region(store, c, axes, name)) for c in region_columns
        }
        years = store[axes[1]].values
    if years.dtype.kind not in "iuf" or (years != np.round(years)).any():
        raise InputError(f"{name}: {axes[1]} must hold whole numbers, such as 2020.")
    if len(spellings(regions)) < len(regions) or len(set(years)) < len(years):
        raise InputError(f"{name} has a duplicate region or year. Keep each one once.")
    if not (regions and len(years) and all(regions)):
        raise InputError(f"{name} is empty, or has a region without an id. Correct it.")
    order = np.argsort(np.array(regions, dtype=object)), np.argsort(years)
    for key in arrays:  # one at a time, so that only one is ever held twice
        arrays[key] = arrays[key][np.ix_(*order)]
    about = {key: ("region", texts[order[0]]) for key, (_, texts) in about.items()}
    return by_region_and_year(arrays, sorted(regions), years[order[1]]).assign_coords(about)


def _as_text(value: object) -> str:
    if value is None or value != value:
        return ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _text_by_region(store: xr.Dataset, column: str, axes: tuple[str, str], name: str) -> np.ndarray:
    if column not in store.variables or set(store[column].dims) not in ({axes[0]}, {*axes}):
        raise InputError(
            f"{name} has no variable {column!r} on {axes[0]}, which the job names. Its variables "
            f"are: {some(store.variables, 20)}."
        )
    texts = []
    rows = store[column].transpose(axes[0], ...).values.reshape(store.sizes[axes[0]], -1)
    for region, row in zip(store[axes[0]].values, rows, strict=True):
        distinct = {_as_text(value).strip() for value in set(row.tolist())} - {""}
        if len(distinct) > 1:
            raise InputError(
                f"{name}: region {region} has {some(sorted(distinct), 2)} in {column!r}. Give each "
                "region one value."
            )
        texts.append(distinct.pop() if distinct else "")
    return np.array(texts, dtype=object)
