"""An area-yield job from the command line: 1,000 districts, 30 years and 10,000 paths."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Targets, watch_command

DISTRICTS, RECORD, WORKERS = 1000, 60, 2
JOB = """\
kind = "area-yield"
synthetic = true
yields = { path = "synthetic.parquet" }
reserves = { years = 30, paths = 10_000 }
"""


def write_job(folder):
    rng = np.random.default_rng(0)
    wetness = 0.7 * rng.normal(size=RECORD) + 0.7 * rng.normal(size=(DISTRICTS, RECORD))
    damage = 0.3 * np.minimum(wetness + 0.5, 0) + 0.1 * rng.normal(size=wetness.shape)
    table = {
        "region": np.repeat([f"D{number:04d}" for number in range(DISTRICTS)], RECORD),
        "year": np.tile(np.arange(1961, 1961 + RECORD), DISTRICTS),
        "yield": 3 * np.exp(damage).ravel(),
        "drought": (wetness < -1).ravel().astype(int),
    }
    pd.DataFrame(table).to_parquet(folder / "synthetic.parquet")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml"


def main():
    with tempfile.TemporaryDirectory() as scratch:
        job = write_job(Path(scratch))
        watched = watch_command("run", job, "--out", job.parent / "out", "--workers", WORKERS)
    targets = Targets()
    targets.at_most("seconds, with all premiums and the report", watched.seconds, 60)
    targets.at_most("MB a worker", watched.worker_mb, 1000)
    targets.finish()


if __name__ == "__main__":
    main()
