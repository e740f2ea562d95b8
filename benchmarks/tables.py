"""Peak memory of reading a synthetic book of 200,000 regions by 40 years, and of refusals.

Usage: python -m benchmarks.tables
"""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import Targets, synthetic_book

READ = """
import sys, time
from agriscale import InputError
from agriscale.data.notes import Notes
from agriscale.data.scenarios import read_scenarios
from agriscale.data.settings import Scenarios
start = time.process_time()
try:
    size = read_scenarios(Scenarios(path=sys.argv[1]), Notes())["loss"].count().item()
except InputError:
    size = 0
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(size, time.process_time() - start, int(peak.split()[1]) * 1024 / 1e6)
"""


def write_inputs(folder):
    loss, index = synthetic_book(200_000, 40)
    regions = np.array([f"R{number:06d}" for number in range(len(loss))], object)
    tables = {"loss": loss, "index": index, "exposure": np.ones(loss.shape)}
    book = xr.Dataset(
        {k: (("region", "year"), v) for k, v in tables.items()},
        {"region": regions, "year": np.arange(1981, 2021)},
    )
    book.to_zarr(folder / "book.zarr", zarr_format=2)
    book.to_dataframe().reset_index().to_parquet(folder / "book.parquet")
    (folder / "20_gigabytes.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 2000)


def main():
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name))
        for file, expected in (
            ("book.parquet", 8e6),
            ("book.zarr", 8e6),
            ("20_gigabytes.csv.gz", 0),
        ):
            output = subprocess.check_output([sys.executable, "-c", READ, Path(name) / file])
            size, seconds, peak = map(float, output.split())
            assert size == expected
            targets.at_most(
                f"{file}, {'read' if size else 'refused'} in {seconds:.1f} s of CPU; MB", peak, 600
            )
    targets.finish()


if __name__ == "__main__":
    main()
