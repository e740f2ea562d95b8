"""Random draws that depend on the seed and the replicate alone, and batches of replicates."""

import math

import numpy as np

from agriscale.arrays import Ints, Mask

_SOLVES_PER_TASK = 50_000  # a few tenths of a second
_MOST_TASKS = 2_000
_FEWEST_TASKS = 16


def draw_years(seed: int, replicate: int, available: Mask, block_years: int = 1) -> Ints:
    """How often each year comes up when the available ones are drawn with replacement.

    They are drawn in runs of `block_years`, which wrap round so that all years are as likely.
    """
    stream = np.random.default_rng([seed, replicate])
    positions = np.flatnonzero(available)
    starts = stream.integers(len(positions), size=math.ceil(len(positions) / block_years))
    drawn = (starts[:, None] + np.arange(block_years)).ravel()[: len(positions)] % len(positions)
    return np.bincount(positions[drawn], minlength=len(available))


def batches(n_replicates: int, n_regions: int, size: int | None = None) -> list[range]:
    """Split replicates into tasks: by default worth scheduling, and never more than 2,000."""
    tasks = min(max(n_replicates * n_regions // _SOLVES_PER_TASK, _FEWEST_TASKS), _MOST_TASKS)
    size = size or max(math.ceil(n_replicates / tasks), 1)
    return [range(at, min(at + size, n_replicates)) for at in range(0, n_replicates, size)]
