"""What a contract is designed under, and what it pays."""

import math
from typing import NamedTuple

import numpy as np

from agriscale.arrays import Floats


class Terms(NamedTuple):
    """The settings of the design problem, as plain floats that compiled code can take."""

    tail: float
    loading: float
    max_payout: float
    max_premium: float
    max_cvar: float = math.nan  # a number asks for the least premium, NaN for the least CVaR
    sign: float = 1.0  # of the slope: -1 pays when the index is low
    max_frequency: float = 1.0
    exact: bool = False  # the payout itself in the objective, in place of the LP's bounds on it


def make_terms(
    tail: float,
    loading: float,
    max_payout: float,
    max_premium: float | None,
    max_cvar: float | None = None,
    direction: str = "up",
    max_frequency: float = 1.0,
    method: str = "lp",
) -> Terms:
    return Terms(
        tail=float(tail),
        loading=float(loading),
        max_payout=float(max_payout),
        max_premium=math.inf if max_premium is None else float(max_premium),
        max_cvar=math.nan if max_cvar is None else float(max_cvar),
        sign=1.0 if direction == "up" else -1.0,
        max_frequency=float(max_frequency),
        exact=method != "lp",
    )


def payout(index: Floats, slope: Floats, intercept: Floats, max_payout: float) -> Floats:
    """What contracts of shape (...) pay on an index of shape (..., scenarios). NaN stays NaN."""
    line = slope[..., None] * index
    line += intercept[..., None]
    return np.clip(line, 0.0, max_payout, out=line)
