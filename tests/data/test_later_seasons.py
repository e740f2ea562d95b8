"""Building some seasons alone, measuring them as an earlier panel did, and keeping old ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from agriscale import InputError, load_job
from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.data.panel import feature_names
from agriscale.data.scenarios import read_scenarios
from agriscale.data.settings import Scenarios
from agriscale.data.storage import Place
from tests.data.test_grids import SHAPES, chunked, rain
from tests.inputs import panel_of, write_regions

SPI = {"name": "spi", "variable": "precip", "statistic": "spi"}
DRY = {"name": "dry", "variable": "precip", "statistic": "dry-spell"}


def job_of(folder, file, **tables):
    regions = write_regions(folder / "regions.json", **SHAPES)
    return {
        "weather": [{"path": folder / file}],
        "regions": regions,
        "season": {"months": [6, 7]},
    } | tables


def stored(panel, folder):
    stores.write_store(panel, Place.at(folder / "panel.zarr"))
    return xr.open_zarr(folder / "panel.zarr", chunks=None).load()


@pytest.fixture
def chunks_read(monkeypatch):
    """The places along time of the chunks of rain that are read."""
    places, get = set(), zarr.storage.LocalStore.get

    async def noting_get(store, key, *args, **kwargs):
        if key.startswith("precip/") and key[-1].isdigit():
            places.add(
                int(key.removeprefix("precip/").removeprefix("c/").replace("/", ".").split(".")[0])
            )
        return await get(store, key, *args, **kwargs)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", noting_get)
    return places


def test_some_years_read_only_their_chunks_and_an_absent_one_is_missing(
    tmp_path, client, chunks_read
):
    chunked(rain(), 365, 2, 2).to_zarr(tmp_path / "g.zarr", zarr_format=2)
    job = job_of(tmp_path, "g.zarr")
    later, notes = panel_of(job, client, years=(2003, 2004))
    assert chunks_read == {2}
    xr.testing.assert_equal(later, panel_of(job, client)[0].reindex(year=[2003, 2004]))
    absent, notes = panel_of(job, client, years=(2010, 2010))
    assert feature_names(absent) == ["precip_06", "precip_07"]
    assert absent["precip_06"].shape == (2, 1)
    assert absent["precip_06"].isnull().all()
    assert "has no year in 2010" in notes.warnings[0]


def test_an_spi_is_taken_in_each_cell_and_later_needs_only_its_season(tmp_path, client):
    record = rain(365 * 14)
    record.to_netcdf(tmp_path / "all.nc")
    record.sel(time="2009").isel(lat=slice(None, None, -1)).assign_coords(
        lon=record.lon + 360
    ).to_netcdf(tmp_path / "one.nc")
    whole, _ = panel_of(job_of(tmp_path, "all.nc", features=[SPI]), client)
    cells, _ = panel_of({**job_of(tmp_path, "all.nc", features=[SPI]), "regions": None}, client)
    np.testing.assert_allclose(
        whole["spi"].sel(region="speck"), cells["spi"].sel(region="43.5N_92.5W")
    )
    assert cells["spi"].std() == pytest.approx(1, abs=0.05)
    assert whole["spi"].sel(region="west").std() < 0.8

    expected, season = whole["spi"].sel(year=[2009]), {"years": (2009, 2009)}
    xr.testing.assert_equal(
        panel_of(job_of(tmp_path, "all.nc", features=[SPI]), client, **season)[0]["spi"], expected
    )
    later = job_of(tmp_path, "one.nc", features=[SPI])
    xr.testing.assert_allclose(
        panel_of(later, client, fitted_like=stored(whole, tmp_path), **season)[0]["spi"], expected
    )
    with pytest.raises(InputError, match="needs 10 years of weather to fit on, and has 1"):
        panel_of(later, client)


@pytest.mark.parametrize("with_regions", [True, False])
def test_kriged_and_filled_stations_are_measured_later_as_in_the_run(tmp_path, with_regions):
    cells = (
        rain(365 * 14)
        .precip.to_dataframe()
        .reset_index()
        .query("time.dt.month in (6, 7) and lat < 42")
    )
    table = cells.assign(station=cells.lat.astype(str) + cells.lon.astype(str)).sample(
        frac=0.97, random_state=0
    )
    table = table[(table.station != "40.5-95.5") | (table.time.dt.year != 2009)]
    table.loc[(table.station == "41.5-94.5") & (table.time.dt.year > 2011), "lat"] += 0.1
    table.to_csv(tmp_path / "all.csv", index=False)
    table[table.time.dt.year == 2009].to_csv(tmp_path / "one.csv", index=False)

    def job(file):
        tables = {"features": [SPI, DRY], "stations": {"method": "kriging"}} | (
            {} if with_regions else {"regions": None}
        )
        return job_of(
            tmp_path, file, weather=[{"path": tmp_path / file, "units": {"precip": "mm"}}], **tables
        )

    whole = stored(panel_of(job("all.csv"))[0], tmp_path)
    for later in (
        panel_of(job("one.csv"), fitted_like=whole, years=(2009, 2009)),
        panel_of(job("all.csv"), years=(2009, 2009)),
    ):
        for name in ("spi", "dry"):
            assert later[0][name].notnull().all()
            np.testing.assert_allclose(later[0][name], whole[name].sel(year=[2009]), rtol=1e-12)


def test_later_weather_must_be_like_the_earlier(tmp_path):
    def ingest(text, units=(), **options):
        (tmp_path / "w.csv").write_text(text)
        return panel_of(
            {
                "weather": [{"path": tmp_path / "w.csv", "units": dict(units)}],
                "season": {"months": [6]},
            },
            **options,
        )

    earlier, _ = ingest("fips,date,rain\n01001,2001-06,3\n01003,2001-06,4\n", {"rain": "in"})
    later, _ = ingest(
        "fips,date,rain\n1003,2002-06-01,5\n9,2002-06-01,1\n", {"rain": "mm"}, fitted_like=earlier
    )
    assert later["rain_06"].to_series().dropna().to_dict() == {("01003", 2002): 5}
    assert later.region.values.tolist() == ["01001", "01003"]
    refused = {
        "fips,date,rain\n01001,2002-06,3\n": "is in unknown, and in the earlier panel in mm",
        "fips,date,snow\n01001,2002-06,3\n": "gives no feature 'rain_06'",
        "date,rain\n2002-06,3\n": "weather of one place",
    }
    for text, words in refused.items():
        with pytest.raises(InputError, match=words):
            ingest(text, fitted_like=earlier)
    assert (
        "overruled by `units`"
        in ingest("fips,date,rain_mm\n1,2002-06,3\n", {"rain_mm": "in"})[1].warnings[0]
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_only_new_and_revised_seasons_are_read_again(
    tmp_path, client, chunks_read, zarr_format, caplog
):
    caplog.set_level("INFO", "agriscale")
    record, path, job = (
        chunked(rain(365 * 4), 365, 1, 1),
        tmp_path / "g.zarr",
        job_of(tmp_path, "g.zarr"),
    )
    record.isel(time=slice(365 * 3)).to_zarr(path, zarr_format=zarr_format)
    earlier = stored(panel_of(job, client)[0], tmp_path)
    record.isel(time=slice(365 * 3, None)).to_zarr(path, append_dim="time")
    zarr.open_array(path / "precip")[160, 0, 0] = 99
    chunks_read.clear()
    panel, _ = panel_of(job, client, reuse=earlier)
    assert chunks_read == {0, 3}
    assert "kept 2 unchanged seasons (2002, 2003)" in caplog.text
    xr.testing.assert_identical(panel, panel_of(job, client)[0])
    for change in (
        {"weather": [{"path": path, "units": {"precip": "cm"}}]},
        {"regions": job["regions"] | {"min_coverage": 1.0}},
    ):
        chunks_read.clear()
        panel_of(job | change, client, reuse=panel)
        assert chunks_read == {0, 1, 2, 3}


def test_one_more_file_in_a_glob_costs_one_season(tmp_path, client, caplog):
    caplog.set_level("INFO", "agriscale")
    job = job_of(tmp_path, "rain_*.nc")
    for year, part in rain().groupby("time.year"):
        part.to_netcdf(tmp_path / f"rain_{year}.nc")
        panel, _ = panel_of(job, client, reuse=None if year == 2001 else panel)  # noqa: F821
    assert "(2001, 2002) from the earlier panel, and read 1 season (2003)" in caplog.text
    xr.testing.assert_identical(panel, panel_of(job, client)[0])


def test_a_stored_panel_keeps_every_value_its_zeros_and_its_day_counts(
    tmp_path, client, monkeypatch
):
    monkeypatch.setattr(stores, "_VALUES_PER_CHUNK", 12)  # chunks of 4 regions
    dataset = rain()
    dataset.precip[:, 0, 0], dataset.precip[160, 0, 1] = 5, np.nan
    dataset.to_netcdf(tmp_path / "g.nc")
    panel, _ = panel_of({**job_of(tmp_path, "g.nc", features=[DRY]), "regions": None}, client)
    back = stored(panel, tmp_path)["dry"]
    assert back.dtype == np.float64
    assert (back == 0).sum() == 3
    assert back.isnull().sum() == 1
    np.testing.assert_array_equal(back, panel["dry"])


def test_settlement_reads_an_index_without_a_loss(tmp_path):
    pd.DataFrame({"region": ["A"], "year": [2030], "index": [2.5]}).to_csv(tmp_path / "s.csv")
    source = Scenarios(path=str(tmp_path / "s.csv"), years=[1990, 2020])
    assert read_scenarios(source, Notes(), index_only=True).to_dataarray().values.tolist() == [
        [[2.5]]
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"statistic": "rolling-max"}, "needs days"),
        ({"statistic": "sum", "cap": 3}, "takes no cap"),
        ({"statistic": "crop-heat-units"}, r'\["tmin", "tmax"\]'),
        ({"statistic": "gdd", "cap": 5}, "cap must be above"),
    ],
)
def test_a_statistic_takes_only_its_own_keys(keys, words):
    with pytest.raises(InputError, match=words):
        load_job(
            {"weather": [{"path": "w.csv"}], "features": [{"name": "f", "variable": "v", **keys}]}
        )
