"""A farm-plan job from the command line, of the size in Liu and others (2006), at ten limits.

The demo's farm has 2 crops, 13 dates, 50 combinations, 65 years and three phases. The limits are
spread over the range in which they bind for all years, which are the hardest solves.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from agriscale.pipelines.farm_plan.demo import DEMO_JOB, write_demo_inputs
from benchmarks.common import Targets, watch_command

WORKERS = 2


def run(job, limits):
    out, setting = job.parent / "out", f"plan.cvar_limits={limits}"
    watched = watch_command("run", job, "--out", out, "--workers", WORKERS, "--set", setting)
    return watched, pd.read_csv(out / "phases.csv"), pd.read_csv(out / "frontier.csv")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        write_demo_inputs(Path(scratch))
        (job := Path(scratch) / "job.toml").write_text(DEMO_JOB)
        whole = run(job, [np.inf])[1].set_index("phase").loc["all"]
        limits = np.linspace(whole["least_feasible_limit"], whole["cvar"], 10, endpoint=False)
        watched, _, frontier = run(job, limits.tolist())
    print(frontier["status"].value_counts().to_dict())
    targets = Targets()
    targets.at_most("seconds, with the report", watched.seconds, 60)
    targets.at_most(
        "solves stopped by the time limit", frontier["status"].eq("time-limit").sum(), 0
    )
    targets.finish()


if __name__ == "__main__":
    main()
