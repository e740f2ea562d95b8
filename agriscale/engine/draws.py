"""Random draws that depend on the seed and the replicate alone, and batches of replicates."""

import math

import numpy as np

from agriscale.arrays import Ints, Mask

_SOLVES_PER_TASK = 50_000  # a few tenths of a second
_MOST_TASKS = 2_000
_FEWEST_TASKS = 16


def draw_years(seed: int, replicate: int, available: Mask) -> Ints:
    """How often each year comes up when the available ones are drawn with replacement."""
    stream = np.random.default_rng([seed, replicate])
    positions = np.flatnonzero(available)
    return np.bincount(stream.choice(positions, len(positions)), minlength=len(available))


def batches(n_replicates: int, n_regions: int) -> list[range]:
    """Split replicates into tasks that are worth scheduling, and never more than 2,000."""
    tasks = min(max(n_replicates * n_regions // _SOLVES_PER_TASK, _FEWEST_TASKS), _MOST_TASKS)
    size = max(math.ceil(n_replicates / tasks), 1)
    return [range(at, min(at + size, n_replicates)) for at in range(0, n_replicates, size)]
