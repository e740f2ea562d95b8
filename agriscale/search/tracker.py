"""The bookkeeping that searches share: the box, the budget and the best point so far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats


@dataclass(frozen=True)
class Minimum:
    """The best point that a search met."""

    x: Floats
    value: float
    evaluations: int


@dataclass
class Tracker:
    objective: Callable[[Floats], Floats]  # (point, dimension) to (point,)
    low: Floats
    high: Floats
    x: Floats
    value: float = np.inf
    evaluations: int = 0

    def evaluate(self, points: Floats) -> Floats:
        """A point at which the objective is undefined counts as the worst."""
        values = np.asarray(self.objective(points), dtype=np.float64)
        values = np.where(np.isnan(values), np.inf, values)
        self.evaluations += len(points)
        if values.min() < self.value:
            self.x, self.value = points[values.argmin()].copy(), float(values.min())
        return values
