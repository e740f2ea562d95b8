"""Reductions over time that take a record block by block, so that no season is held whole.

Blocks are (step, place) arrays in order. One missing step makes a place's result missing.
"""

from typing import Protocol

import numpy as np

from agriscale.arrays import Floats

_MANY_PLACES = 256  # from here on, a loop over steps costs less than a copy of the block


class Reducer(Protocol):
    def add(self, block: Floats) -> None: ...

    def result(self) -> Floats: ...


class Total:
    """Steps are added one by one, so that the bits do not depend on where blocks are cut."""

    def __init__(self) -> None:
        self.total: Floats = np.zeros(1)
        self.steps = 0

    def add(self, block: Floats) -> None:
        if not self.steps:
            self.total = np.zeros(block.shape[1])
        if block.shape[1] < _MANY_PLACES:
            self.total = np.cumsum(np.concatenate([self.total[None], block]), axis=0)[-1]
        else:
            for values in block:
                self.total += values
        self.steps += len(block)

    def result(self) -> Floats:
        return self.total


class Mean(Total):
    def result(self) -> Floats:
        return self.total / self.steps


class Extreme:
    """The largest or smallest sum over `length` steps in a row, all inside the period."""

    def __init__(self, pick: np.ufunc, length: int = 1) -> None:
        self.pick, self.length = pick, length
        self.best: Floats | None = None
        self.recent: Floats | None = None

    def add(self, block: Floats) -> None:
        if self.length > 1:
            steps = block if self.recent is None else np.concatenate([self.recent, block])
            self.recent = steps[1 - self.length :].copy()
            if len(steps) < self.length:
                return
            count = len(steps) - self.length + 1
            block = steps[:count].astype(np.float64)
            for later in range(1, self.length):
                block += steps[later : later + count]
        best = self.pick.reduce(block, axis=0).astype(np.float64)
        self.best = best if self.best is None else self.pick(self.best, best)

    def result(self) -> Floats:
        return np.full(1, np.nan) if self.best is None else self.best


class LongestRun:
    """The most steps in a row on which an indicator is 1."""

    def __init__(self) -> None:
        self.current: Floats = np.zeros(1)
        self.longest: Floats = np.zeros(1)

    def add(self, block: Floats) -> None:
        for indicator in block:
            self.current = (self.current + 1) * indicator
            self.longest = np.maximum(self.longest, self.current)

    def result(self) -> Floats:
        return self.longest
