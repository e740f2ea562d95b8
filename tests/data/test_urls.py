"""Every reader on a mock S3 server on loopback."""

import numpy as np
import pytest
import xarray as xr

from agriscale import InputError, load_job
from agriscale.data.settings import as_given
from tests.data.test_grid_sources import THREE_DAYS, as_zipped_bil, write_outlines, write_raster
from tests.data.test_grids import rain
from tests.data.test_layouts import YIELDS, workbook
from tests.inputs import panel_of


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bucket")
    rain(365).to_zarr(folder / "rain.zarr", zarr_format=2)
    rain(365).to_netcdf(folder / "rain_4.nc")
    rain(365).to_netcdf(folder / "rain_3.nc", format="NETCDF3_64BIT")
    for day in (1, 2, 3):
        as_zipped_bil(folder, day, np.full((4, 4), day, np.float32))
    for suffix in (".zip", ".gpkg", ".parquet"):
        write_outlines(folder / f"outlines{suffix}")
    write_raster(folder / "land.tif", np.arange(16.0).reshape(4, 4))
    YIELDS.to_csv(folder / "yields.csv.gz", index=False)
    YIELDS.to_parquet(folder / "yields.parquet")
    workbook(folder)
    return folder


@pytest.mark.parametrize(
    "names",
    [
        {"weather": "rain.zarr", "regions": "outlines.shp"},
        {"weather": "rain_4.nc", "regions": "outlines.gpkg", "cropland": "land.tif"},
        {"weather": "rain_3.nc", "regions": "outlines.parquet"},
        {"weather": "PRISM*.zip", "regions": "outlines.zip"},
        {"weather": "PRISM*.bil"},
        {"yields": "yields.*"},
        {"yields": "book.xlsx"},
    ],
    ids=str,
)
def test_a_url_reads_as_its_file(folder, bucket, client, names):
    def job(source):
        return {
            k: [source(v)] if k == "weather" else source(v) for k, v in names.items()
        } | THREE_DAYS

    for name in names.values():
        for path in folder.glob(name.split(".")[0] + ".*"):
            bucket.system.put(str(path), f"{bucket.url}/{path.name}", recursive=True)
    remote, notes = panel_of(
        job(lambda name: {"path": f"{bucket.url}/{name}", "storage_options": bucket.options}),
        client,
    )
    xr.testing.assert_equal(remote, panel_of(job(lambda name: {"path": folder / name}), client)[0])
    assert next(iter(remote.values())).notnull().any()
    assert bucket.options["secret"] not in f"{notes} {remote.attrs}"


def test_credentials_reach_no_dump_and_no_message(bucket):
    secret = bucket.options["secret"]
    source = {"path": f"{bucket.url}/absent.csv", "storage_options": bucket.options}
    job = load_job({"weather": [source | {"crosswalk": source}]})
    assert (
        secret not in f"{job!r} {job.to_toml()} {job.model_dump_json()} {job.weather[0].location!r}"
    )
    assert as_given(job)["weather"][0]["crosswalk"]["storage_options"] == bucket.options
    for options in (bucket.options, bucket.options | {"no_such_option": secret}, secret):
        with pytest.raises(InputError, match=r"absent.csv|must be a table") as refusal:
            panel_of({"yields": source | {"storage_options": options}})
        assert secret not in str(refusal.value)


@pytest.mark.parametrize(
    "url", ["reference://a.csv", "simplecache::memory://a.csv", "zip://a.csv::memory://b.zip"]
)
def test_protocols_that_could_run_code_are_refused(url):
    with pytest.raises(InputError, match="not a kind of URL that is read"):
        panel_of({"yields": {"path": url}})
