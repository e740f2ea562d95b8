"""Small synthetic inputs for tests."""

import json

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from agriscale import load_job
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel
from agriscale.engine.cluster import Engine


def book(n_regions=8, n_years=40, seed=0):
    """Loss, index and exposure."""
    rng = np.random.default_rng(seed)
    index = 0.7 * rng.normal(size=n_years) + 0.7 * rng.normal(size=(n_regions, n_years))
    loss = np.clip(0.2 * index + 0.08 * rng.normal(size=index.shape), 0, 1)
    return loss, index, rng.uniform(1, 5, n_regions)


def long_table(first_year=1981, **tables):
    n_regions, n_years = next(iter(tables.values())).shape
    keys = {
        "region": np.repeat([f"{1001 + n:05d}" for n in range(n_regions)], n_years),
        "year": np.tile(first_year + np.arange(n_years), n_regions),
    }
    columns = {k: np.broadcast_to(v, (n_regions, n_years)).ravel() for k, v in tables.items()}
    return pd.DataFrame(keys | columns)


def scenario_job(folder, loss, index, exposure=None, **tables):
    extra = {} if exposure is None else {"exposure": exposure[:, None]}
    long_table(loss=loss, index=index, **extra).to_csv(folder / "scenarios.csv", index=False)
    return {
        "scenarios": {"path": folder / "scenarios.csv"},
        "bootstrap": {"replicates": 0},
    } | tables


def farm_tables(n_regions=6, n_years=40, seed=0):
    """Yields that suffer from a dry July and a hot August, and the monthly weather."""
    rng = np.random.default_rng(seed)
    shape = (12, n_regions, n_years)
    dry, hot = (
        0.7 * rng.normal(size=(12, 1, n_years)) + 0.7 * rng.normal(size=shape) for _ in "ab"
    )
    trend = 80 + 2 * np.arange(n_years)
    damage = 0.1 * dry[6] + 0.06 * hot[7] + 0.03 * rng.normal(size=shape[1:])
    area = 1000.0 * (1 + np.arange(n_regions))[:, None] + np.arange(n_years)
    yields = long_table(**{"yield": (trend * np.exp(-damage)).round(1), "acres": area})
    months = [
        long_table(
            precip_mm=(120 - 20 * dry[m]).round(1), tavg_c=(20 + 2 * hot[m]).round(2)
        ).assign(month=m + 1)
        for m in range(12)
    ]
    return yields, pd.concat(months, ignore_index=True)


def farm_job(folder, yields, weather, **tables):
    yields.to_csv(folder / "yields.csv", index=False)
    weather.to_csv(folder / "weather.csv", index=False)
    return {
        "yields": {"path": str(folder / "yields.csv"), "area": "acres", "price": 4.0},
        "weather": [{"path": str(folder / "weather.csv")}],
        "season": {"months": [6, 7, 8]},
        "bootstrap": {"replicates": 0},
    } | tables


def panel_of(job, client=None, **options):
    """The panel of a job, and the notes taken on the way."""
    notes = Notes()
    with Engine(client) as engine:
        return build_panel(load_job(job), engine, notes, **options), notes


def grid(values, lat, lon, start="2001-01-01", freq="D", name="precip", units="mm", **calendar):
    time = xr.date_range(start, periods=len(values), freq=freq, **calendar)
    array = xr.DataArray(
        values, {"time": time, "lat": np.array(lat, float), "lon": np.array(lon, float)}
    )
    return array.assign_attrs({"units": units} if units else {}).to_dataset(name=name)


def write_regions(path, **shapes):
    features = [
        {
            "type": "Feature",
            "id": name,
            "properties": {},
            "geometry": shapely.geometry.mapping(shape),
        }
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"path": path}
