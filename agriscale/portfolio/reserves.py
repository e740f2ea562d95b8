"""Whether an insurer survives, from simulated paths of its premiums and claims."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from agriscale.arrays import Floats, as_floats
from agriscale.errors import InputError

__all__ = ["Ruin", "ruin"]

_ROUNDING = 1e-9  # of a year's money: a reserve that ends at exactly zero has survived


@dataclass(frozen=True)
class Ruin:
    """A value for each horizon, from one year on. `_low` and `_high` bound the sampling error."""

    ruin_probability: Floats
    ruin_standard_error: Floats
    ruin_low: Floats
    ruin_high: Floats
    reserve_needed: Floats
    """The least initial reserve that meets the target at the given loading."""
    reserve_low: Floats
    reserve_high: Floats
    loading_needed: Floats
    """The least loading that meets the target with the given reserve."""
    loading_low: Floats
    loading_high: Floats


def ruin(
    fair_premiums: ArrayLike,
    claims: ArrayLike,
    reserve: float = 0.0,
    loading: float = 1.0,
    target: float = 0.01,
    interest: float = 0.0,
    level: float = 0.95,
) -> Ruin:
    """The chance that the reserve is negative at some year's end, and what would make it `target`.

    The arrays are (path, year), in money. The insurer takes `loading` times the fair premium at
    the start of a year, earns `interest` on all that it holds, and pays claims at the end. The
    intervals have confidence `level`: Clopper and Pearson's for the probability, and order
    statistics for the reserve and the loading. An end that the paths cannot bound is infinite.
    """
    premiums, paid = np.broadcast_arrays(as_floats(fair_premiums), as_floats(claims))
    if paid.ndim != 2 or not paid.size or not np.isfinite(premiums + paid).all():
        raise InputError("Give premiums and claims as (path, year), with no value missing.")
    if not (0 < target < 1 and 0 < level < 1 and interest > -1 and reserve >= 0):
        raise InputError(
            "target and level must lie between 0 and 1, interest above -1, reserve at 0 or more."
        )
    n_paths, discount = len(paid), (1.0 + interest) ** -np.arange(paid.shape[1])
    taken = (premiums * discount).cumsum(axis=1)
    owed = (paid * discount / (1 + interest)).cumsum(axis=1)
    slack = _ROUNDING * max(paid.mean(), premiums.mean())

    # Each path has a least reserve and a least loading on which it survives: no search is needed.
    reserves = np.maximum.accumulate(np.maximum(owed - loading * taken, 0), axis=1)
    unmet = np.where(owed > reserve + slack, np.inf, 0.0)
    np.divide(np.maximum(owed - reserve, 0), taken, out=unmet, where=taken > 0)
    loadings = np.maximum.accumulate(unmet, axis=1)

    ruined, side = (reserves > reserve + slack).sum(axis=0), (1 - level) / 2
    probability, survived = ruined / n_paths, n_paths - ruined
    return Ruin(
        probability,
        np.sqrt(probability * (1 - probability) / n_paths),
        np.where(ruined, special.betaincinv(np.maximum(ruined, 1), survived + 1, side), 0.0),
        np.where(survived, special.betaincinv(ruined + 1, np.maximum(survived, 1), 1 - side), 1.0),
        *_enough(reserves, target, side),
        *_enough(loadings, target, side),
    )


def _enough(needs: Floats, target: float, side: float) -> list[Floats]:
    """The least amount that leaves at most `target` of the paths short, and its interval."""
    n_paths = len(needs)
    at_most = special.bdtr(np.arange(n_paths + 1), n_paths, 1 - target)
    low, high = np.searchsorted(at_most, [side, 1 - side])
    rank = n_paths - int(n_paths * target * (1 + 1e-12))
    ends = np.ones((1, needs.shape[1]))
    ranked = np.concatenate([0 * ends, np.sort(needs, axis=0), np.inf * ends])
    return [ranked[rank], ranked[min(low, rank)], ranked[max(high + 1, rank)]]
