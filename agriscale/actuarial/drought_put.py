"""The district drought put of Ayberk (2015): ``drought * max(level * reference - yield, 0)``.

Tables are (district, year). `drought` is 1, 0, or NaN where it is not known. Prices are expected
payouts as shares of the reference yield.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from agriscale.actuarial.shortfall import Family, matched_shortfall
from agriscale.arrays import Floats, as_floats, ratio
from agriscale.errors import InputError

__all__ = ["reference_yields"]

Model = Literal[Family, "empirical", "burn"]


def reference_yields(yields: ArrayLike, drought: ArrayLike, n_years: int = 5) -> Floats:
    """The mean of the last `n_years` non-drought yields strictly before each year.

    Years lie on the last axis, in order. The result has one more: the year after the record. It is
    NaN until there are enough such years; a year that lacks its yield or its flag is not one.

    >>> reference_yields([4, 6, 1, 8], [0, 0, 1, 0], n_years=2).tolist()
    [nan, nan, 5.0, 5.0, 7.0]
    """
    yields, drought = np.broadcast_arrays(as_floats(yields), as_floats(drought))
    if n_years < 1 or not np.isin(drought[~np.isnan(drought)], (0, 1)).all():
        raise InputError("Give drought as 0, 1 or NaN, and n_years as 1 or more.")
    normal = (drought == 0) & np.isfinite(yields)
    start = np.zeros((*yields.shape[:-1], 1), int)
    packed = np.take_along_axis(yields, np.argsort(~normal, axis=-1, kind="stable"), axis=-1)
    seen = np.concatenate([start, normal.cumsum(axis=-1)], axis=-1)
    total = sum(
        np.take_along_axis(packed, np.maximum(seen - back, 0), axis=-1)
        for back in range(1, n_years + 1)
    )
    return np.where(seen >= n_years, total / n_years, np.nan)


def evidence(yields: Floats, drought: Floats, references: Floats, levels: Floats) -> Floats:
    """What each year adds to the sums from which a district is priced: (district, term, year).

    The terms are those of `_Sums`. Being sums, they can be resampled by year and pooled.
    """
    relative, then = ratio(yields, references[:, -1:]), ratio(yields, references[:, :-1])
    known = np.isfinite(relative + drought)
    struck, replayed = known & (drought == 1), known & np.isfinite(then)
    terms = [known, struck, struck * relative, struck * relative**2, replayed, replayed & struck]
    for share in (relative, then):
        terms += [struck * np.maximum(level - share, 0) for level in levels]
    return np.nan_to_num(np.stack(terms, axis=1))


class _Sums:
    """The terms of `evidence`, added up over years. Its last axis holds them."""

    def __init__(self, sums: Floats) -> None:
        self.years, self.droughts, self.total, self.squares = np.moveaxis(sums[..., :4], -1, 0)
        self.replayed_years, self.replayed_droughts = sums[..., 4], sums[..., 5]
        self.payouts, self.replayed_payouts = np.split(sums[..., 6:], 2, axis=-1)
        self.mean = self.total / np.maximum(self.droughts, 1)
        spread = np.maximum(self.squares - self.total * self.mean, 0)
        self.variance = np.where(self.droughts > 1, spread / np.maximum(self.droughts - 1, 1), 0)


@dataclass(frozen=True)
class Droughts:
    """How often droughts come, and what they leave of the reference yield."""

    probability: Floats
    mean: Floats
    variance: Floats
    own_weight: Floats
    """The share of the district's own droughts in these figures."""
    empirical: Floats
    burn: Floats
    """Prices, with levels on the last axis."""


def estimate(own_sums: Floats, pool_sums: Floats, min_droughts: int) -> Droughts:
    """A district short of `min_droughts` borrows the rest from its pool.

    Each borrowed drought brings the pool's distribution of yields, and as many years as the pool
    takes to see one. So a long record without droughts still lowers the probability.
    """
    own, pool = _Sums(own_sums), _Sums(pool_sums)

    def share_borrowed(has: Floats, pool_has: Floats) -> Floats:
        return np.maximum(min_droughts - has, 0) * (pool_has > 0) / np.maximum(pool_has, 1)

    share = share_borrowed(own.droughts, pool.droughts)
    droughts, years = own.droughts + share * pool.droughts, own.years + share * pool.years
    weight = np.where(share > 0, own.droughts / np.maximum(droughts, 1), 1.0)
    apart = weight * (1 - weight) * (own.mean - pool.mean) ** 2
    replayed = share_borrowed(own.replayed_droughts, pool.replayed_droughts)
    return Droughts(
        probability=ratio(droughts, years),
        mean=weight * own.mean + (1 - weight) * pool.mean,
        variance=weight * own.variance + (1 - weight) * pool.variance + apart,
        own_weight=weight,
        empirical=ratio(own.payouts + share[..., None] * pool.payouts, years[..., None]),
        burn=ratio(
            own.replayed_payouts + replayed[..., None] * pool.replayed_payouts,
            (own.replayed_years + replayed * pool.replayed_years)[..., None],
        ),
    )


def prices(droughts: Droughts, models: Sequence[Model], levels: Floats, upper: Floats) -> Floats:
    """Expected payouts, (..., model, level). NaN where a model cannot be fitted."""

    def under(model: Model) -> Floats:
        if model == "burn":
            return droughts.burn
        if model == "empirical":
            return droughts.empirical
        moments = (each[..., None] for each in (droughts.mean, droughts.variance, upper))
        return droughts.probability[..., None] * matched_shortfall(model, levels, *moments)

    return np.stack([under(model) for model in models], axis=-2)
