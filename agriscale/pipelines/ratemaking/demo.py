"""Synthetic inputs for the demo: loss experience, observed premiums and a price index."""

from pathlib import Path

import numpy as np
import pandas as pd

DEMO_JOB = """\
# The demo's inputs are synthetic: the regions, their losses and the premiums are all made up.
kind = "ratemaking"
synthetic = true

[experience]
path = "synthetic_experience.csv"

[backtest]
last_training_year = 2010

[[layers]]
attach = 0.15
limit = 0.125
share = 0.9

[principles]

[quotes]
path = "synthetic_quotes.csv"

[auxiliary]
path = "synthetic_economy.csv"
variables = ["crop_price", "input_cost"]

[market]

[power_study]
lengths = [25, 50, 100, 250]
lags = [2]
"""

_YEARS, _REGIONS = np.arange(1985, 2021), 40


def write_demo_inputs(folder: Path) -> None:
    rng = np.random.default_rng(2015)
    shape = (_REGIONS, len(_YEARS))
    is_drought = np.isin(_YEARS, (1988, 1993, 2002, 2012, 2018))
    season = rng.gamma(8, 0.1, len(_YEARS)) + is_drought * rng.gamma(10, 0.16, len(_YEARS))
    loss_cost = rng.gamma(12, 0.0075, (_REGIONS, 1)) * season * rng.gamma(3, 1 / 3, shape)
    liability = rng.lognormal(17, 0.5, (_REGIONS, 1)) * 1.03 ** (_YEARS - _YEARS[0])
    experience = pd.DataFrame(
        {
            "region": np.repeat(
                [f"S{number:02d}" for number in range(1, _REGIONS + 1)], len(_YEARS)
            ),
            "year": np.tile(_YEARS, _REGIONS),
            "liability": liability.round().ravel(),
            "indemnity": (liability * loss_cost.clip(0, 1) * (loss_cost > 0.008)).round().ravel(),
        }
    )
    joined = rng.choice([1985, 1985, 1992, 1998], _REGIONS).repeat(len(_YEARS))
    economy = {
        "year": _YEARS,
        "crop_price": (100 + 15 * season + rng.normal(0, 8, len(_YEARS))).round(1),
        "input_cost": (100 + 4 * season + rng.normal(0, 5, len(_YEARS))).round(1),
    }
    quotes = {
        "attach": [0.05, 0.1, 0.15, 0.2],
        "limit": 0.05,
        "premium": [0.0262, 0.0108, 0.0081, 0.0044],
    }
    tables = {
        "experience": experience[experience["year"] >= joined],
        "economy": economy,
        "quotes": quotes,
    }
    for name, table in tables.items():
        labelled = pd.DataFrame(table).assign(source="synthetic")
        labelled.to_csv(folder / f"synthetic_{name}.csv", index=False)
