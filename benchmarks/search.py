"""MARS against SciPy's differential evolution and CMA-ES, in equal time on one objective.

The objective is the training problem of Fan, Tan and Zhang's test on Illinois. Each rival gets
the CPU time that the default search took, and then the same for a search ten times as long.
"""

import time

import cma
import numpy as np
from scipy.optimize import differential_evolution

import agriscale
from agriscale.contracts.linear import MEASURES, LinearProblem, SearchSettings
from agriscale.contracts.terms import make_terms
from agriscale.data.panel import feature_names
from agriscale.index.components import fit_components
from benchmarks.common import Targets
from benchmarks.protection import RAIN_AND_HEAT, midwest

SEEDS = range(5)


def training_sample(state="IL"):
    settings = midwest(RAIN_AND_HEAT, where={"state": state}, years=[1925, 2003])
    result = agriscale.run(settings | {"validation": {"scheme": "none"}})
    weather = np.stack([result.panel[name].values for name in feature_names(result.panel)], -1)
    years, loss = result.panel.year.values, result.dataset["loss"].values.ravel()
    scores = fit_components(weather, years, variance=result.job.mars.variance).scores(
        weather, years
    )
    return scores.reshape(len(loss), -1), loss, result.job.mars.evaluations


def evolution(problem, size, seconds, seed):
    deadline = time.process_time() + seconds
    return differential_evolution(
        lambda points: problem(points.T),
        [(-1, 1)] * size,
        vectorized=True,
        updating="deferred",
        tol=0,
        maxiter=10**6,
        polish=False,
        seed=seed,
        callback=lambda intermediate_result: time.process_time() > deadline,
    ).fun


def covariance_adaptation(problem, size, seconds, seed):
    """Restarted with twice the population whenever it stops, as its authors advise."""
    deadline, best, options = time.process_time() + seconds, np.inf, {}
    while time.process_time() < deadline:
        options |= {"bounds": [-1, 1], "seed": seed + 1, "verbose": -9}
        strategy = cma.CMAEvolutionStrategy(np.zeros(size), 0.05, dict(options))
        while time.process_time() < deadline and not strategy.stop():
            points = strategy.ask()
            values = problem(np.array(points))
            strategy.tell(points, values.tolist())
            best = min(best, values.min())
        options["popsize"] = 2 * strategy.popsize
    return best


def main():
    x, loss, default = training_sample()
    targets, size = Targets(), x.shape[1] + 1
    for measure in MEASURES:
        problem = LinearProblem(x, loss, make_terms(0.05, 1.2, 1, None, method="mars"), measure)
        problem.search(SearchSettings(10, 1.0), [0])
        for evaluations in (default, 10 * default):
            rows = []
            for seed in SEEDS:
                start = time.process_time()
                theta = problem.search(SearchSettings(evaluations, 1.0), [seed])
                seconds = time.process_time() - start
                plain = problem.search(SearchSettings(evaluations, 1.0, False, False), [seed])
                rivals = [
                    f(problem, size, seconds, seed) for f in (evolution, covariance_adaptation)
                ]
                rows.append([seconds, *problem(np.array([theta, plain])), *rivals])
            seconds, own, plain, *rivals = np.median(rows, axis=0)
            print(
                f"       {measure}, {seconds:.2f} s: MARS {own:.6f}, plain MARS {plain:.6f}, "
                f"differential evolution {rivals[0]:.6f}, cma {rivals[1]:.6f}"
            )
            targets.at_most(f"{measure}: MARS less the better rival", own - min(rivals), 0)
    targets.finish()


if __name__ == "__main__":
    main()
