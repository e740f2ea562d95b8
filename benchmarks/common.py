"""Synthetic books, timing, and the command line under watch."""

import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import psutil


def synthetic_book(n_regions, n_years, seed=0):
    """Made-up loss and index, with droughts that strike the regions together."""
    rng = np.random.default_rng(seed)
    index = 0.7 * rng.normal(size=n_years) + 0.7 * rng.normal(size=(n_regions, n_years))
    return np.clip(0.2 * index + 0.1 * rng.normal(size=index.shape), 0, 1), index


def write_scenario_job(folder, n_regions, n_years=98):
    loss, index = synthetic_book(n_regions, n_years)
    table = {
        "region": np.repeat([f"R{number:06d}" for number in range(n_regions)], n_years),
        "year": np.tile(np.arange(1925, 1925 + n_years), n_regions),
        "loss": loss.ravel(),
        "index": index.ravel(),
    }
    pd.DataFrame(table).to_parquet(folder / f"synthetic_{n_regions}.parquet")
    job = folder / f"synthetic_{n_regions}.toml"
    job.write_text(f'synthetic = true\n[scenarios]\npath = "synthetic_{n_regions}.parquet"\n')
    return job


def best_seconds(function, repeats=5):
    """The least time of several calls, after one to warm up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


@dataclass
class Watched:
    seconds: float
    worker_mb: float
    client_mb: float


def watch_command(*arguments):
    """Run the command line; its wall time, and the peak memory of its largest worker and itself."""
    command = [sys.executable, "-m", "agriscale", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        start, worker, client = time.perf_counter(), 0, 0
        process = psutil.Popen(command, stdout=log, stderr=log)
        while True:
            with contextlib.suppress(psutil.Error):
                client = max(client, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children())])
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                status = process.wait(0.1)
                break
        if status:
            log.seek(0)
            raise SystemExit(log.read())
    return Watched(time.perf_counter() - start, worker / 1e6, client / 1e6)


class Targets:
    """Prints each figure beside its target, and fails at the end if any was missed."""

    def __init__(self):
        self.missed = False

    def at_least(self, name, measured, target):
        self._print(name, measured, f"at least {target:g}", measured >= target)

    def at_most(self, name, measured, target):
        self._print(name, measured, f"at most {target:g}", measured <= target)

    def finish(self):
        raise SystemExit(int(self.missed))

    def _print(self, name, measured, target, met):
        self.missed |= not met
        print(f"{'met   ' if met else 'MISSED'} {name}: {measured:,.4g} ({target})", flush=True)
