from collections import Counter

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
import zarr

from agriscale import InputError
from tests.inputs import grid, panel_of, write_regions

LAT, LON = [40.5, 41.5, 42.5, 43.5], [-95.5, -94.5, -93.5, -92.5]
SHAPES = {"west": shapely.box(-96, 40, -94.5, 42), "speck": shapely.box(-92.6, 43.1, -92.59, 43.11)}


def rain(days=365 * 3):
    return grid(np.random.default_rng(0).gamma(0.5, 8, (days, 4, 4)).round(1), LAT, LON)


def ingest(folder, client, dataset=None, file="grid.nc", shapes=SHAPES, source=(), **tables):
    if dataset is not None:
        write = dataset.to_netcdf if file.endswith(".nc") else dataset.to_zarr
        write(folder / file, mode="w", **({} if file.endswith(".nc") else {"zarr_format": 2}))
    job = {
        "weather": [{"path": folder / file, **dict(source)}],
        "regions": write_regions(folder / "regions.geojson", **shapes),
        "season": {"months": [6, 7]},
    }
    return panel_of(job | tables, client)[0]


def west_mean(cells):
    bands = np.diff(np.sin(np.radians([40, 41, 42])))
    weights = np.outer(bands, [1, 0.5])
    return (cells[..., :2, :2] * weights).sum(axis=(-2, -1)) / weights.sum()


def test_a_statistic_is_taken_in_each_cell_and_then_averaged_by_area(tmp_path, client):
    feature = {"name": "wet", "variable": "precip", "statistic": "days-above", "threshold": 10}
    panel = ingest(tmp_path, client, rain(), features=[feature])
    season = rain().precip.sel(time=rain().time.dt.month.isin([6, 7]))
    cells = (season > 10).groupby("time.year").sum().values
    np.testing.assert_allclose(panel["wet"].sel(region="west"), west_mean(cells), rtol=1e-6)
    np.testing.assert_allclose(panel["wet"].sel(region="speck"), cells[:, 3, 3])


def chunked(dataset, *sizes):
    dataset.precip.encoding["chunks"] = sizes
    return dataset


def packed(dataset):
    dataset.precip.encoding = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -999}
    return dataset


def in_unit(dataset, factor, unit):
    return dataset.assign(precip=(dataset.precip * factor).assign_attrs(units=unit))


FORMS = {
    "zarr in odd chunks": lambda d: (chunked(d, 45, 3, 1), "grid.zarr"),
    "zarr in one chunk": lambda d: (chunked(d, 2000, 4, 4), "grid.zarr"),
    "falling latitudes": lambda d: (d.isel(lat=slice(None, None, -1)), "grid.nc"),
    "falling times": lambda d: (d.isel(time=slice(None, None, -1)), "grid.nc"),
    "0 to 360": lambda d: (d.assign_coords(lon=d.lon + 360), "grid.nc"),
    "other order": lambda d: (d.transpose("lon", "lat", "time"), "grid.nc"),
    "other names": lambda d: (d.rename(lat="Y", lon="X", time="day").expand_dims("M"), "grid.nc"),
    "packed": lambda d: (packed(d), "grid.nc"),
    "a flux": lambda d: (in_unit(d, 1 / 86400, "kg m-2 s-1"), "grid.nc"),
    "metres": lambda d: (in_unit(d, 1e-3, "m"), "grid.nc"),
    "no leap days": lambda d: (d.convert_calendar("noleap"), "grid.nc"),
    "monthly totals": lambda d: (d.resample(time="ME").sum(keep_attrs=True), "grid.nc"),
    "monthly rates": lambda d: (in_unit(d.resample(time="MS").mean(), 1, "mm/day"), "grid.nc"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_same_rain_in_any_form(tmp_path, client, form):
    panel = ingest(tmp_path, client, *form(rain()))
    july = rain().precip.resample(time="MS").sum().values[6::12]
    np.testing.assert_allclose(panel["precip_07"].sel(region="west"), west_mean(july), rtol=1e-6)
    assert panel["precip_07"].units == "mm"


def test_a_glob_joins_files_along_time_and_refuses_overlaps(tmp_path, client):
    winter = {"season": {"start": "12-15", "end": "01-20"}}
    for year, part in rain().groupby("time.year"):
        part.to_netcdf(tmp_path / f"rain_{year}.nc")
    joined = ingest(tmp_path, client, file="rain_*.nc", **winter)
    xr.testing.assert_allclose(joined, ingest(tmp_path, client, rain(), **winter))
    rain(10).to_netcdf(tmp_path / "rain_again.nc")
    with pytest.raises(InputError, match="duplicate step for 2001-01-01"):
        ingest(tmp_path, client, file="rain_*.nc")


def test_cells_without_a_whole_period_are_left_out_until_too_little_remains(tmp_path, client):
    dataset = grid(np.ones((365, 4, 4)), LAT, LON)
    dataset.precip.loc["2001-06-10", :, -94.5] = np.nan
    dataset.precip.loc["2001-07-10", :, -95.5] = np.nan
    west = ingest(tmp_path, client, dataset).sel(region="west", year=2001)
    assert west["precip_06"] == pytest.approx(30)
    assert west["precip_07"].isnull()


def test_zeros_survive_a_zarr_fill_value_of_zero(tmp_path, client):
    grid(np.zeros((365, 4, 4)), LAT, LON).to_zarr(
        tmp_path / "g.zarr", zarr_format=2, encoding={"precip": {"_FillValue": 0}}
    )
    assert (ingest(tmp_path, client, file="g.zarr")["precip_06"] == 0).all()


def test_only_the_chunks_needed_are_read_and_each_once(tmp_path, client, monkeypatch):
    reads, get = Counter(), zarr.storage.LocalStore.get

    async def counting_get(store, key, *args, **kwargs):
        reads[key] += key.startswith("precip/") and ".z" not in key and "json" not in key
        return await get(store, key, *args, **kwargs)

    chunked(rain(), 100, 2, 2).to_zarr(tmp_path / "grid.zarr", zarr_format=2)
    monkeypatch.setattr(zarr.storage.LocalStore, "get", counting_get)
    ingest(tmp_path, client, file="grid.zarr")
    steps = np.flatnonzero(rain().time.dt.month.isin([6, 7]))
    assert +reads == {f"precip/{t}.{tile}": 1 for t in set(steps // 100) for tile in ("0.0", "1.1")}


def test_a_projected_grid_in_kilometres(tmp_path, client):
    crs = pyproj.CRS("EPSG:5070")
    dataset = rain().rename(lat="y", lon="x").assign(crs=((), 0, crs.to_cf()))
    dataset = dataset.assign_coords(
        x=("x", [5.0, 15, 25, 35], {"units": "km"}),
        y=("y", [2005.0, 2015, 2025, 2035], {"units": "km"}),
    )
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    box = shapely.box(10e3, 2000e3, 30e3, 2010e3).segmentize(100)
    shapes = {"two cells": shapely.transform(box, to_degrees, interleaved=False)}
    with pytest.raises(InputError, match=r"weather\.crs"):
        ingest(tmp_path, client, dataset, shapes=shapes)
    dataset.precip.attrs["grid_mapping"] = "crs"
    june = rain().precip.sel(time="2001-06").sum("time").values
    panel = ingest(tmp_path, client, dataset, shapes=shapes)
    assert panel["precip_06"][0, 0] == pytest.approx(june[0, 1:3].mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign_coords(lon=d.lon + 100), "No region lies on grid.nc"),
        (lambda d: d.where(d.precip < 20, -9999.0), r"missing = \[-9999\]"),
        (lambda d: d.expand_dims(level=[1, 2]), "also varies along level"),
        (lambda d: d.isel(time=slice(100)), "no year with all of June"),
        (lambda d: d.isel(time=0), "no variable on time"),
    ],
)
def test_a_grid_that_cannot_be_used_says_why(tmp_path, client, change, words):
    with pytest.raises(InputError, match=words):
        ingest(tmp_path, client, change(rain()))
