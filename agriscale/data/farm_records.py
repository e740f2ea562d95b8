"""Farms' records of area and yield by crop, to each region's restated yield by year."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from agriscale.arrays import Floats
from agriscale.data.experience import not_negative
from agriscale.data.notes import Notes
from agriscale.data.pivot import by_region_and_year, extent
from agriscale.data.settings import TableSource, YearRange
from agriscale.data.tables import REGION_NAMES, YEAR_NAMES, Table, read_table
from agriscale.errors import InputError, counted
from agriscale.index.crop_mix import restate_crop_mix

_GUESSES = {
    "region": [name for name in REGION_NAMES if name != "id"],
    "farm": ["farm", "farm_id"],
    "crop": ["crop", "commodity"],
    "year": YEAR_NAMES,
    "value": ["yield"],
    "area": ["area", "acres", "hectares"],
}


class Farms(TableSource):
    region: str | None = None
    farm: str | None = None
    crop: str | None = None
    year: str | None = None
    value: str | None = None
    area: str | None = None
    years: YearRange | None = None
    min_years: Annotated[int, Field(ge=5)] = 10
    trend: Literal["none", "linear", "quadratic", "cubic", "smooth"] = "linear"
    mix: Literal["smoothed", "current"] = "smoothed"
    main_share: Annotated[float, Field(gt=0, le=1)] = 0.9
    recent_years: Annotated[int, Field(ge=1)] = 5


def read_farms(source: Farms, notes: Notes) -> xr.Dataset:
    """`yield` and `recorded_yield` on (region, year); `crop_share` and `main_crop` by crop."""
    table = read_table(source, "farms", notes, [source.farm, source.crop, "farm", "crop"])
    records = _records(table, source)
    regions, crops = (np.unique(records[name].to_numpy(object)) for name in ("region", "crop"))
    years = np.unique(records["year"])
    restated, recorded = np.full((2, len(regions), len(years)), np.nan)
    share, is_main = np.zeros((2, len(regions), len(crops)))
    options = source.model_dump(include={"mix", "main_share", "recent_years"})
    for row, (region, own) in enumerate(records.groupby("region")):
        farm = pd.factorize(own["farm"], sort=True)[0]
        grown, crop = np.unique(
            np.searchsorted(crops, own["crop"].to_numpy(object)), return_inverse=True
        )
        shape = (farm.max() + 1, len(years), len(grown))
        source.location.limits.check_table(
            f"The farms of region {region}", 16 * int(np.prod(shape))
        )
        dense: Floats = np.full((2, *shape), np.nan)
        dense[:, farm, np.searchsorted(years, own["year"]), crop] = own[["value", "area"]].T
        found = restate_crop_mix(dense[0], dense[1], years, **options)
        restated[row], recorded[row] = found.restated, found.recorded
        share[row, grown], is_main[row, grown] = found.share, found.is_main
    dataset = by_region_and_year(
        {"yield": restated, "recorded_yield": recorded}, regions.tolist(), years
    )
    notes.say(
        f"{table.name}: {len(records):,} records of {counted(len(crops), 'crop')} in "
        f"{extent(dataset)}, restated to the {source.mix} crop mix."
    )
    axes = ("region", "crop")
    return dataset.assign_coords(crop=crops).assign(
        crop_share=(axes, share), main_crop=(axes, is_main)
    )


def _records(table: Table, source: Farms) -> pd.DataFrame:
    column = {
        key: table.require(key, getattr(source, key), names) for key, names in _GUESSES.items()
    }
    records = pd.DataFrame({key: not_negative(table, column[key]) for key in ("value", "area")})
    records["year"] = table.whole_numbers(column["year"], 1000, 9999)
    for key in ("region", "farm", "crop"):
        texts, codes = table.labels(column[key])
        table.refuse((texts == "")[codes], column[key], f"leaves the {key} blank. Fill it in")
        names, codes = table.ids(column[key])
        records[key] = np.array(names, dtype=object)[codes]
    no_area = (records["area"].isna() & records["value"].notna()).to_numpy()
    table.refuse(
        no_area, column["area"], "is missing beside a yield. Fill it in, or remove the row"
    )

    first, last = source.years or (0, 9999)
    records = records[(records["area"] > 0) & records["year"].between(first, last)]
    if records["value"].isna().all():
        raise InputError(
            f"{table.name} has no yield with an area above 0. Check farms.value, farms.area and "
            "farms.years."
        )
    if repeats := int(records.duplicated().sum()):
        table.notes.say(f"{table.name}: {repeats:,} repeated records count once.")
    records, keys = records.drop_duplicates(), ["region", "farm", "crop", "year"]
    if len(
        clashes := records[records.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    ):
        one = clashes.iloc[0]
        raise InputError(
            f"{table.place(*clashes.index[:2])}: farm {one['farm']} has two different records of "
            f"{one['crop']} in {one['year']}. Merge them into one, with their total area."
        )
    return records
