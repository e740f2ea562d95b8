"""The hedge job on twelve Ontario stations, and the copula samplers beside their random numbers.

python -m benchmarks.hedge [FOLDER]    keeps the run in FOLDER, if one is given
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from agriscale.weather import copulas
from agriscale.weather.copulas import Gamma, Hierarchical, InverseGaussian, Node, Stable
from benchmarks.common import Targets, best_seconds, watch_command

ROOT = Path(__file__).parent.parent
ROWS, STATIONS = 100_000, 12


def twelve_stations():
    """Eleven nodes: a Gumbel root, and four stable, three gamma and three inverse Gaussian."""
    groups = [
        Node(
            Gamma(3), [Node(InverseGaussian(1), [Node(Stable(0.7), [at, at + 1]), at + 2]), at + 3]
        )
        for at in (0, 4, 8)
    ]
    return Hierarchical(Node(copulas.Gumbel(1.3), [Node(Stable(0.9), groups[:2]), groups[2]]))


def samplers():
    rng, tree = np.random.default_rng(0), twelve_stations()
    student = copulas.Elliptical(0.6 + 0.4 * np.eye(STATIONS), df=13.4)

    def numbers_of_the_tree():
        rng.standard_exponential((STATIONS + 5 + 3, ROWS))  # leaves, stable and gamma nodes
        rng.random((5 + 3, ROWS))  # stable and inverse Gaussian nodes
        rng.standard_normal((3, ROWS))
        rng.standard_gamma(4.0, (3, ROWS))

    def numbers_of_the_student():
        rng.standard_normal((STATIONS, ROWS))
        rng.chisquare(student.df, ROWS)

    for name, copula, numbers in (
        ("hierarchical", tree, numbers_of_the_tree),
        ("Student-t", student, numbers_of_the_student),
    ):
        whole, alone = (
            best_seconds(lambda c=copula: c.sample(ROWS, rng), 3),
            best_seconds(numbers, 3),
        )
        print(
            f"{name} sampler: {1e6 * whole / ROWS:.2f} microseconds for {STATIONS} stations, "
            f"{whole / alone:.1f} times its random numbers alone"
        )


def whole_job(out, targets):
    data = Path(os.environ.get("AGRISCALE_DATA", ROOT.parent / "shared" / "data"))
    weather = f"weather.path={data.resolve() / 'stations' / 'ontario_daily.csv.gz'}"
    job = ROOT / "jobs" / "ontario_hedge.toml"
    run = watch_command("run", job, "--out", out, "--workers", 2, "--set", weather)
    targets.at_most("seconds for the whole job on two workers", run.seconds, 300)
    targets.at_most("MB in the largest worker", run.worker_mb, 1000)
    targets.at_most("MB in the client", run.client_mb, 1000)
    summary = json.loads((out / "summary.json").read_text())
    print(f"best copula: {summary['copula']['best']}")
    print(json.dumps(summary["match"], indent=1))


if __name__ == "__main__":
    targets = Targets()
    samplers()
    with tempfile.TemporaryDirectory() as folder:
        whole_job(Path(sys.argv[1] if len(sys.argv) > 1 else folder) / "ontario", targets)
    targets.finish()
