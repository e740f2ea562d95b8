"""A local search that learns the shape of a valley: an evolution strategy with a full covariance.

MARS samples each coordinate on its own, and so crawls along a valley that runs between the axes.
"""

import numpy as np

from agriscale.search.tracker import Tracker


def polish_best(tracker: Tracker, step: float, budget: int, rng: np.random.Generator) -> None:
    """Search from the best point. Each time it settles, start again with twice the population."""
    size = 2 * (4 + int(3 * np.log(len(tracker.x))))
    # A large budget is better spent on a population that can see past small dips.
    size = max(size, (budget - tracker.evaluations) // 120)
    while tracker.evaluations + size <= budget:
        _evolve(tracker, step, size, budget, rng)
        size = max(min(2 * size, (budget - tracker.evaluations) // 40), size // 2, 4)


def _evolve(
    tracker: Tracker, step: float, size: int, budget: int, rng: np.random.Generator
) -> None:
    n, mean, smallest = len(tracker.x), tracker.x.copy(), 1e-5 * step
    weight = np.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
    weight /= weight.sum()
    parents = 1 / (weight @ weight)
    learning = min(0.5, 2 * parents / ((n + 2) ** 2 / 2 + parents))
    memory = (parents + 2) / (n + parents + 5)
    damping = 1 + memory + 2 * max(0.0, np.sqrt((parents - 1) / (n + 1)) - 1)
    aimless_length = np.sqrt(n) * (1 - 1 / (4 * n))
    covariance, path = np.eye(n), np.zeros(n)
    while tracker.evaluations + size <= budget:
        values, vectors = np.linalg.eigh(covariance)
        if step * np.sqrt(values[-1]) < smallest or values[0] < 1e-13 * values[-1]:
            return
        draws = rng.standard_normal((size, n))
        moves = draws @ (vectors * np.sqrt(values)) @ vectors.T
        inside = (mean + step * moves).clip(tracker.low, tracker.high)
        scores = tracker.evaluate(inside)
        best = np.argsort(scores)[: len(weight)]
        mean = weight @ inside[best]
        covariance += learning * ((moves[best].T * weight) @ moves[best] - covariance)
        path += np.sqrt(memory * (2 - memory) * parents) * (weight @ draws[best]) - memory * path
        step *= np.exp(min(memory / damping * (np.linalg.norm(path) / aimless_length - 1), 1.0))
        if scores.max() == scores.min():
            return
