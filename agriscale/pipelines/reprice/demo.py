"""Synthetic inputs for the demo: a daily weather grid, county outlines and yields."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from agriscale.arrays import Floats

DEMO_JOB = """\
# The demo's inputs are synthetic: the weather, the counties and the yields are all made up.
kind = "reprice"
synthetic = true

[yields]
path = "synthetic_yields.csv"
area = "acres"
price = 4.5

[[weather]]
path = "synthetic_weather.zarr"

[regions]
path = "synthetic_counties.geojson"

[season]
months = [5, 6, 7, 8]

[[features]]
name = "rain"
variable = "precip"
statistic = "sum"

[[features]]
name = "heat"
variable = "tmax"
statistic = "degree-days-above"
threshold = 29.0

[[features]]
name = "dry_spell"
variable = "precip"
statistic = "dry-spell"
"""

_LABEL = "Synthetic data, made up by the agriscale demo"
_YEARS = np.arange(1971, 2021)
_WEST, _SOUTH, _CELL = -94.0, 39.0, 0.25
_COUNTY_ROWS, _COUNTY_COLUMNS, _CELLS_PER_SIDE = 6, 8, 2


def write_demo_inputs(folder: Path) -> None:
    rng = np.random.default_rng(2024)
    weather = _weather(rng)
    chunks = {name: {"chunks": (1826, 6, 8)} for name in weather.data_vars}
    store = folder / "synthetic_weather.zarr"
    weather.to_zarr(store, mode="w", zarr_format=2, consolidated=True, encoding=chunks)
    ids = [f"S{number:02d}" for number in range(1, _COUNTY_ROWS * _COUNTY_COLUMNS + 1)]
    _yields(weather, ids, rng).to_csv(folder / "synthetic_yields.csv", index=False)
    (folder / "synthetic_counties.geojson").write_text(json.dumps(_counties(ids, rng)))


def _weather(rng: np.random.Generator) -> xr.Dataset:
    """Hot, dry summers that strike most of the area at once."""
    days = pd.date_range(f"{_YEARS[0]}-01-01", f"{_YEARS[-1]}-12-31")
    shape = (_COUNTY_ROWS * _CELLS_PER_SIDE, _COUNTY_COLUMNS * _CELLS_PER_SIDE)

    def field(steps: int) -> Floats:
        smooth = gaussian_filter(rng.normal(size=(steps, *shape)), (0, 3, 3), mode="wrap")
        return smooth / smooth.std()

    drought = (0.8 * rng.normal(size=(len(_YEARS), 1, 1)) + 0.6 * field(len(_YEARS)))[
        days.year - _YEARS[0]
    ]
    annual = -np.cos(2 * np.pi * (days.dayofyear.to_numpy() - 18) / 365.25)[:, None, None]
    northward = np.linspace(-1, 1, shape[0])[:, None]
    tmax = 16 + 13 * annual - 1.5 * northward + 1.3 * drought + 3.5 * field(len(days))
    is_wet = field(len(days)) > 0.5 + 0.2 * drought
    precip = is_wet * rng.gamma(0.9, 11.0, tmax.shape)
    axes = ("time", "lat", "lon")
    return xr.Dataset(
        {
            "tmax": (axes, tmax.round(1).astype("f4"), {"units": "degC"}),
            "precip": (axes, precip.round(1).astype("f4"), {"units": "mm"}),
        },
        {
            "time": days,
            "lat": _SOUTH + _CELL * (np.arange(shape[0]) + 0.5),
            "lon": _WEST + _CELL * (np.arange(shape[1]) + 0.5),
        },
        {"title": _LABEL},
    )


def _yields(weather: xr.Dataset, ids: list[str], rng: np.random.Generator) -> pd.DataFrame:
    summer = weather.sel(time=weather.time.dt.month.isin([5, 6, 7, 8]))

    def by_county(daily: xr.DataArray) -> Floats:
        totals = daily.groupby("time.year").sum().values
        blocks = totals.reshape(len(_YEARS), _COUNTY_ROWS, _CELLS_PER_SIDE, _COUNTY_COLUMNS, -1)
        return blocks.mean(axis=(2, 4)).reshape(len(_YEARS), -1).T

    damage = 0.0016 * by_county((summer["tmax"] - 29).clip(0))
    damage += 0.0011 * np.maximum(340 - by_county(summer["precip"]), 0)
    damage += 0.03 * rng.normal(size=len(_YEARS)) + 0.05 * rng.normal(size=damage.shape)
    trend = rng.uniform(0.85, 1.15, (len(ids), 1)) * (110 + 1.9 * (_YEARS - _YEARS[0]))
    return pd.DataFrame(
        {
            "region": np.repeat(ids, len(_YEARS)),
            "year": np.tile(_YEARS, len(ids)),
            "yield": (trend * np.exp(-damage)).round(1).ravel(),
            "acres": np.repeat(rng.integers(40, 200, len(ids)) * 1000, len(_YEARS)),
            "source": "synthetic",
        }
    )


def _counties(ids: list[str], rng: np.random.Generator) -> dict[str, object]:
    """Quadrilaterals that tile the grid and cut across its cells."""
    side = _CELL * _CELLS_PER_SIDE
    x, y = np.meshgrid(np.arange(_COUNTY_COLUMNS + 1), np.arange(_COUNTY_ROWS + 1))
    corners = np.stack([_WEST + side * x, _SOUTH + side * y], axis=-1)
    corners[1:-1, 1:-1] += rng.uniform(-0.2, 0.2, corners[1:-1, 1:-1].shape) * side
    features = []
    for number, region in enumerate(ids):
        row, column = divmod(number, _COUNTY_COLUMNS)
        ring = corners[row + np.array([0, 0, 1, 1, 0]), column + np.array([0, 1, 1, 0, 0])]
        geometry = {"type": "Polygon", "coordinates": [ring.round(4).tolist()]}
        features.append({"type": "Feature", "properties": {"region": region}, "geometry": geometry})
    return {"type": "FeatureCollection", "name": _LABEL, "features": features}
