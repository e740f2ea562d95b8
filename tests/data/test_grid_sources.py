"""Hours, rasters, files of outlines, cropland, and cells as regions."""

import gzip
import json
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr

from agriscale import InputError
from tests.data.test_grids import LAT, LON, SHAPES, ingest, rain, west_mean
from tests.inputs import grid, panel_of

FIRST_OF_JUNE = {"season": {"start": "06-01", "end": "06-01"}}
THREE_DAYS = {"season": {"start": "06-01", "end": "06-03"}}


def hours(values, start="2001-06-01 01:00", name="tp", units="m", freq="h"):
    return grid(
        np.broadcast_to(np.array(values)[:, None, None], (len(values), 4, 4)),
        LAT,
        LON,
        start,
        freq,
        name,
        units,
    )


def test_a_running_total_is_one_day_s_rain_and_must_be_declared(tmp_path, client):
    running = hours(np.arange(1, 25) / 1000)
    with pytest.raises(InputError, match=r'accumulation = "step".*or "day"'):
        ingest(tmp_path, client, running, **FIRST_OF_JUNE)
    for kind, expected in (("day", 24), ("step", 300)):
        panel = ingest(tmp_path, client, running, source={"accumulation": kind}, **FIRST_OF_JUNE)
        np.testing.assert_allclose(panel["tp_06"], expected)
    at_midnight = hours([0.5, 0.024], "2001-06-01", freq="D")
    panel = ingest(tmp_path, client, at_midnight, source={"accumulation": "day"}, **FIRST_OF_JUNE)
    np.testing.assert_allclose(panel["tp_06"], 24)


def test_hours_in_files_and_chunks_that_end_before_midnight(tmp_path, client):
    amounts = np.random.default_rng(0).gamma(0.3, 0.002, 24 * 30 + 1)
    dataset = hours(amounts, "2001-05-31 00:00")
    for number, part in enumerate(
        (dataset.isel(time=slice(48)), dataset.isel(time=slice(48, None)))
    ):
        part.to_netcdf(tmp_path / f"{number}.nc", encoding={"tp": {"chunksizes": (10, 4, 4)}})
    panel = ingest(tmp_path, client, file="?.nc", source={"accumulation": "step"}, **THREE_DAYS)
    np.testing.assert_allclose(panel["tp_06"], 1000 * amounts[25:97].sum())
    with pytest.raises(InputError, match="falls within a day"):
        ingest(tmp_path, client, file="?.nc", source={"accumulation": "day"}, **THREE_DAYS)
    running = hours(amounts[1:].reshape(30, 24).cumsum(axis=1).ravel())
    with pytest.raises(InputError, match="never falls within a day"):
        ingest(tmp_path, client, running, source={"accumulation": "step"}, season={"months": [6]})


def test_hours_give_a_day_s_extremes_and_rates_give_its_total(tmp_path, client):
    kelvin = np.tile([283.15, 288.15, 303.15, 293.15], 3)
    dataset = hours(kelvin, "2001-06-01", "t2m", "K", "6h").merge(
        hours(np.full(12, 0.5), "2001-06-01", "pr", "mm/hr", "6h")
    )
    features = [
        {"name": "growth", "variable": ["t2m_min", "t2m_max"], "statistic": "gdd"},
        {"name": "mean", "variable": "t2m", "statistic": "mean"},
        {"name": "rain", "variable": "pr", "statistic": "sum"},
    ]
    panel = ingest(tmp_path, client, dataset, features=features, **THREE_DAYS).isel(
        region=0, year=0
    )
    assert [panel[name].item() for name in panel] == pytest.approx([30, 18.75, 36])
    assert (
        panel["growth"].long_name
        == "Growing degree days of the average of t2m_min and t2m_max, base 10 °C, 1 June to 3 June"
    )


def test_a_feature_may_take_its_variables_from_two_sources(tmp_path, client):
    for name, degrees, days in (("tmin", 283.15, 250), ("tmax", 303.15, 365)):
        grid(np.full((days, 4, 4), degrees), LAT, LON, name="air_temperature", units="K").to_netcdf(
            tmp_path / f"{name}.nc"
        )
    sources = [
        {"path": tmp_path / f"{n}.nc", "rename": {"air_temperature": n}} for n in ("tmin", "tmax")
    ]
    feature = {"name": "cat", "variable": ["tmin", "tmax"], "statistic": "cat"}
    np.testing.assert_allclose(
        ingest(tmp_path, client, weather=sources, features=[feature])["cat"], 61 * 20
    )


def write_raster(path, bands, west=-96.0, north=44.0, size=1.0, crs="EPSG:4326", **keys):
    bands = np.array(bands, ndmin=3)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    where = {"crs": crs, "transform": rasterio.Affine(size, 0, west, 0, -size, north)}
    descriptions, driver = (
        keys.pop("descriptions", ()),
        "EHdr" if path.suffix == ".bil" else "GTiff",
    )
    with rasterio.open(path, "w", driver, dtype=bands.dtype, **shape, **where, **keys) as raster:
        raster.write(bands)
        for number, text in enumerate(descriptions, 1):
            raster.set_band_description(number, text)
    return path


def as_zipped_bil(folder, day, values):
    stem = f"PRISM_ppt_stable_4kmD2_2001060{day}_bil"
    write_raster(folder / f"{stem}.bil", values, nodata=-9999)
    with zipfile.ZipFile(folder / f"{stem}.zip", "w") as archive:
        for suffix in (".bil", ".hdr", ".prj"):
            archive.write(folder / f"{stem}{suffix}", stem + suffix)


def as_gzipped_tiff(folder, day, values):
    content = write_raster(folder / "plain.tif", values).read_bytes()
    (folder / f"chirps-v2.0.2001.06.0{day}.tif.gz").write_bytes(gzip.compress(content))


@pytest.mark.parametrize(
    ("write", "path", "keys"),
    [
        (as_zipped_bil, "PRISM_*.zip", {}),
        (as_zipped_bil, "PRISM_*.bil", {}),
        (as_gzipped_tiff, "chirps*", {}),
        (
            lambda f, d, v: write_raster(f / f"r_200115{d + 1}.tif", v, nodata=-9999),
            "r_*",
            {"units": {"precip": "mm"}},
        ),
        (
            lambda f, d, v: write_raster(f / f"0{d}Jun01.tif", v, nodata=-9999),
            "*.tif",
            {"variables": ["precip"], "date_format": "%d%b%y"},
        ),
    ],
)
def test_a_series_of_rasters(tmp_path, client, write, path, keys):
    values = rain().precip.values[151:154].astype(np.float32)
    values[1, 3, 3] = -9999
    for day in range(3):
        write(tmp_path, day + 1, values[day, ::-1])
    panel = ingest(tmp_path, client, file=path, source=keys, **THREE_DAYS)["precip_06"]
    np.testing.assert_allclose(panel[:, 0], [np.nan, west_mean(values.sum(axis=0))], rtol=1e-6)


def test_bands_are_dated_by_their_descriptions_and_a_stray_raster_is_refused(tmp_path, client):
    values = np.arange(48, dtype=np.int16).reshape(3, 4, 4)
    write_raster(
        tmp_path / "rain_mm.tif", values[:, ::-1], descriptions=["2001-05", "2001-06", "2001-07"]
    )
    panel = ingest(tmp_path, client, file="rain_mm.tif")
    assert panel["rain_mm_07"].sel(region="west").item() == pytest.approx(west_mean(values[2]))
    write_raster(tmp_path / "r_200106.tif", values[0])
    write_raster(tmp_path / "r_200107.tif", values[0], west=-95.0)
    with pytest.raises(InputError, match=r"r_200107.tif differs in its cells"):
        ingest(tmp_path, client, file="r_*.tif")
    with pytest.raises(InputError, match="no date in its name"):
        ingest(tmp_path, client, file=write_raster(tmp_path / "rain.tif", values[0]).name)


def write_outlines(path, shapes=SHAPES, layer=None):
    """In Web Mercator, where these boxes are still boxes."""
    move = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    wkb = shapely.to_wkb(shapely.transform(list(shapes.values()), move, interleaved=False))
    if path.suffix == ".parquet":
        about = {
            "primary_column": "shape",
            "columns": {"shape": {"encoding": "WKB", "crs": pyproj.CRS(3857).to_json_dict()}},
        }
        pq.write_table(
            pa.table({"GEOID": list(shapes), "shape": wkb}, metadata={"geo": json.dumps(about)}),
            path,
        )
    elif path.suffix == ".zip":
        write_outlines(path.with_suffix(".shp"))
        with zipfile.ZipFile(path, "w") as archive:
            for suffix in (".shp", ".shx", ".dbf", ".prj"):
                archive.write(path.with_suffix(suffix), f"folder/outlines{suffix}")
    else:
        pyogrio.raw.write(
            path,
            wkb,
            [np.array(list(shapes), object)],
            ["GEOID"],
            layer=layer,
            geometry_type="Polygon",
            crs="EPSG:3857",
        )
    return {"path": path}


@pytest.mark.parametrize("suffix", [".shp", ".zip", ".gpkg", ".fgb", ".parquet"])
def test_outlines_in_any_format_and_system(tmp_path, client, suffix):
    expected = ingest(tmp_path, client, rain())["precip_06"]
    panel = ingest(tmp_path, client, regions=write_outlines(tmp_path / f"outlines{suffix}"))
    np.testing.assert_allclose(panel["precip_06"], expected, rtol=1e-6)


def test_layers_and_features_are_chosen_by_name(tmp_path, client):
    write_outlines(tmp_path / "r.gpkg", {"all": shapely.box(-96, 40, -92, 44)}, "states")
    regions = write_outlines(tmp_path / "r.gpkg", layer="counties")
    with pytest.raises(InputError, match=r"layers states, counties.*regions.layer"):
        ingest(tmp_path, client, rain(), regions=regions)
    panel = ingest(
        tmp_path, client, regions=regions | {"layer": "counties", "where": {"geoid": "West"}}
    )
    assert panel.region.values.tolist() == ["west"]


def test_cropland_weighs_the_part_of_each_cell_that_is_in_the_region(tmp_path, client):
    classes = np.zeros((16, 16), np.uint8)  # quarter degrees, from the north-west
    classes[15, :3], classes[15, 4], classes[15, 7], classes[12, 0] = 1, 5, 1, 9
    cropland = {"path": write_raster(tmp_path / "land.tif", classes, size=0.25), "classes": [1, 5]}
    june = rain().precip.sel(time="2001-06").sum("time").values
    panel = ingest(tmp_path, client, rain(), cropland=cropland)["precip_06"][:, 0]
    np.testing.assert_allclose(
        panel, [june[3, 3], 0.75 * june[0, 0] + 0.25 * june[0, 1]], rtol=1e-5
    )

    shares = grid(
        np.isin(classes, [1, 5])[None, ::-1] * 80.0,
        np.arange(40.125, 44, 0.25),
        np.arange(264.125, 268, 0.25),
    )
    shares.to_netcdf(tmp_path / "land.nc")
    from_shares = ingest(tmp_path, client, cropland={"path": tmp_path / "land.nc"})["precip_06"][
        :, 0
    ]
    np.testing.assert_allclose(from_shares, panel, rtol=1e-5)


def test_cropland_in_another_system(tmp_path, client):
    west, north = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(-94.9, 41.9)
    raster = write_raster(
        tmp_path / "land.tif", np.ones((5, 5), np.uint8), west, north, 1000.0, "EPSG:3857"
    )
    panel = ingest(tmp_path, client, rain(), cropland={"path": raster})
    assert panel["precip_06"].sel(region="west")[0] == pytest.approx(
        rain().precip.sel(time="2001-06")[:, 1, 1].sum()
    )


def test_without_regions_each_cell_with_data_is_one(tmp_path, client):
    dataset = rain().assign_coords(lon=np.array(LON) + 360)
    dataset.precip[:, 1:] = np.nan
    dataset.to_netcdf(tmp_path / "g.nc")
    job = {"weather": [{"path": tmp_path / "g.nc"}], "season": {"months": [6]}}
    panel, _ = panel_of(job, client)
    assert panel.region.values.tolist() == [f"40.5N_{-lon}W" for lon in LON[::-1]]
    assert panel.lon.values.tolist() == LON[::-1]
    np.testing.assert_allclose(
        panel["precip_06"][::-1, 0], dataset.precip.sel(time="2001-06").sum("time")[0]
    )
    (tmp_path / "y.csv").write_text("region,year,yield\n17001,2001,3\n")
    with pytest.raises(InputError, match=r"Add \[regions\]"):
        panel_of(job | {"yields": {"path": tmp_path / "y.csv"}}, client)


def test_cells_that_do_not_touch_cover_only_their_bounds(tmp_path, client):
    dataset = rain().isel(lon=[0, 3])
    dataset["bounds"] = (("lon", "end"), [[-96, -95], [-93, -92]])
    dataset.lon.attrs["bounds"] = "bounds"
    shapes = {
        "in": shapely.box(-92.9, 40.1, -92.8, 40.2),
        "between": shapely.box(-94.9, 40, -94, 41),
    }
    panel = ingest(tmp_path, client, dataset, shapes=shapes)["precip_06"][:, 0]
    np.testing.assert_allclose(panel, [np.nan, dataset.precip.sel(time="2001-06")[:, 0, 1].sum()])


def test_values_outside_a_valid_range_are_missing_and_a_cut_file_is_refused(tmp_path, client):
    dataset = rain()
    dataset.precip[155, 3, 3] = -3276.7
    declared = ingest(tmp_path, client, dataset, source={"valid": {"precip": [0, np.inf]}})
    dataset.precip.attrs["valid_min"] = 0.0
    xr.testing.assert_equal(ingest(tmp_path, client, dataset), declared)
    assert declared["precip_06"][:, 0].isnull().values.tolist() == [True, False]
    rain().to_netcdf(tmp_path / "cut.nc", format="NETCDF3_CLASSIC", unlimited_dims="time")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "cut.nc").read_bytes()[:-40])
    with pytest.raises(InputError, match=r"cut.nc is cut short"):
        ingest(tmp_path, client, file="cut.nc")


def test_prism_s_raster_and_a_real_shapefile_agree_with_gdal_s_own_pixels(public_data, client):
    path = public_data / "grids/PRISM_tdmean_stable_4kmM3_200511_bil.zip"
    job = {
        "weather": [{"path": path}],
        "regions": {"path": public_data / "boundaries/iowa_web_mercator/IowaCounties.shp"},
        "season": {"months": [11]},
    }
    panel, _ = panel_of(job, client)
    with rasterio.open(f"/vsizip/{path}/{path.stem}.bil") as raster:
        at_centres = np.ravel(
            [*raster.sample(zip(panel.lon.values, panel.lat.values, strict=True))]
        )
    assert panel.sizes["region"] == 99
    assert abs(panel["tdmean_11"].values[:, 0] - at_centres).mean() < 0.1 * at_centres.std()
