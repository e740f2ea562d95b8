"""The workbook, read back by another library; and the CSV files beside it."""

import csv
import dataclasses
import io

import openpyxl
import pandas as pd
import pytest
import xarray as xr

from agriscale.pipelines.reprice.presentation import render
from agriscale.report import workbook
from agriscale.report.content import Overview
from agriscale.report.reprice import run as reprice_run
from tests.report.samples import FEATURE, ODD_NAMES, SHORT


@pytest.fixture(scope="module")
def book(farm):
    return openpyxl.load_workbook(farm.out / "results.xlsx")


def test_the_sheets_are_the_tables(farm):
    sheets = pd.read_excel(farm.out / "results.xlsx", None, header=2, dtype={"region": str})
    for name, table in farm.result.tables.items():
        pd.testing.assert_frame_equal(sheets[name], table, check_dtype=False, rtol=1e-14)


def test_numbers_have_units_and_formats(farm, book):
    units, names, *rows = book["contracts"].iter_rows(min_row=2)
    place = {cell.value: cell.column - 1 for cell in names}
    assert units[place["premium"]].value == "% of sum insured"
    assert units[place["cvar_after"]].value.endswith("in sample")
    assert rows[0][place["premium"]].number_format == "0.00%"
    assert next(row for row in rows if row[0].value == SHORT)[place["premium"]].value is None
    for name in farm.result.tables:
        assert book[name]["A1"].value.startswith("SYNTHETIC")
        for unit, header, cell in zip(*book[name].iter_rows(min_row=2, max_row=4), strict=True):
            if isinstance(cell.value, float):
                assert unit.value, (name, header.value)
                assert cell.number_format != "General"


def test_no_cell_is_a_formula(book):
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "n", "b"}
    assert {*ODD_NAMES, FEATURE, "01010"} <= {cell.value for cell in cells}
    assert all(cell.quotePrefix for cell in cells if cell.value in ODD_NAMES)


def test_no_csv_cell_is_a_formula(farm):
    cells = {
        cell
        for file in farm.out.glob("*.csv")
        for row in csv.reader(io.StringIO(file.read_text("utf-8")))
        for cell in row
    }
    assert {f"'{name}" for name in (*ODD_NAMES[:4], FEATURE)} <= cells
    suspects = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert pd.to_numeric(pd.Series(suspects), errors="coerce").notna().all()


def test_a_sheet_that_is_cut_says_so(farm, monkeypatch):
    monkeypatch.setattr(reprice_run, "MOST_LISTED", 7)
    book = openpyxl.load_workbook(io.BytesIO(render(farm.result)["results.xlsx"]))
    assert (book["contracts"].max_row, book["formula"].max_row) == (3 + 7, 3 + 7 * 3)
    assert "7 largest of the 30" in book["formula"]["A1"].value

    monkeypatch.setattr(workbook, "MOST_CELLS", 15)
    sheet = workbook.Sheet("long", pd.DataFrame({"year": range(9), "name": "a\x01", "yes": True}))
    content = workbook.workbook(Overview("Title"), [sheet], farm.result.summary, "")
    long = openpyxl.load_workbook(io.BytesIO(content))["long"]
    assert long.max_row == 3 + 5
    assert [cell.value for cell in long[4]] == [0, "a_x0001_", True]
    assert "first 5 of 9 rows" in long["A1"].value


def test_a_result_left_in_its_stores_gives_the_same_bytes(farm):
    dataset, panel = (
        xr.open_zarr(farm.out / f"{name}.zarr", chunks=None) for name in ("results", "panel")
    )
    stored = dataclasses.replace(farm.result, dataset=dataset, panel=panel)
    for name, content in render(stored).items():
        assert content == (farm.out / name).read_bytes()
