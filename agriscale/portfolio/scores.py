"""How well contracts protected in years that their design never saw."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints, ratio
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
    scored = np.isfinite(loss + payout + premium + exposure[:, None])
    loss, payout, premium = (np.where(scored, table, np.nan) for table in (loss, payout, premium))
    loss_ratio = _loss_ratio(payout, premium, exposure)
    rescaled = rescaled_premium(payout, premium, exposure, loading)
    before = np.nansum(exposure * cvar_of_known(loss, tail))
    after = np.nansum(exposure * cvar_of_known(loss - payout + rescaled, tail))
    return HeldOutScore(float(1 - ratio(after, before)), loss_ratio, int(scored.sum()))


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

    def score(regions: slice, counts: Ints) -> Floats:
        x, paid, price = (table[regions].repeat(counts, 1) for table in (loss, payout, premium))
        result = score_held_out(x, paid, price, exposure[regions], tail, loading)
        return np.array([result.cvar_reduction, result.loss_ratio])

    kept, once = slice(None, None, loss.size // _MOST_RESAMPLED + 1), np.ones(loss.shape[1], int)
    shift = score(slice(None), once) - score(kept, once)
    return np.reshape([score(kept, counts) for counts in draws], (-1, 2)) + shift


def rescaled_premium(payout: Floats, premium: Floats, exposure: Floats, loading: float) -> Floats:
    """Premiums times the one factor that makes their total `loading` times the payouts."""
    return premium * loading * np.nan_to_num(_loss_ratio(payout, premium, exposure))


def _loss_ratio(payout: Floats, premium: Floats, exposure: Floats) -> float:
    return float(ratio(*(np.nansum(exposure[:, None] * table) for table in (payout, premium))))
