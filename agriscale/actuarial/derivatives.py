"""Calls, puts and swaps on a seasonal index, and their prices from a sample of seasons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["Derivative", "Price", "price"]

TYPES = ("call", "put", "swap")


@dataclass(frozen=True)
class Derivative:
    """It pays `tick` for each point above the strike (a call), below it (a put), or either way
    with its sign (a swap), up to `limit` in money. A negative tick is the other side."""

    type: str
    strike: float
    tick: float = 1.0
    limit: float = np.inf

    def __post_init__(self) -> None:
        if self.type not in TYPES:
            raise InputError(f"Unknown type {self.type!r}. Choose among: {', '.join(TYPES)}.")
        if not (np.isfinite([self.strike, self.tick]).all() and self.limit > 0):
            raise InputError(f"{self} needs a finite strike and tick, and a limit above 0.")

    def payoff(self, index: ArrayLike) -> Floats:
        """Missing where the index is.

        >>> Derivative("put", strike=100, tick=2, limit=30).payoff([80, 95, 110]).tolist()
        [30.0, 10.0, 0.0]
        """
        points = (as_floats(index) - self.strike) * (-1 if self.type == "put" else 1)
        points = points if self.type == "swap" else np.maximum(points, 0)
        return np.clip(self.tick * points, -self.limit, self.limit)


class Price(NamedTuple):
    value: Floats
    error: Floats  # the standard error of the mean


def price(payoffs: ArrayLike) -> Price:
    """The mean payoff over the last axis, not discounted, and its standard error.

    On seasons simulated with a market price of risk this is the Esscher price, and on past seasons
    the burn price.
    """
    sample = as_floats(payoffs)
    if sample.ndim == 0 or sample.shape[-1] < 2 or not np.isfinite(sample).all():
        raise InputError(
            "A price needs two or more seasons, and none missing. Drop those that are."
        )
    return Price(sample.mean(axis=-1), sample.std(axis=-1, ddof=1) / np.sqrt(sample.shape[-1]))
