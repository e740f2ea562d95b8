"""Wide and stacked tables, workbooks and globs give what the long table gives."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from agriscale import InputError
from agriscale.data.pivot import about_numbers
from agriscale.data.units import describe_variable
from tests.inputs import long_table, panel_of

YIELDS = long_table(
    2001,
    **{"yield": np.array([[40.5, np.nan, 61], [150.25, 140, 0.5], [1, 2, 3]]), "acres": 1200.0},
)
DAYS = pd.DataFrame(
    [
        (region, day, day.day / 4 + number)
        for number, region in enumerate(["17001", "17003"])
        for day in pd.date_range("2001-06-01", "2001-07-31")
    ],
    columns=["region", "date", "precip_mm"],
)
PARTS = DAYS.assign(year=2001, month=DAYS.date.dt.month, day=DAYS.date.dt.day)


def read(folder, table, section="yields", name="table.csv", **keys):
    if table is not None:
        table.to_csv(folder / name, index=False)
    source = {"path": folder / name, **keys}
    job = (
        {"yields": source}
        if section == "yields"
        else {"weather": [source], "season": {"months": [6, 7]}}
    )
    return panel_of(job)[0]


def across(table, index, columns, values):
    return table.pivot(index=index, columns=columns, values=values).reset_index()


WIDE_YIELDS = {
    "years": across(YIELDS, "region", "year", "yield"),
    "years after Y": across(
        YIELDS.assign(year="Y" + YIELDS.year.astype(str)), "region", "year", "yield"
    ),
    "years after a name": across(
        YIELDS.assign(year="Yield " + YIELDS.year.astype(str)), "region", "year", "yield"
    ),
    "years and their mean": across(YIELDS, "region", "year", "yield").assign(Average=99),
    "regions": across(YIELDS, "year", "region", "yield"),
    "stacked": YIELDS.melt(["region", "year"]),
    "stacked and wide": across(
        YIELDS.melt(["region", "year"]), ["region", "variable"], "year", "value"
    ),
}


@pytest.mark.parametrize("table", WIDE_YIELDS.values(), ids=WIDE_YIELDS)
def test_wide_yields(tmp_path, table):
    xr.testing.assert_identical(read(tmp_path, table), read(tmp_path, YIELDS))


MONTHS = PARTS.groupby(["region", "year", "month"], as_index=False).precip_mm.sum()
NAMED = {"variables": ["precip_mm"]}
WIDE_WEATHER = {
    "months": (
        across(
            MONTHS.replace({"month": {6: "Jun", 7: "JULY"}}),
            ["region", "year"],
            "month",
            "precip_mm",
        ).assign(Total=1),
        NAMED,
    ),
    "days": (across(PARTS, ["region", "year", "month"], "day", "precip_mm"), NAMED),
    "dates": (across(DAYS.astype({"date": str}), "region", "date", "precip_mm"), NAMED),
    "regions": (across(DAYS, "date", "region", "precip_mm"), NAMED),
    "stacked with units": (
        DAYS.assign(precip_mm=DAYS.precip_mm * 10).melt(["region", "date"]).assign(unit="0.1 mm"),
        {},
    ),
    "days of the year": (
        PARTS.assign(doy=DAYS.date.dt.day_of_year)[["region", "year", "doy", "precip_mm"]],
        {},
    ),
    "numbers of days": (
        DAYS.assign(date=37043 + DAYS.date.dt.day_of_year - 152),
        {"date_format": "excel"},
    ),
    "a row of units": (
        pd.concat(
            [
                pd.DataFrame({"precip_mm": ["(cm)"]}),
                PARTS.assign(precip_mm=DAYS.precip_mm / 10).astype(str),
            ]
        ).drop(columns="date"),
        {},
    ),
    "renamed": (
        DAYS.rename(columns={"precip_mm": "Rain (mm)"}),
        {"rename": {"Rain (mm)": "precip_mm"}},
    ),
}


@pytest.mark.parametrize(("table", "keys"), WIDE_WEATHER.values(), ids=WIDE_WEATHER)
def test_wide_weather(tmp_path, table, keys):
    expected = read(tmp_path, DAYS, "weather")
    assert expected["precip_mm_06"].values.tolist() == [[116.25], [146.25]]
    xr.testing.assert_allclose(read(tmp_path, table, "weather", **keys), expected)


def test_wide_weather_must_be_named_and_hours_are_not_days(tmp_path):
    with pytest.raises(InputError, match=r"a column for each month.*variables ="):
        read(tmp_path, WIDE_WEATHER["months"][0], "weather")
    stations = across(
        DAYS.replace({"17001": "Hill", "17003": "Dale"}), "date", "region", "precip_mm"
    )
    assert read(
        tmp_path, stations, "weather", layout="regions-across", **NAMED
    ).region.values.tolist() == ["Dale", "Hill"]
    hours = pd.DataFrame({"time": pd.date_range("2001-06-01", periods=48, freq="h"), "rain_mm": 1})
    with pytest.raises(InputError, match=r"row 3.*a second time on one day"):
        read(tmp_path, hours, "weather")


def test_a_glob_joins_files_and_names_the_one_at_fault(tmp_path):
    expected = read(tmp_path, YIELDS)
    YIELDS[:4].to_csv(tmp_path / "part_a.csv", index=False)
    YIELDS[4:].iloc[:, ::-1].to_parquet(tmp_path / "part_b.parquet", index=False)
    xr.testing.assert_identical(read(tmp_path, None, name="part_*"), expected)
    YIELDS[:1].assign(**{"yield": 41}).to_csv(tmp_path / "part_c.csv", index=False)
    with pytest.raises(InputError, match=r"part_a.csv, row 2 and part_c.csv, row 2: duplicate"):
        read(tmp_path, None, name="part_*")


def workbook(folder, *extra_rows, second_table=False):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for title in ["Data", "More"][: 1 + second_table]:
        sheet = book.create_sheet(title)
        rows = (
            YIELDS.astype({"region": int})
            .astype(object)
            .where(YIELDS.notna(), None)
            .values.tolist()
        )
        for row in [
            ["Corn yields"],
            [],
            ["FIPS", "Year", "Yield", "Acres"],
            *rows,
            *extra_rows,
            [],
            ["Source: made up"],
        ]:
            sheet.append(row)
    book.save(folder / "book.xlsx")


def test_a_workbook_reads_as_its_csv(tmp_path):
    workbook(tmp_path)
    xr.testing.assert_identical(read(tmp_path, None, name="book.xlsx"), read(tmp_path, YIELDS))
    workbook(tmp_path, second_table=True)
    with pytest.raises(InputError, match=r"sheets Data, More. Name one with `sheet`"):
        read(tmp_path, None, name="book.xlsx")
    assert read(tmp_path, None, name="book.xlsx", sheet="more").sizes["region"] == 3


@pytest.mark.parametrize(
    ("cell", "words"),
    [("=C4*2", "formulas without their results"), ("#DIV/0!", "row 13, column 'Yield'")],
)
def test_a_workbook_cell_without_a_number_is_not_an_empty_one(tmp_path, cell, words):
    workbook(tmp_path, [1005, 2001, cell, 1])
    with pytest.raises(InputError, match=words):
        read(tmp_path, None, name="book.xlsx")


def test_a_region_column_as_numbers():
    panel = xr.Dataset(
        coords={"region": ["A", "B", "C"], "about_share": ("region", ["0,25", "", "1"])}
    )
    np.testing.assert_array_equal(about_numbers(panel, "share"), [0.25, np.nan, 1])
    with pytest.raises(InputError, match="Region B has 'x'"):
        about_numbers(panel.assign_coords(about_share=("region", ["1", "x", "1"])), "share")


@pytest.mark.parametrize(
    ("unit", "mm"),
    {
        "inches": 25.4,
        "Inch": 25.4,
        "millimeters": 1,
        "metres": 1000,
        "mm s-1": 86400,
        "inches/day": 25.4,
        "kg m**-2 s**-1": 86400,
        "m of water equivalent": 1000,
    }.items(),
)
def test_spellings_of_rain(unit, mm):
    variable = describe_variable("precip", "file", "day", unit, None)
    assert (variable.unit, variable.scale) == ("mm", mm)
