"""A national bootstrap from the command line against the cvxpy loop; `--scaling` adds more.

The loop would take most of an hour, so its rate is measured on two cores over 2,000 solves. It
is credited with one solve for each region and replicate: no capital, and no second solve for
the cap.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import Targets, watch_command, write_scenario_job
from benchmarks.solver_loop import SOLVERS, seconds_per_resampled_solve

REGIONS, REPLICATES, WORKERS = 3100, 1000, 2
LP = "contract.method=lp"


def run(job, replicates, *overrides):
    settings = [f"bootstrap.replicates={replicates}", *overrides]
    options = [part for setting in settings for part in ("--set", setting)]
    watched = watch_command("run", job, "--out", job.parent / "out", "--workers", WORKERS, *options)
    print(
        f"{job.stem}, {' '.join(settings)}: {watched.seconds:.1f} s, "
        f"{watched.worker_mb:.0f} MB a worker, {watched.client_mb:.0f} MB on the client",
        flush=True,
    )
    return watched


def main():
    with ProcessPoolExecutor(WORKERS) as pool:
        rate = max(
            sum(1 / seconds for seconds in pool.map(seconds_per_resampled_solve, [name] * WORKERS))
            for name in SOLVERS
        )
    loop = REGIONS * REPLICATES / rate
    print(f"cvxpy loop on {WORKERS} cores: {rate:,.0f} solves a second, so {loop:,.0f} s")

    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        job = write_scenario_job(Path(scratch), REGIONS)
        run(job, 10)  # compiles the kernels if that has not been done
        base = run(job, REPLICATES, LP)
        targets.at_least("times the cvxpy loop", loop / base.seconds, 100)
        default = run(job, REPLICATES)
        targets.at_most("time of the default method", default.seconds / base.seconds, 5)
        # On this book the default chooses one shape for all. A fitted index blends instead.
        blended = run(job, REPLICATES, "contract.pooling=0.7")
        targets.at_most("time at a pooling of 0.7", blended.seconds / base.seconds, 5)
        if "--scaling" not in sys.argv:
            targets.finish()
        larger = {
            "replicates": run(job, 10 * REPLICATES, LP),
            "regions": run(write_scenario_job(Path(scratch), 10 * REGIONS), REPLICATES, LP),
        }
    for name, watched in larger.items():
        targets.at_most(f"time for ten times the {name}", watched.seconds / base.seconds, 11)
    targets.at_most("MB a worker", max(w.worker_mb for w in (base, *larger.values())), 1000)
    targets.finish()


if __name__ == "__main__":
    main()
