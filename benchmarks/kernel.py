"""The kernel against a cached cvxpy problem: 98 years, one thread each, a binding cap."""

import numpy as np

from agriscale.contracts import solve
from benchmarks.common import Targets, best_seconds, synthetic_book
from benchmarks.solver_loop import SOLVERS, solver_loop

CAP = 0.03


def main():
    loss, index = synthetic_book(3100, 98)
    contracts = solve(loss, index, max_premium=CAP)
    line = contracts.slope[:, None] * index + contracts.intercept[:, None]
    binding = np.isclose(1.2 * np.maximum(line, 0).mean(axis=1), CAP).mean()
    kernel = best_seconds(lambda: solve(loss, index, max_premium=CAP)) / len(loss)
    print(f"kernel: {kernel * 1e6:.1f} us a contract; the cap binds in {binding:.0%}")

    targets, rivals = Targets(), []
    for solver in SOLVERS:
        runs = [solver_loop(loss[:300], index[:300], solver, CAP) for _ in range(3)]
        rivals.append(min(seconds for seconds, _ in runs))
        gap = np.abs(runs[0][1] - contracts.objective[:300]).max()
        print(f"cvxpy with {solver}: {rivals[-1] * 1e6:,.0f} us; objectives within {gap:.0e}")
    targets.at_least("times the faster solver", min(rivals) / kernel, 150)
    targets.finish()


if __name__ == "__main__":
    main()
