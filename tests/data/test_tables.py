import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from agriscale import InputError
from tests.inputs import panel_of

CLEAN = """\
fips,year,yield,acres
01001,2001,40.5,1200
01001,2002,,1300
17001,2001,150.25,99500
17001,2002,0,500
"""


def read(folder, content, **keys):
    path = folder / "yields.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return panel_of({"yields": {"path": path, "area": "acres", **keys}})


def read_weather(folder, content, months=(6,), features=(), **keys):
    (folder / "weather.csv").write_text(content)
    source = {"path": folder / "weather.csv", **keys}
    return panel_of({"weather": [source], "season": {"months": months}, "features": features})[0]


def test_the_clean_table(tmp_path):
    panel, _ = read(tmp_path, CLEAN)
    assert panel.region.values.tolist() == ["01001", "17001"]
    np.testing.assert_array_equal(panel["yield"], [[40.5, np.nan], [150.25, 0]])
    np.testing.assert_array_equal(panel["area"], [[1200, 1300], [99500, 500]])


SAME = {
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "legacy code page": ("Récolte\n" + CLEAN).encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("99500", "99.500"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("99500", '"99,500"').replace("1200", "1 200"),
    "title and notes": "Corn, by county, 2002\n,,,\n"
    + CLEAN
    + "\nSource: NASS, 2003\nProvisional,,,\n",
    "total row": CLEAN + "Total,,190.75,102500\n",
    "empty rows": CLEAN.replace("\n17001,2001", "\n\n,,,\n  \n17001,2001"),
    "case and spaces": CLEAN.replace("fips,year,yield", " FIPS ,Year,YIELD").replace(",", " , "),
    "lost zeros": CLEAN.replace("01001,2001", "1001,2001").replace("01001", "1001.0"),
    "guarded ids": CLEAN.replace("01001", '="01001"'),
    "withheld": CLEAN.replace(",,", ", (D),"),
    "repeats that agree": CLEAN + CLEAN,
    "trailing separator": CLEAN.replace("500\n", "500,\n"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_tables_as_people_save_them(tmp_path, content):
    xr.testing.assert_identical(read(tmp_path, content)[0], read(tmp_path, CLEAN)[0])


def test_parquet_reads_as_its_csv(tmp_path):
    expected, _ = read(tmp_path, CLEAN)
    content = pd.read_csv(tmp_path / "yields.csv").to_parquet()
    xr.testing.assert_identical(read(tmp_path, content)[0], expected)


REFUSED = {
    "": "is empty",
    "fips,year,yield,acres\n": "no records",
    CLEAN.replace("yield", "bushels"): "Name it with yields.value",
    CLEAN.replace("acres", "acre"): "no column 'acres'.*Did you mean 'acre'",
    CLEAN.replace("acres", "yield"): "2 columns called 'yield'",
    CLEAN + "01001,2001,41,1200\n": "rows 2 and 6: duplicate records for region 01001 in 2001",
    CLEAN.replace("40.5", "4o.5"): "row 2, column 'yield': '4o.5' is not a number",
    CLEAN.replace("40.5", "-9999"): "row 2.*negative.*`missing`",
    CLEAN.replace("40.5", "40,5"): "row 2: 5 cells under a header of 4",
    CLEAN.replace("17001,2001", ",2001"): "row 4.*leaves the region blank",
    CLEAN.replace("2002", "02"): "row 3, column 'year'",
    CLEAN[:-6]: "row 5: 3 cells",
    CLEAN.replace("1200", '"1200'): "row 2: a quotation mark is not closed",
    "fips;year;yield;acres\n01001;2001;1,234;5\n": "decimal mark or a thousands mark",
    gzip.compress(CLEAN.encode(), mtime=0)[:-12]: "cut short",
    CLEAN.replace("17001", "Doña Ana").encode("cp1252"): "`encoding`",
}


@pytest.mark.parametrize(("content", "words"), REFUSED.items(), ids=REFUSED.values())
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(tmp_path, content, words):
    with pytest.raises(InputError, match=f"yields.csv.*{words}"):
        read(tmp_path, content)


def test_keys_settle_what_a_file_leaves_open(tmp_path):
    content = "fips;year;yield;acres\nDoña Ana;2001;1,234;-99\n".encode("cp1252")
    panel, _ = read(tmp_path, content, decimal=",", encoding="cp1252", missing=[-99])
    assert panel["yield"].sel(region="Doña Ana").item() == 1.234
    assert panel["area"].isnull().all()


def test_where_and_years_narrow_the_study(tmp_path):
    panel, _ = read(tmp_path, CLEAN, where={"fips": [1001]}, years=[1990, 2001])
    assert panel["yield"].values.tolist() == [[40.5]]
    with pytest.raises(InputError, match="no row with fips = '5'"):
        read(tmp_path, CLEAN, where={"fips": [1001, 5]})


@pytest.mark.parametrize(
    ("rule", "expected"), [("auto", [np.nan, 0]), ("loss", [0, 0]), ("missing", [np.nan, np.nan])]
)
def test_a_zero_yield_on_no_area_is_nothing_harvested(tmp_path, rule, expected):
    panel, notes = read(tmp_path, CLEAN.replace("150.25,99500", "0,"), zero_yield=rule)
    np.testing.assert_array_equal(panel["yield"].sel(region="17001"), expected)
    assert len(notes.warnings) == (2 if rule == "auto" else 0)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y-%m-%dT00:00:00"],
)
def test_daily_weather_in_any_date_spelling_and_unit(tmp_path, form):
    days = pd.date_range("2001-06-01", "2001-06-30")
    table = pd.DataFrame({"region": "A", "date": days.strftime(form), "rain_in": 0.5, "tmax_f": 86})
    hot = {"name": "hot", "variable": "tmax_f", "statistic": "days-above", "threshold": 30.0}
    monthly = read_weather(tmp_path, table.to_csv(index=False))
    assert monthly["rain_in_06"].item() == pytest.approx(30 * 12.7)
    assert monthly["tmax_f_06"].item() == pytest.approx(30)
    assert read_weather(tmp_path, table.to_csv(index=False), features=[hot])["hot"].item() == 0


def test_dates_that_could_be_read_two_ways_need_their_format(tmp_path):
    content = "region,date,rain_mm\nA,01/06/2001,5\nA,01/07/2001,6\n"
    with pytest.raises(InputError, match="date_format"):
        read_weather(tmp_path, content)
    assert read_weather(tmp_path, content, date_format="%d/%m/%Y")["rain_mm_06"].item() == 5


def test_yields_and_coordinates_are_not_taken_for_weather(tmp_path):
    content = "fips,county,year,lat,yield_bu,acres,rain_mm,pdsi\n17001,Adams,2001,40,150,9,88,-1\n"
    assert list(read_weather(tmp_path, content)) == ["rain_mm", "pdsi"]
    with pytest.raises(InputError, match="'88 mm' is not a number"):
        read_weather(tmp_path, content.replace("88", "88 mm"))


@pytest.mark.parametrize(
    ("column", "value"), [("rain_mm", -9999), ("rain", -1), ("tavg_c", 291.4), ("pdsi", -99.99)]
)
def test_impossible_weather_is_refused_until_it_is_declared_missing(tmp_path, column, value):
    content = f"region,year,month,{column}\nA,2001,6,{value}\nA,2002,6,3\n"
    with pytest.raises(InputError, match=rf"missing = \[{value}\]"):
        read_weather(tmp_path, content)
    panel = read_weather(tmp_path, content, missing=[value])
    np.testing.assert_array_equal(panel[f"{column}_06"], [[np.nan, 3]])


def test_a_threshold_needs_a_unit_and_daily_steps(tmp_path):
    heat = {"name": "heat", "variable": "tmax", "statistic": "degree-days-above", "threshold": 29}
    with pytest.raises(InputError, match="needs finer weather"):
        read_weather(tmp_path, "region,year,month,tmax\nA,2001,6,30\n", features=[heat])
    daily = "region,year,month,day,tmax\n" + "".join(f"A,2001,6,{d},303.15\n" for d in range(1, 31))
    with pytest.raises(InputError, match=r"unit of tmax in weather\.csv is not known"):
        read_weather(tmp_path, daily, features=[heat])
    panel = read_weather(tmp_path, daily, features=[heat], units={"tmax": "K"})
    assert panel["heat"].item() == pytest.approx(30)
