"""Synthetic inputs for the demo: farms' records by crop, and monthly weather."""

from pathlib import Path

import numpy as np
import pandas as pd

DEMO_JOB = """\
# The demo's inputs are synthetic: the farms, their yields and the weather are all made up.
kind = "forecast"
synthetic = true

[farms]
path = "synthetic_farms.csv"

[[weather]]
path = "synthetic_weather.csv"
variables = ["precip", "tmax", "tmin"]
units = { precip = "mm", tmax = "degC", tmin = "degC" }

[season]
months = [5, 6, 7, 8, 9]

[layer]
coverage = 0.9
attach = 0.05
limit = 0.125
"""

_YEARS, _MONTHS = np.arange(1990, 2022), np.arange(5, 10)  # the last year has no yields yet
_REGIONS, _FARMS = 16, 5
_CROPS = {
    "wheat": (1.2, 6, -0.04),
    "canola": (0.8, 2, 0.05),
    "barley": (1.4, 2, 0),
    "flax": (0.5, 0.3, 0),
}


def write_demo_inputs(folder: Path) -> None:
    rng = np.random.default_rng(2021)
    names = [f"S{number:02d}" for number in range(1, _REGIONS + 1)]
    shape = (len(_YEARS), len(_MONTHS))
    dry, hot, mild = 0.75 * rng.normal(size=(3, 1, *shape)) + 0.65 * rng.normal(
        size=(3, _REGIONS, *shape)
    )
    hot, usual = 0.5 * dry + 0.85 * hot, np.array([18, 23, 26, 25, 19])
    weather = pd.DataFrame(
        {
            "precip": (70 * np.exp(-0.4 * dry)).ravel(),
            "tmax": (usual + 2 * hot).ravel(),
            "tmin": (usual - 13 + hot + 1.5 * mild).ravel(),
        },
        pd.MultiIndex.from_product([names, _YEARS, _MONTHS], names=["region", "year", "month"]),
    )

    # Drought and heat harm the south, and a cold September the north.
    north = np.linspace(0, 1, _REGIONS)[:, None]
    effect = (
        -(1 - 0.7 * north) * (0.08 * dry[..., 1] + 0.09 * hot[..., 2]) + 0.09 * north * mild[..., 4]
    )
    effect += 0.05 * rng.normal(size=effect.shape) + 0.012 * (_YEARS - _YEARS[0])
    level, size, growth = np.array(list(_CROPS.values())).T
    noise = rng.normal(size=(2, _REGIONS, _FARMS, len(_YEARS), len(_CROPS)))
    axes = {"region": names, "farm": range(1, _FARMS + 1), "year": _YEARS, "crop": list(_CROPS)}
    farms = pd.DataFrame(
        {
            "acres": (
                80 * size * np.exp(np.outer(_YEARS - _YEARS[0], growth) + 0.4 * noise[0])
            ).ravel(),
            "yield": (level * np.exp(effect[:, None, :, None] + 0.1 * noise[1])).ravel(),
        },
        pd.MultiIndex.from_product(list(axes.values()), names=list(axes)),
    ).drop(_YEARS[-1], level="year")
    for name, table in (("weather", weather), ("farms", farms)):
        table.round(2).assign(source="synthetic").to_csv(folder / f"synthetic_{name}.csv")
