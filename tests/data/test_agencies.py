import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from agriscale import InputError, load_job, run
from tests.conftest import ROOT
from tests.data import agency_samples as samples
from tests.data.agency_samples import ACRES, FAOSTAT, NASS, NASS_HEADER, WEATHER, nass_row
from tests.inputs import panel_of


def weather(folder, text, months=(6,), **keys):
    (folder / "download").write_text(text)
    return panel_of(
        {"weather": [{"path": folder / "download", **keys}], "season": {"months": months}}
    )


def yields(folder, content, **keys):
    (folder / "download").write_bytes(content.encode() if isinstance(content, str) else content)
    return panel_of({"yields": {"path": folder / "download", **keys}})


@pytest.mark.parametrize(("text", "region"), WEATHER.values(), ids=WEATHER)
def test_each_layout_gives_the_same_june(tmp_path, text, region):
    panel, notes = weather(tmp_path, text)
    assert panel.region.values.tolist() == [region]
    assert list(panel) == ["precip_06", "tmax_06"]
    assert (panel["precip_06"].item(), panel["tmax_06"].item()) == pytest.approx((76.2, 30))
    assert not notes.warnings
    if "lat" in panel.coords and panel.lat.notnull():
        assert (panel.lat.item(), panel.lon.item()) == (40.5, -89.25)


@pytest.mark.parametrize(
    ("layout", "old", "new"),
    [
        ("ghcn dly", "   26  0", "   26 X0"),
        ("ghcn by station", "26,,,7", "26,,I,7"),
        ("ghcn archive", '",,0"', '",O,0"'),
        ("canada daily", "2.54,\n", "0.0,C\n"),
        ("canada daily, older", "2.54,\n", "9.9,A\n"),
        ("canada monthly", "76.2,,", "76.2,I,"),
        ("power daily", "2.54", "-999"),
        ("prism daily", "0.10", "-9999"),
        ("climdiv divisions", "   3.00  -9.99", "  -9.99  -9.99"),
    ],
)
def test_a_flagged_reading_is_missing(tmp_path, layout, old, new):
    panel, _ = weather(tmp_path, WEATHER[layout][0].replace(old, new, 1))
    assert panel["precip_06"].isnull().all()
    assert panel["tmax_06"].item() == pytest.approx(30)


def test_units_that_an_export_does_not_show_are_not_guessed(tmp_path):
    text = samples.each_day(
        "STATION,NAME,DATE,PRCP,TMAX", samples.STATION + ",A,2001-06-{d:02d},0,35"
    )
    panel, notes = weather(tmp_path, text)
    assert panel["tmax_06"].units == "unknown"
    assert "unit of tmax in download is not known" in " ".join(notes.warnings)
    assert weather(tmp_path, text, units={"tmax": "degF"})[0]["tmax_06"] == pytest.approx(5 / 3)


def test_a_glob_joins_stations_and_tavg_is_the_average_of_low_and_high(tmp_path):
    for station, high in (("USC00110001", 300), ("USW00014842", 200)):
        lines = samples.dly("TMAX", high, station) + samples.dly("TMIN", 100, station)
        (tmp_path / f"{station}.dly").write_text(lines)
    source = {"path": tmp_path / "*.dly", "variables": ["tavg", "TMAX"]}
    panel, _ = panel_of({"weather": [source], "season": {"months": [6]}})
    np.testing.assert_allclose(panel["tavg_06"], [[20], [15]])
    np.testing.assert_allclose(panel["TMAX_06"], [[30], [20]])


def test_quick_stats_keeps_counties_final_figures_and_the_meaning_of_its_marks(tmp_path):
    panel, notes = yields(tmp_path, NASS, area="acres_harvested")
    assert panel.region.values.tolist() == ["01001"]
    np.testing.assert_array_equal(panel["yield"], [[140.5, np.nan, np.nan]])
    assert panel["area"][0, 0] == 1234
    said = " ".join(notes.understood)
    assert "other (combined) counties: 3." in said
    assert "1 withheld (D), 1 not available (NA)" in said
    census = yields(tmp_path, NASS, where={"Program": "census"}, value=ACRES)[0]
    assert census["yield"].item() == 1300


def test_quick_stats_in_the_columns_of_its_api(tmp_path):
    names = {"Data Item": "short_desc", "Geo Level": "agg_level_desc", "Program": "source_desc"}
    names |= {
        "Period": "reference_period_desc",
        "State ANSI": "state_ansi",
        "Region": "region_desc",
    }
    expected, _ = yields(tmp_path, NASS)
    table = pd.read_csv(tmp_path / "download", dtype=str).rename(columns=names)
    assert yields(tmp_path, table.to_csv(index=False, sep="\t"))[0].equals(expected)


def test_two_kinds_of_yield_need_a_choice(tmp_path):
    silage = "CORN, SILAGE - YIELD, MEASURED IN TONS / ACRE"
    text = NASS + nass_row("003", 2001, "18", silage)
    with pytest.raises(InputError, match=r"yields.value.*CORN, GRAIN - YIELD.*CORN, SILAGE"):
        yields(tmp_path, text)
    assert yields(tmp_path, text, where={"Data Item": silage})[0]["yield"].item() == 18


OLD_FAOSTAT = """\
Country Code,Country,Item Code,Item,Element Code,Element,Unit,Y2001,Y2001F,Y2002,Y2002F
107,Côte d'Ivoire,27,Rice,5312,Area harvested,Ha,340000,,,M
107,Côte d'Ivoire,27,Rice,5419,Yield,Hg/Ha,18615,Fc,0,M
107,Côte d'Ivoire,56,Maize,5419,Yield,Hg/Ha,20000,Fc,21000,Fc
5100,Africa,27,Rice,5419,Yield,Hg/Ha,22000,A,23000,A
""".encode("latin-1")


def test_faostat_long_and_wide_new_and_old(tmp_path):
    with zipfile.ZipFile(tmp_path / "bulk.zip", "w") as archive:
        archive.writestr("Production_E_All_Data.csv", OLD_FAOSTAT)
        archive.writestr("Production_E_Flags.csv", "Flag,Description\n")
    for content in (FAOSTAT, OLD_FAOSTAT, (tmp_path / "bulk.zip").read_bytes()):
        panel, _ = yields(tmp_path, content, area="Area harvested", where={"Item": "Rice"})
        assert panel.region.values.tolist() == ["Côte d'Ivoire"]
        np.testing.assert_allclose(panel["yield"], [[1861.5, np.nan]])
        assert panel["area"][0, 0] == 340000
    with pytest.raises(InputError, match=r"holds 'Maize', 'Rice'. Pick one with yields.where"):
        yields(tmp_path, OLD_FAOSTAT)


def test_the_real_quick_stats_export_has_the_bulk_file_s_yields(public_data):
    export, _ = panel_of(
        {"yields": {"path": public_data / "exports/nass_quickstats_illinois_corn_yield.csv"}}
    )
    bulk = {
        "path": public_data / "midwest/corn_yields.csv",
        "where": {"state": "IL"},
        "years": [1925, 2022],
    }
    assert export.equals(panel_of({"yields": bulk})[0])


@pytest.mark.parametrize(
    ("file", "feature", "region", "year", "month", "expected"),
    [  # the expected values are those printed in the files
        ("climdiv-pdsidv-v1.0.0-20140304", "pdsi", "0101", 1897, 2, -2.59),
        ("climdiv-tmpcst-v1.0.0-20140304", "tavg", "01", 1895, 1, (43.1 - 32) / 1.8),
        (
            "noaa_climate_at_a_glance_illinois_july_precip.csv",
            "precip",
            "all",
            1895,
            7,
            5.44 * 25.4,
        ),
        ("USC00305816.dly", "precip", "USC00305816", 1871, 1, 3 + 0.5 + 25.4 + 0.3),
        ("prism_explorer_monthly.csv", "tavg", "39.119N_79.4934W", 1895, 3, 1.3),
        ("prism_explorer_bulk_counties_2014_2022.csv", "precip", "17031", 2014, 2, 2.48 * 25.4),
    ],
)
def test_real_files(public_data, file, feature, region, year, month, expected):
    panel, _ = panel_of(
        {"weather": [{"path": public_data / "exports" / file}], "season": {"months": [month]}}
    )
    assert panel[f"{feature}_{month:02d}"].sel(region=region, year=year) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "title_rows", "column", "year", "mm"),
    [
        ("noaa_cdo_daily_death_valley_2021.csv", 0, "PRCP", 2021, 25.4),
        ("prism_explorer_daily.csv", 10, "ppt (mm)", 1981, 1),
        ("nasa_power_daily_campeche.csv", 14, "PRECTOTCORR", 2013, 1),
        ("en_climate_daily_AB_3050519_1996_P1D.csv", 0, "Total Precip (mm)", 1996, 1),
    ],
)
def test_real_daily_files(public_data, file, title_rows, column, year, mm):
    path, first = public_data / "exports" / file, 181 + (year % 4 == 0)
    july = pd.read_csv(path, skiprows=title_rows)[column][first : first + 31].sum() * mm
    panel, _ = panel_of({"weather": [{"path": path}], "season": {"months": [7]}})
    assert panel["precip_07"].sel(year=year).item() == pytest.approx(july)


def test_the_first_state_is_priced_as_its_page_says(tmp_path, client):
    page = (ROOT / "docs" / "first-state.md").read_text()
    (tmp_path / "job.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    years, rng = range(1981, 2021), np.random.default_rng(0)
    rain, rows = rng.uniform(1, 6, (len(years), 12)), [NASS_HEADER]
    for county in ("001", "003"):
        for year, months in zip(years, rain, strict=True):
            rows.append(
                nass_row(county, year, f"{100 + 12 * months[6] + rng.normal():.1f}", state="17")
            )
            rows.append(nass_row(county, year, "51,000", ACRES, state="17"))
    (tmp_path / "corn.csv").write_text("".join(rows))
    for name, element, values in (
        ("pcpn", "01", rain),
        ("tmpc", "02", rng.normal(65, 3, rain.shape)),
    ):
        lines = [
            f"1103{element}{y}" + "".join(f"{v:7.2f}" for v in row)
            for y, row in zip(years, values, strict=True)
        ]
        (tmp_path / f"climdiv-{name}dv-v1.0.0-20210104").write_text("\n".join(lines))
    (tmp_path / "county-to-climdivs.txt").write_text(
        "This file maps counties, by their codes, to divisions.\n\n"
        "POSTAL_FIPS_ID NCDC_FIPS_ID CLIMDIV_ID\n01001 01001 0103\n17001 11001 1103\n17003 11003 "
        "1103\n"
    )
    run(
        load_job(tmp_path / "job.toml", ["bootstrap.replicates=0", "contract.method=lp"]),
        tmp_path / "out",
        client,
    )
    contracts = pd.read_csv(tmp_path / "out" / "contracts.csv")
    assert contracts[["region", "status"]].values.tolist() == [[17001, "ok"], [17003, "ok"]]
    assert (contracts["premium"] > 0).all()
