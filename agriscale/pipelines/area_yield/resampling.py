"""Pricing a block of districts, on the record or on resampled years. Workers import this."""

from dataclasses import dataclass

import numpy as np

from agriscale.actuarial import drought_put
from agriscale.actuarial.drought_put import Droughts, Model
from agriscale.arrays import Floats, Ints
from agriscale.portfolio.intervals import interval


@dataclass(frozen=True)
class Districts:
    """Arrays with a row for each district."""

    yields: Floats
    drought: Floats
    references: Floats
    pool_of: Ints
    upper: Floats
    """The beta's upper bound, as a share of the reference yield."""

    def __getitem__(self, rows: slice) -> "Districts":
        return Districts(**{name: array[rows] for name, array in vars(self).items()})

    def evidence(self, levels: Floats) -> Floats:
        return drought_put.evidence(self.yields, self.drought, self.references, levels)


@dataclass(frozen=True)
class Pricer:
    levels: Floats
    models: list[Model]
    min_droughts: int
    beta_k: float | None
    pools: Floats

    def price(self, districts: Districts, counts: Floats) -> tuple[Droughts, Floats, Floats]:
        """For each row of `counts` by year: the droughts, the beta's bound, and the prices."""
        used, pool_of = np.unique(districts.pool_of, return_inverse=True)
        own = np.einsum("dty,ry->rdt", districts.evidence(self.levels), counts)
        pool = np.einsum("pty,ry->rpt", self.pools[used], counts)[:, pool_of]
        droughts = drought_put.estimate(own, pool, self.min_droughts)
        upper = np.broadcast_to(districts.upper, droughts.mean.shape)
        if self.beta_k:
            upper = np.maximum(droughts.mean + self.beta_k * np.sqrt(droughts.variance), 1e-12)
        return droughts, upper, drought_put.prices(droughts, self.models, self.levels, upper)


def resample(
    block: tuple[Districts, Floats, Floats], pricer: Pricer, counts: Floats, level: float
) -> dict[str, Floats]:
    """`block` is some districts, their prices and their value in the book by level.

    Returns the `ends` of each price's interval, and the book's `totals` by replicate and model.
    """
    districts, on_record, value = block
    prices = pricer.price(districts, counts)[2]
    ends = interval(prices.reshape(len(prices), -1), level).reshape(2, *on_record.shape)
    filled = np.nan_to_num(np.where(np.isnan(prices), on_record, prices))
    return {
        "ends": np.where(np.isnan(on_record), np.nan, ends),
        "totals": np.einsum("rdml,dl->rm", filled, value),
    }
