"""Leave-one-out screening against refitting with scikit-learn, on synthetic indices."""

import time

import numpy as np

from agriscale.index.screening import leave_one_out
from benchmarks.common import Targets
from tests.index import refitting

CASES = (("sr", 98, 12), ("pcasr", 98, 12), ("sr", 30, 140), ("pcasr", 30, 140))


def timed(function, repeats, x, y, method):
    """The mean processor time, which other work on the machine does not inflate, and the result."""
    function(x[:6], y[:6], method)
    start = time.process_time()
    results = [function(x, y, method) for _ in range(repeats)]
    return (time.process_time() - start) / repeats, results[0]


def main():
    targets, rng = Targets(), np.random.default_rng(0)
    for method, n_years, n_indices in CASES:
        x = rng.normal(size=(n_years, n_indices)) + 0.5 * rng.normal(size=(n_years, 1))
        y = x[:, :3] @ [1.0, -0.7, 0.5] + rng.normal(size=n_years)
        fast, ours = timed(leave_one_out, 20, x, y, method)
        slow, theirs = timed(refitting.leave_one_out, 1, x, y, method)
        gap = np.abs(ours - theirs).max()
        name = f"{method}, {n_years} years, {n_indices} indices"
        print(f"{name}: {fast * 1e3:.2f} ms against {slow * 1e3:,.0f} ms; within {gap:.0e}")
        targets.at_most(f"{name}, difference", gap, 1e-8)
        targets.at_least(f"{name}, times as fast", slow / fast, 20)
    targets.finish()


if __name__ == "__main__":
    main()
