"""The sample ratemaking and forecast jobs on their public data, by the command line."""

import json
import tempfile
from pathlib import Path

from benchmarks.common import Targets, watch_command

JOBS = Path(__file__).parent.parent / "jobs"


def run(name):
    with tempfile.TemporaryDirectory() as out:
        seconds = watch_command("run", JOBS / f"{name}.toml", "--out", out, "--workers", 2).seconds
        return seconds, json.loads((Path(out) / "summary.json").read_text())


def main():
    targets = Targets()
    seconds, summary = run("ratemaking")
    targets.at_most("RMA counties, seconds", seconds, 60)
    print(f"backtest: {summary['backtest']}")
    seconds, summary = run("forecast")
    print(f"Illinois: {seconds:.1f} s; {summary['validation']['by_method']}")
    targets.at_least(
        "share of the trend's error removed", summary["validation"]["error_reduction"], 0.4
    )
    targets.finish()


if __name__ == "__main__":
    main()
