"""The bootstrap's own stage on one worker and on two, or with `--memory` a book of 200,000 regions.

Further arguments, such as `contract.method=lp`, replace keys of the job.
"""

import logging
import sys
import tempfile
from pathlib import Path

import agriscale
from agriscale.engine.cluster import Engine
from benchmarks.common import Targets, write_scenario_job
from benchmarks.national import REGIONS, REPLICATES, run


class StageClock(logging.Handler):
    """From when the contracts are known, and so the batches are sent, to the last interval."""

    def __init__(self):
        super().__init__()
        self.ends = {}

    def emit(self, record):
        self.ends[record.fields.get("stage")] = record.created

    @property
    def seconds(self):
        return self.ends["intervals"] - self.ends["contracts"]


def bootstrap_seconds(job, workers, overrides):
    alone = ["validation.scheme=none", "validation.resamples=0", "contract.frontier=[]", *overrides]
    log, clock = logging.getLogger("agriscale"), StageClock()
    log.addHandler(clock)
    log.setLevel(logging.INFO)
    with Engine(workers=workers, processes=True) as engine:
        for replicates in (32, REPLICATES):  # the first run warms the workers
            settings = agriscale.load_job(job, [*alone, f"bootstrap.replicates={replicates}"])
            agriscale.run(settings, job.parent / "out", engine.client)
    print(f"the bootstrap on {workers} worker(s): {clock.seconds:.1f} s", flush=True)
    return clock.seconds


def main():
    targets, overrides = Targets(), [argument for argument in sys.argv[1:] if "=" in argument]
    with tempfile.TemporaryDirectory() as scratch:
        if "--memory" in sys.argv:
            watched = run(write_scenario_job(Path(scratch), 200_000, 40), 100, *overrides)
            targets.at_most("MB a worker", watched.worker_mb, 1000)
            targets.at_most("MB on the client", watched.client_mb, 1000)
        else:
            job = write_scenario_job(Path(scratch), REGIONS)
            one, two = (bootstrap_seconds(job, workers, overrides) for workers in (1, 2))
            targets.at_least("two workers, times one", one / two, 1.7)
    targets.finish()


if __name__ == "__main__":
    main()
