"""Which zones can meet a limit on their net risk, and the least limit of those that cannot."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Mask
from agriscale.contracts import zone
from agriscale.portfolio.book import JointRules
from agriscale.portfolio.joint.rounds import least_worst
from agriscale.portfolio.joint.zones import Zones

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Screened:
    zones: Zones | None  # of those that can; None if no book is left
    feasible: Floats | None  # lines that meet the limits, where the zones share the capital
    least_limit: Floats  # (zone,); NaN for a zone that is kept


def screen(
    make_zones: Callable[[Mask], Zones | None], members: Mask, rules: JointRules
) -> Screened:
    """Leave out the zones that cannot meet `max_cvar` within the cap.

    Zones that share the capital may fail together. Then the book's least limit is found, those
    that are over `max_cvar` at its capital leave, and the rest are tried again.
    """
    least_limit = np.full(len(members), np.nan)
    while (zones := make_zones(members)) is not None and zones.model.least_premium:
        model, limit = zones.model, zones.model.limit + _ROUNDING
        least = zones.least_net_risk(0.0).rows[zone.HEIGHT]
        leaving = members & ~(least <= limit)
        if not leaving.any():
            if not model.shares_capital:
                break
            stage = least_worst(zones, rules, of_premium=False, enough=model.limit)
            if stage.value <= limit:
                return Screened(zones, stage.lines, least_limit)
            capital = model.capital(zones.assess(stage.lines).payout) * (1 - 1e-7)
            least = zones.least_net_risk(capital).rows[zone.HEIGHT]
            leaving = members & ~(least <= limit)
            leaving[np.where(members, np.nan_to_num(least, nan=math.inf), -math.inf).argmax()] = (
                True
            )
            least = np.full(len(members), stage.value)
        least_limit[leaving], members = least[leaving], members & ~leaving
    return Screened(zones, None, least_limit)
