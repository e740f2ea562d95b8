"""How well contracts protected in years that their design never saw."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Ints, ratio
from agriscale.risk import cvar_of_known

_MOST_RESAMPLED = 200_000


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

    A huge book is thinned evenly, since its spread comes from the years that all regions share.
    """
    kept = slice(None, None, loss.size // _MOST_RESAMPLED + 1)
    scores = np.empty((len(draws), 2))
    for row, counts in enumerate(draws):
        tables = [table[kept].repeat(counts, axis=1) for table in (loss, payout, premium)]
        score = score_held_out(tables[0], tables[1], tables[2], exposure[kept], tail, loading)
        scores[row] = score.cvar_reduction, score.loss_ratio
    return scores


def rescaled_premium(payout: Floats, premium: Floats, exposure: Floats, loading: float) -> Floats:
    """Premiums times the one factor that makes their total `loading` times the payouts."""
    return premium * loading * np.nan_to_num(_loss_ratio(payout, premium, exposure))


def _loss_ratio(payout: Floats, premium: Floats, exposure: Floats) -> float:
    return float(ratio(*(np.nansum(exposure[:, None] * table) for table in (payout, premium))))
