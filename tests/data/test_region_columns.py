import pandas as pd
import pytest

from agriscale import InputError
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel
from agriscale.data.scenarios import read_scenarios
from agriscale.data.settings import PanelSources, Scenarios, Yields
from agriscale.engine.cluster import Engine


def records():
    columns = ["region", "year", "State", "share", "yield", "loss", "index"]
    rows = [
        ("B", 2001, "IA", 0.25, 9, 0.1, 1),
        ("B", 2002, "", 0.25, 9, 0.1, 1),
        ("A", 2001, "IL", 0.75, 9, 0.1, 1),
        ("A", 2002, "IL", 0.75, 9, 0.1, 1),
    ]
    return pd.DataFrame(rows, columns=columns)


def from_yields(folder, table, columns):
    table.to_csv(folder / "t.csv", index=False)
    sources = PanelSources(yields=Yields(path=str(folder / "t.csv")))
    return build_panel(sources, Engine(), Notes(), region_columns=columns)


def from_scenarios(folder, table, columns):
    table.to_parquet(folder / "t.parquet")
    source = Scenarios(path=str(folder / "t.parquet"))
    return read_scenarios(source, Notes(), region_columns=columns)


def from_store(folder, table, columns):
    store = table.astype({"State": object, "region": object}).set_index(["region", "year"])
    store.to_xarray().to_zarr(folder / "t.zarr", mode="w", zarr_format=2)
    return read_scenarios(Scenarios(path=str(folder / "t.zarr")), Notes(), region_columns=columns)


@pytest.mark.parametrize("read", [from_yields, from_scenarios, from_store])
def test_columns_that_describe_a_region_become_coordinates(tmp_path, read):
    panel = read(tmp_path, records(), ["State", "share"])
    assert panel["about_State"].values.tolist() == ["IL", "IA"]
    assert panel["about_share"].values.tolist() == ["0.75", "0.25"]
    with pytest.raises(InputError, match=r"no (column|variable) 'county'"):
        read(tmp_path, records(), ["county"])
    with pytest.raises(InputError, match=r"region B has .*IA.*MO"):
        read(tmp_path, records().replace({"State": {"": "MO"}}), ["State"])
