"""A region's yields from its farms' records, restated to the crops that it grows now."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, Mask, as_floats, ratio
from agriscale.errors import InputError

__all__ = ["Restatement", "restate_crop_mix"]


@dataclass(frozen=True)
class Restatement:
    restated: Floats
    """Yield by year; NaN in a year when no farm has a yield of a main crop."""
    recorded: Floats
    """Yield by year, over all crops by their area."""
    share: Floats
    """Each crop's share of the area in the recent years."""
    is_main: Mask


def restate_crop_mix(
    yields: ArrayLike,
    area: ArrayLike,
    years: ArrayLike,
    *,
    mix: str = "smoothed",
    main_share: float = 0.9,
    recent_years: int = 5,
) -> Restatement:
    """Restate (farm, year, crop) records of one region. NaN area is a crop that was not grown.

    The main crops are the fewest that cover `main_share` of the area of the last `recent_years`
    with records. Other crops of those years count as one, and crops no longer grown are dropped.
    With "smoothed", each farm's shares follow a cubic in time; with "current", every year takes
    the region's recent shares. Shares are spread over the crops that have a yield that year.
    """
    y, acres, dates = as_floats(yields), np.nan_to_num(as_floats(area)), as_floats(years)
    if y.ndim != 3 or acres.shape != y.shape or dates.shape != y.shape[1:2]:
        raise InputError("yields and area must be (farm, year, crop), and years (year,).")
    if (y < 0).any() or (acres < 0).any() or not acres.any():
        raise InputError("Yields and areas must not be negative, and some area must be above 0.")
    if mix not in ("smoothed", "current") or not 0 < main_share <= 1 or recent_years < 1:
        raise InputError(
            'mix must be "smoothed" or "current", main_share above 0 and at most 1, and '
            "recent_years 1 or more."
        )
    recent = acres[:, dates > dates[acres.any(axis=(0, 2))].max() - recent_years].sum(axis=(0, 1))
    share, order = recent / recent.sum(), np.argsort(-recent, kind="stable")
    is_main = np.zeros(len(share), dtype=bool)
    is_main[order] = np.cumsum(share[order]) - share[order] < main_share - 1e-12
    classes = np.c_[np.eye(len(share))[:, is_main], ~is_main & (share > 0)]

    harvested, production = acres * np.isfinite(y), acres * np.nan_to_num(y)
    recorded = ratio(production.sum(axis=(0, 2)), harvested.sum(axis=(0, 2)))
    takes_part = harvested[..., is_main].any(axis=-1, keepdims=True)
    acres, harvested, production = (
        takes_part * a @ classes for a in (acres, harvested, production)
    )
    if mix == "current":
        harvested, production = (a.sum(axis=0, keepdims=True) for a in (harvested, production))
        weight = share @ classes * (harvested > 0)
    else:
        weight = acres.sum(axis=-1, keepdims=True) * _smoothed(acres, dates) * (harvested > 0)
    total = (weight * np.nan_to_num(ratio(production, harvested))).sum(axis=(0, 2))
    return Restatement(ratio(total, weight.sum(axis=(0, 2))), recorded, share, is_main)


def _smoothed(acres: Floats, years: Floats) -> Floats:
    """A cubic passes through four years or fewer, so such a farm keeps its own shares."""
    size = acres.sum(axis=-1, keepdims=True)
    time = (years - years.mean()) / max(np.ptp(years), 1)
    basis = np.vander(time, 4) * (size > 0)
    fitted = (basis @ (np.linalg.pinv(basis, 1e-12) @ np.nan_to_num(ratio(acres, size)))).clip(0, 1)
    return np.nan_to_num(ratio(fitted, fitted.sum(axis=-1, keepdims=True)))
