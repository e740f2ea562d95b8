"""Synthetic inputs for the demo: reference parcels, a drought index, a book and farms' yields."""

from pathlib import Path

import numpy as np
import pandas as pd

DEMO_JOB = """\
# The demo's inputs are synthetic: the districts, their weather and their farmers are all made up.
kind = "area-yield"
synthetic = true

[yields]
path = "synthetic_parcels.csv"
parcel = "parcel"
price = 220.0
trend = "linear"

[[weather]]
path = "synthetic_pdsi.csv"
variables = ["pdsi"]

[regions]
path = "synthetic_districts.csv"

[drought]
feature = "pdsi"
below = -2.0

[put]
loading = 1.3

[book]
path = "synthetic_book.csv"

[farms]
path = "synthetic_farms.csv"

[reserves]
initial = 1_000_000
"""

_YEARS = np.arange(1976, 2026)
_DISTRICTS, _PARCELS, _FARMS, _FARMERS = 40, 8, 3, 600


def write_demo_inputs(folder: Path) -> None:
    def write(name: str, axes: dict[str, np.ndarray], **columns: np.ndarray) -> None:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        table = pd.DataFrame({key: values.ravel() for key, values in columns.items()}, index)
        table.round(3).assign(source="synthetic").to_csv(folder / f"synthetic_{name}.csv")

    rng, shape = np.random.default_rng(2015), (_DISTRICTS, 1, len(_YEARS))
    districts = np.array([f"D{number:02d}" for number in range(1, _DISTRICTS + 1)])
    row, column = np.divmod(np.arange(_DISTRICTS), 8)
    write("districts", {"district": districts}, lat=38 + 0.3 * row, lon=32 + 0.4 * column)

    aridity = np.linspace(0.5, -0.6, 8)[column, None, None]
    pdsi = aridity + 1.5 * rng.normal(size=len(_YEARS)) + 1.3 * rng.normal(size=shape)
    write("pdsi", {"district": districts, "year": _YEARS}, pdsi=pdsi)
    trend = rng.uniform(2.0, 3.0, (_DISTRICTS, 1, 1)) * (1 + 0.012 * (_YEARS - _YEARS[0]))
    weather = np.exp(0.15 * np.minimum(pdsi + 1, 0) + 0.07 * rng.normal(size=shape))
    for name, count, noise in (("parcel", _PARCELS, 0.1), ("farm", _FARMS, 0.14)):
        exposure = rng.uniform(0.1, 1.9, (_DISTRICTS, count, 1))
        luck = rng.lognormal(0, noise, (_DISTRICTS, count, len(_YEARS)))
        ids = np.array([f"{name} {number}" for number in range(1, count + 1)])
        yields = {"yield": trend * weather**exposure * luck}
        write(f"{name}s", {"district": districts, name: ids, "year": _YEARS}, **yields)
    write(
        "book",
        {"farmer": np.array([f"F{number:03d}" for number in range(1, _FARMERS + 1)])},
        district=rng.choice(districts, _FARMERS),
        area=rng.lognormal(3.2, 0.7, _FARMERS).round(1),
        level=rng.choice([0.6, 0.7, 0.75, 0.8], _FARMERS, p=[0.1, 0.2, 0.3, 0.4]),
    )
