import numpy as np
import pytest
import shapely

from agriscale import InputError
from tests.inputs import grid, panel_of, write_regions

CHANGES = "old,new,year\n46113,46102,2015\n51515,51019,2013\n"
YIELDS = """\
fips,year,yield,acres
46113,2012,50,10
46102,2016,60,10
51515,2012,100,10
51019,2012,140,30
51019,2016,150,30
"""


def ingest(folder, client=None, **tables):
    """Each table of the job is given as the text of its file, or as that and its other keys."""

    def source(name, given):
        text, keys = (given, {}) if isinstance(given, str) else given
        (folder / f"{name}.csv").write_text(text)
        return {"path": folder / f"{name}.csv"} | {
            k: source(k, v) if k == "crosswalk" else v for k, v in keys.items()
        }

    job = {k: v if isinstance(v, dict | list) else source(k, v) for k, v in tables.items()}
    for key in ("weather", "reference_weather"):
        if isinstance(job.get(key), dict):
            job[key] = [job[key]]
    return panel_of(job | {"season": {"months": [6]}}, client)


def test_a_changed_code_has_one_history_and_merged_yields_are_weighed_by_area(tmp_path):
    weather = "fips,year,rain_mm\n46113,2012,1\n46113,2016,2\n51515,2012,3\n51019,2012,4\n"
    panel, _ = ingest(
        tmp_path, yields=(YIELDS, {"area": "acres"}), code_changes=CHANGES, weather=weather
    )
    assert panel.region.values.tolist() == ["46102", "51019"]
    np.testing.assert_array_equal(panel["yield"], [[50, 60], [130, 150]])
    np.testing.assert_array_equal(panel["area"], [[10, 10], [40, 30]])
    np.testing.assert_array_equal(panel["rain_mm"], [[1, 2], [4, np.nan]])
    panel, notes = ingest(tmp_path, yields=YIELDS, code_changes=CHANGES)
    assert panel["yield"].sel(region="51019", year=2012) == 140
    assert "no areas to weigh them by" in notes.warnings[0]


def test_outlines_follow_the_codes_and_unmatched_ones_are_listed(tmp_path, client):
    grid(np.tile([[1.0, 2, 4]], (365, 2, 1)), [-0.5, 0.5], [0.5, 1.5, 2.5], "2012").to_netcdf(
        tmp_path / "g.nc"
    )
    boxes = {
        code: shapely.box(n, 0, n + 1, 1) for n, code in enumerate(["46102", "51515", "51019"])
    }
    tables = {
        "weather": [{"path": tmp_path / "g.nc"}],
        "regions": write_regions(tmp_path / "r.json", **boxes),
    }
    panel, notes = ingest(tmp_path, client, yields=YIELDS, **tables)
    assert "r.json lacks 1 region: 46113." in notes.understood
    assert panel["precip_06"].sel(region="46113").isnull().all()
    panel, _ = ingest(tmp_path, client, yields=YIELDS, code_changes=CHANGES, **tables)
    np.testing.assert_allclose(panel["precip_06"].sel(year=2012), [30, 90])


def test_a_code_that_is_used_again_keeps_its_later_years(tmp_path):
    panel, notes = ingest(tmp_path, yields=YIELDS + "46113,2016,7,1\n", code_changes=CHANGES)
    np.testing.assert_array_equal(
        panel["yield"].sel(region=["46102", "46113"]), [[50, 60], [np.nan, 7]]
    )
    assert "46113 has yields beside 46102" in " ".join(notes.warnings)


@pytest.mark.parametrize(
    ("row", "words"),
    [("46113,46103,2015", "row 4.*is split"), ("46102,46113,2020", "back to itself")],
)
def test_changes_that_give_no_one_history_are_refused(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        ingest(tmp_path, yields=YIELDS, code_changes=CHANGES + row)


DIVISIONS = "climdiv,year,month,rain_mm\n1101,2001,6,10\n1102,2001,6,50\n103,2001,6,7\n"
COUNTIES = "fips,year,yield\n01101,2001,1\n17001,2001,1\n17003,2001,1\n"


def test_counties_take_their_divisions_and_never_match_one_by_chance(tmp_path):
    with pytest.raises(InputError, match=r"climate divisions with weather.crosswalk"):
        ingest(tmp_path, yields=COUNTIES, weather=DIVISIONS)
    pairs = (
        "fips,climdiv,share\n1101,0103,1\n17001,1101,3\n17001,1102,1\n17003,1101,1\n17003,1109,3\n"
    )
    panel, notes = ingest(
        tmp_path, yields=COUNTIES, weather=(DIVISIONS, {"crosswalk": (pairs, {"weight": "share"})})
    )
    np.testing.assert_allclose(panel["rain_mm_06"][:, 0], [7, 20, np.nan])
    assert "lacks 1 place (1109)" in " ".join(notes.understood)


def test_one_place_serves_every_region_as_weather_reference_or_price(tmp_path):
    one = "year,month,rain_mm\n2001,6,12\n"
    panel, notes = ingest(
        tmp_path,
        yields=COUNTIES,
        weather=one,
        reference_weather="station," + one.replace("\n2", "\nX,2").replace("12", "9"),
        prices="year,price\n2001,$2.50\n",
    )
    for name, value in {"rain_mm_06": 12, "reference_rain_mm_06": 9, "price": 2.5}.items():
        assert panel[name].values.tolist() == [[value]] * 3
    assert (
        "weather.csv is the weather of one place, which stands for all 3 regions." in notes.warnings
    )


def test_prices_by_region_are_matched_by_id(tmp_path):
    panel, notes = ingest(
        tmp_path, yields=COUNTIES, prices="fips,year,price\n17003,2001,3\n1101,2001,2\n"
    )
    np.testing.assert_array_equal(panel["price"][:, 0], [2, np.nan, 3])
    assert "no price for 1 yields" in notes.warnings[0]
