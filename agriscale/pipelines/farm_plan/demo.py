"""Synthetic inputs for the demo, of the size of the farm in Liu and others (2006)."""

from pathlib import Path

import numpy as np
import pandas as pd

DEMO_JOB = """\
# The demo's inputs are synthetic: the yields, prices, premiums and phases are all made up.
kind = "farm-plan"
synthetic = true

[yields]
path = "synthetic_yields.csv"

[prices]
path = "synthetic_prices.csv"

[policies]
path = "synthetic_policies.csv"

[phases]
path = "synthetic_phases.csv"

[[crops]]
name = "peanut"
area = 20
cost = 900
aph_yield = 3400
price_election = 0.39

[[crops]]
name = "cotton"
area = 20
cost = 800
aph_yield = 730
price_election = 1.5
"""

_YEARS = np.arange(1960, 2025)
_PHASES = {"el-nino": 16, "neutral": 32, "la-nina": 17}
_CROPS = {"peanut": (3400, 0.39, 9), "cotton": (730, 1.5, 4)}  # yield, price and number of dates
_POLICIES = {
    "peanut": {"CAT": 5, "APH65": 22, "APH70": 34, "APH75": 52},
    "cotton": {"CAT": 5, "APH65": 24, "APH70": 36, "APH75": 54}
    | {"CRC65": 33, "CRC70": 48, "CRC75": 68, "CRC80": 95, "CRC85": 135},
}


def write_demo_inputs(folder: Path, seed: int = 2006) -> None:
    rng = np.random.default_rng(seed)
    phase = rng.permutation(np.repeat(np.arange(3), list(_PHASES.values())))
    season, yields, prices = rng.normal(size=(len(_YEARS), 1)), [], []
    for crop, (usual, price, n_dates) in _CROPS.items():
        timing = np.linspace(0, 1, n_dates)
        # Dates close together share their weather, and each phase has its own best date.
        alike = np.linalg.cholesky(np.exp(-np.abs(timing[:, None] - timing)))
        luck = 0.6 * season + 0.8 * rng.normal(size=(len(_YEARS), n_dates)) @ alike.T
        best, level = np.array([[0.9, 0.5, 0.1], [1.1, 1.06, 1.0]])[:, phase, None]
        harvest = usual * np.maximum(level - 0.3 * (timing - best) ** 2 + 0.27 * luck, 0)
        for date, column in zip(
            pd.date_range("2001-04-16", periods=n_dates, freq="7D"), harvest.T, strict=True
        ):
            about = {"year": _YEARS, "crop": crop, "planting": f"{date:%m-%d}"}
            yields.append(pd.DataFrame(about | {"yield": column.round()}))
        market = price * np.exp(0.12 * rng.normal(size=len(_YEARS)) - 0.03 * season[:, 0])
        prices.append(pd.DataFrame({"year": _YEARS, "crop": crop, "price": market.round(4)}))
    policies = [
        (crop, name, name[:3].lower(), int(name[3:] or 50) / 100, premium)
        for crop, offered in _POLICIES.items()
        for name, premium in offered.items()
    ]
    tables = {
        "yields": pd.concat(yields),
        "prices": pd.concat(prices),
        "policies": pd.DataFrame(
            policies, columns=["crop", "policy", "type", "coverage", "premium"]
        ),
        "phases": pd.DataFrame({"year": _YEARS, "phase": np.array(list(_PHASES))[phase]}),
    }
    for name, table in tables.items():
        table.assign(source="synthetic").to_csv(folder / f"synthetic_{name}.csv", index=False)
