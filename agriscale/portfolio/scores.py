"""How well contracts protected in years that their design never saw."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints, ratio, row_blocks
from agriscale.risk import cvar_of_known

_MOST_RESAMPLED = 25_000


@dataclass(frozen=True)
class HeldOutScore:
    cvar_reduction: float
    loss_ratio: float
    region_years: int


def score_held_out(
    loss: Floats, payout: Floats, premium: Floats, exposure: Floats, tail: float, loading: float
) -> HeldOutScore:
    """Score (region, year) tables over the entries that have a loss, a payout and a premium.

    Premiums are first rescaled to `loading` times the payouts, so that under-pricing cannot
    pass for protection. The loss ratio is that before the rescaling.
    """

    def scored(rows: slice) -> Floats:
        tables = np.array([loss[rows], payout[rows], premium[rows]])
        return np.where(np.isfinite(tables.sum(axis=0) + exposure[rows, None]), tables, np.nan)

    blocks, size = row_blocks(loss), np.nan_to_num(exposure)
    _, paid, charged = np.sum(
        [np.nansum(scored(rows), axis=2) @ size[rows] for rows in blocks], axis=0
    )
    loss_ratio = float(ratio(paid, charged))
    before, after, count = 0.0, 0.0, 0
    for rows in blocks:
        own_loss, own_payout, own_premium = scored(rows)
        net = own_loss - own_payout + own_premium * loading * np.nan_to_num(loss_ratio)
        before += np.nansum(size[rows] * cvar_of_known(own_loss, tail))
        after += np.nansum(size[rows] * cvar_of_known(net, tail))
        count += np.isfinite(own_loss).sum()
    return HeldOutScore(float(1 - ratio(after, before)), loss_ratio, int(count))


def resampled_scores(
    loss: Floats,
    payout: Floats,
    premium: Floats,
    exposure: Floats,
    tail: float,
    loading: float,
    draws: Ints,
) -> Floats:
    """The CVaR reduction and loss ratio, (draw, 2), under each row of counts for the years.

    The spread comes from the years, which all regions share. So a large book is thinned evenly,
    and its draws are moved to centre on the whole book.
    """

    def score(regions: slice, years: slice | Ints) -> Floats:
        x, paid, price = (table[regions][:, years] for table in (loss, payout, premium))
        result = score_held_out(x, paid, price, exposure[regions], tail, loading)
        return np.array([result.cvar_reduction, result.loss_ratio])

    whole, kept = slice(None), slice(None, None, loss.size // _MOST_RESAMPLED + 1)
    shift = score(whole, whole) - score(kept, whole)
    years = np.arange(loss.shape[1])
    return np.reshape([score(kept, years.repeat(counts)) for counts in draws], (-1, 2)) + shift


def rescaled_premium(payout: Floats, premium: Floats, exposure: Floats, loading: float) -> Floats:
    """Premiums times the one factor that makes their total `loading` times the payouts."""
    paid, charged = (np.nansum(exposure[:, None] * table) for table in (payout, premium))
    return premium * loading * np.nan_to_num(ratio(paid, charged))
