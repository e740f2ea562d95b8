"""How well contracts protected in years that their design never saw."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, ratio
from agriscale.risk import cvar_of_known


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
    paid, charged = (np.nansum(exposure[:, None] * table) for table in (payout, premium))
    loss_ratio = float(ratio(paid, charged))
    rescaled = premium * (loading * loss_ratio if charged else 0.0)
    before = np.nansum(exposure * cvar_of_known(loss, tail))
    after = np.nansum(exposure * cvar_of_known(loss - payout + rescaled, tail))
    return HeldOutScore(float(1 - ratio(after, before)), loss_ratio, int(scored.sum()))
