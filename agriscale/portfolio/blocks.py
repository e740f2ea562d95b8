"""Work over blocks of regions, wherever the blocks are kept."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from agriscale.arrays import Floats
from agriscale.contracts.sample import SortedScenarios


class Blocks(Protocol):
    """A book's sorted scenarios, cut at multiples of `contracts.zone.CHUNK` regions."""

    def map(self, function: Callable[..., Any], by_region: Floats, *shared: Any) -> list[Any]:
        """``function(scenarios, its part of by_region, *shared)`` for each block, in order.

        `by_region` has the regions on its last axis.
        """


@dataclass(frozen=True)
class OneBlock:
    """The whole book, in this thread."""

    scenarios: SortedScenarios

    def map(self, function: Callable[..., Any], by_region: Floats, *shared: Any) -> list[Any]:
        return [function(self.scenarios, by_region, *shared)]


def writable(scenarios: SortedScenarios) -> SortedScenarios:
    """Arrays that crossed a network may be read-only, for which numba would compile afresh."""
    return SortedScenarios(*(np.require(part, requirements=["C", "W"]) for part in scenarios))
