"""Synthetic inputs for the demo: six stations' daily temperatures, and a book sold on them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

from agriscale.weather.copulas import Clayton, Hierarchical, InverseGaussian, Node, Stable

DEMO_JOB = """\
# The demo's inputs are synthetic: the stations, their temperatures and the book are all made up.
kind = "hedge"
synthetic = true

[[weather]]
path = "synthetic_stations.csv"

[book]
path = "synthetic_book.csv"

[season]
months = [5, 6, 7, 8, 9]

[simulation]
seasons = 2000

[reliability]
parameter_sets = 10
samples = 10
rows = 150
"""

_STATIONS = {
    "Coast 1": 11.0,
    "Coast 2": 10.5,
    "Hills 1": 5.0,
    "Hills 2": 6.0,
    "Plain 1": 8.5,
    "Plain 2": 8.0,
}
_INLAND = Node(Stable(0.8), [Node(InverseGaussian(0.5), [2, 3]), Node(Stable(0.65), [4, 5])])
_COPULA = Hierarchical(Node(Clayton(0.7), [Node(Stable(0.55), [0, 1]), _INLAND]))


def write_demo_inputs(folder: Path) -> None:
    rng, dates = np.random.default_rng(0), pd.date_range("1996-01-01", "2020-12-31")
    years = np.arange(len(dates))[:, None] / 365.2425
    winter = np.cos(2 * np.pi * (years - 0.05))
    shocks = stats.t.ppf(_COPULA.sample(len(dates), rng), 9)
    anomalies = signal.lfilter([1, 0.15], [1, -0.62], shocks, axis=0) * (1.9 + 0.5 * winter)
    warm_years = rng.normal(0, 0.45, 25)[dates.year - 1996, None]  # the same at every station
    normal = np.array(list(_STATIONS.values())) + 0.03 * years - 12 * winter
    table = pd.DataFrame((normal + anomalies + warm_years).round(1), dates, list(_STATIONS))
    days = table.rename_axis(index="date", columns="station").unstack().rename("tavg_c")
    days.to_csv(folder / "synthetic_stations.csv")

    summers = table[dates.month.isin(range(5, 10))]
    degree_days = (18 - summers).clip(lower=0).groupby(summers.index.year).sum()
    book = {
        "station": list(_STATIONS),
        "index": "hdd",
        "type": "call",
        "strike": degree_days.mean().round(-1).to_numpy(),
        "tick": [2000, 1000, 1500, 1000, 3000, 2500],
        "limit": [300_000, None, None, 250_000, None, 500_000],
    }
    pd.DataFrame(book).to_csv(folder / "synthetic_book.csv", index=False)
