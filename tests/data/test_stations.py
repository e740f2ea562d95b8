import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from agriscale import InputError
from tests.inputs import panel_of, write_regions

# On the equator, where distance is in proportion to longitude.
EAST = {"USC00000001": 0.0, "USC00000002": 0.3, "USC00000003": 0.9}
DAYS = pd.date_range("2001-06-01", "2001-06-30")


def readings():
    """Each station is warmer than the last by 5 degrees, and has its own week of dry days."""
    rows = [
        (
            station,
            0.0,
            east,
            day,
            20 + 5 * number + day.day % 7,
            0 if 0 < day.day - 7 * number <= 7 else 4,
        )
        for number, (station, east) in enumerate(EAST.items())
        for day in DAYS
    ]
    return pd.DataFrame(
        rows, columns=["station", "lat", "lon", "date", "tmax_c", "rain_mm"]
    ).astype({"tmax_c": float})


def ingest(folder, table, regions=True, **tables):
    table.to_csv(folder / "stations.csv", index=False)
    job = {"weather": [{"path": folder / "stations.csv"}], "season": {"months": [6]}}
    if regions:
        job["regions"] = write_regions(
            folder / "regions.json", A=shapely.box(0.05, -0.1, 0.15, 0.1)
        )
    return panel_of(job | tables)


FIRST = 20 + np.mean(DAYS.day % 7)


@pytest.mark.parametrize(
    ("keys", "warmer"),
    [
        ({"method": "nearest"}, 0),
        ({}, np.average([0, 5, 10], weights=np.array([0.1, 0.2, 0.8]) ** -2)),
        ({"power": 1.0, "neighbours": 2}, 5 / 3),
        ({"max_km": 50.0, "power": 1.0}, 5 / 3),
    ],
)
def test_a_region_takes_the_stations_near_its_centre(tmp_path, keys, warmer):
    panel, _ = ingest(tmp_path, readings(), stations=keys)
    assert panel["tmax_c_06"].sel(region="A").item() == pytest.approx(FIRST + warmer)


def test_features_are_taken_at_stations_and_the_error_is_reported(tmp_path):
    features = [{"name": "dry", "variable": "rain_mm", "statistic": "dry-spell"}]
    assert ingest(tmp_path, readings(), features=features)[0]["dry"].item() == pytest.approx(7)
    panel, notes = ingest(tmp_path, readings(), stations={"method": "nearest"})
    assert panel["tmax_c_06"].station_error == pytest.approx(5)
    assert "leave-one-station-out error (root mean square): tmax_c_06 5 " in " ".join(
        notes.understood
    )


def test_without_regions_each_station_is_one_and_kriging_fills_its_gaps(tmp_path):
    gappy = readings().drop(index=[40, 47])  # of the second station
    panel, notes = ingest(tmp_path, gappy, regions=False, stations={"method": "nearest"})
    assert notes.warnings[0].startswith("[stations] has no effect")
    assert panel.lon.values.tolist() == list(EAST.values())
    np.testing.assert_allclose(panel["tmax_c_06"][:, 0], [FIRST, np.nan, FIRST + 10])
    panel, notes = ingest(tmp_path, gappy, regions=False, stations={"method": "kriging"})
    np.testing.assert_allclose(panel["tmax_c_06"][:, 0], FIRST + np.array([0, 5, 10]), atol=0.01)
    assert "filled 2 gaps in tmax_c" in " ".join(notes.understood)


def test_a_day_that_no_station_saw_is_not_filled(tmp_path):
    table = readings()
    table.loc[table.date == "2001-06-09", "rain_mm"] = np.nan
    assert ingest(tmp_path, table, stations={"method": "kriging"})[0]["rain_mm_06"].isnull().all()


def test_coordinates_from_ghcn_s_list_of_stations(tmp_path):
    bare, expected = readings().drop(columns=["lat", "lon"]), ingest(tmp_path, readings())[0]
    with pytest.raises(InputError, match=r"stations.path"):
        ingest(tmp_path, bare)
    lines = [
        f"{station}   0.0000 {east:9.4f}  100.0 IL SOME PLACE, É" for station, east in EAST.items()
    ]
    (tmp_path / "ghcnd-stations.txt").write_text("\n".join(lines))
    listed, _ = ingest(tmp_path, bare, stations={"path": tmp_path / "ghcnd-stations.txt"})
    xr.testing.assert_identical(listed, expected)


def test_stations_numbered_like_the_regions_are_still_interpolated(tmp_path):
    table = readings().replace({"USC00000003": "A"})
    assert ingest(tmp_path, table, stations={"method": "nearest"})[0]["tmax_c_06"] == pytest.approx(
        FIRST
    )
    by_county = table[table.station == "A"].rename(columns={"station": "county"})
    assert ingest(tmp_path, by_county)[0]["tmax_c_06"] == pytest.approx(FIRST + 10)


def test_a_far_region_is_warned_of_or_left_without_weather(tmp_path):
    far = readings().assign(lat=3.0)
    assert "no station within 100 km of 1 region (A)" in ingest(tmp_path, far)[1].warnings[0]
    assert ingest(tmp_path, far, stations={"max_km": 200.0})[0]["tmax_c_06"].isnull().all()


def test_files_of_stations_in_another_order_are_joined_by_label(tmp_path):
    dataset = readings().rename(columns={"date": "time"}).astype({"station": object})
    dataset = dataset.set_index(["time", "station"])[["tmax_c", "rain_mm"]].to_xarray()
    dataset = dataset.assign_coords(
        lat=("station", [0.0] * 3), lon=("station", list(EAST.values()))
    )
    dataset.isel(time=slice(10)).to_netcdf(tmp_path / "a.nc")
    dataset.isel(time=slice(10, None), station=[2, 0, 1]).to_netcdf(tmp_path / "b.nc")
    joined, _ = ingest(tmp_path, readings(), False, weather=[{"path": tmp_path / "*.nc"}])
    xr.testing.assert_allclose(joined, ingest(tmp_path, readings(), False)[0])


def test_real_stations_are_estimated_better_than_by_their_climate(public_data):
    folder = public_data / "stations"
    job = {
        "weather": [{"path": folder / "ontario_daily.csv.gz", "variables": ["precip_mm"]}],
        "regions": {
            "path": public_data / "national/county_centroids.csv",
            "where": {"fips": [36063]},
        },
        "stations": {"path": folder / "ontario_stations.csv", "method": "kriging"},
        "season": {"months": [6]},
    }
    at_stations = panel_of({key: job[key] for key in ("weather", "season")})[0]["precip_mm_06"]
    assert panel_of(job)[0]["precip_mm_06"].station_error < 0.8 * at_stations.std("year").mean()
