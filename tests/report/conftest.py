from types import SimpleNamespace

import pandas as pd
import pytest
import shapely

import agriscale
from tests import inputs
from tests.report.browser import chromium, find_chromium
from tests.report.samples import FEATURE, ODD_NAMES, QUICK, SHORT


@pytest.fixture(scope="module")
def browser():
    if (path := find_chromium()) is None:
        pytest.skip("Chromium is not on the PATH; install it, or set AGRISCALE_CHROMIUM")
    with chromium(path) as running:
        yield running


@pytest.fixture(scope="session")
def farm(tmp_path_factory, client):
    """A run of 30 regions with outlines and awkward names. One has too few years."""
    folder = tmp_path_factory.mktemp("farm")
    yields, weather = inputs.farm_tables(n_regions=30)
    names = {f"{1001 + number:05d}": name for number, name in enumerate(ODD_NAMES)}
    yields = yields[(yields["region"] != SHORT) | (yields["year"] > 2015)]
    yields = yields[(yields["region"] != "01020") | (yields["year"] != 2019)]
    yields.loc[(yields["region"] == "01020") & (yields["year"] == 2005), "yield"] *= 0.5  # hail
    yields, weather = (table.replace({"region": names}) for table in (yields, weather))
    boxes = {
        name: shapely.box(-95 + n % 6, 40 + n // 6, -94 + n % 6, 41 + n // 6)
        for n, name in enumerate(yields["region"].unique())
    }
    features = [
        {"name": FEATURE, "variable": "precip_mm", "statistic": "sum", "months": [7]},
        {"name": "heat", "variable": "tavg_c", "statistic": "mean", "months": [8]},
        {"name": "june", "variable": "precip_mm", "statistic": "sum", "months": [6]},
    ]
    job = inputs.farm_job(folder, yields, weather, **QUICK) | {
        "synthetic": True,
        "regions": inputs.write_regions(folder / "regions.geojson", **boxes),
        "features": features,
        "index": {"detrend": True},
        "contract": {"max_premium": 0.04, "uncertainty_load": 0.05, "frontier": [0.02, 0.05]},
    }
    result = agriscale.run(job, folder / "out", client)
    contracts = pd.read_csv(folder / "out" / "contracts.csv", dtype={"region": str})
    contracts["region"] = contracts["region"].str.removeprefix("'")
    return SimpleNamespace(
        result=result, out=folder / "out", contracts=contracts.set_index("region")
    )
