"""What area-yield cover and individual cover do to a farm's variance (Miranda 1991)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from agriscale.arrays import Floats, as_floats, known_mean, ratio
from agriscale.errors import InputError

__all__ = ["CoverComparison", "compare_covers"]


@dataclass(frozen=True)
class CoverComparison:
    """A value for each farm. Premiums are fair, and in units of yield."""

    mean_yield: Floats
    variance: Floats
    beta: Floats
    critical_beta: Floats
    """Area cover helps a farm whose beta is above it. NaN if that cover never pays."""
    area_premium: Floats
    area_variance_removed: Floats
    """As measured on the farm's yields."""
    area_variance_predicted: Floats
    """From the beta alone, ``Var(indemnity) * (beta / critical_beta - 1)``."""
    individual_premium: Floats
    individual_variance_removed: Floats


def compare_covers(
    farm_yields: ArrayLike,
    area_yields: ArrayLike,
    area_coverage: float = 0.9,
    individual_coverage: float = 0.75,
) -> CoverComparison:
    """Each cover pays the shortfall of its yield below its coverage times that yield's mean.

    Years lie on the last axis. A farm's figures rest on the years in which both yields are known,
    and every moment divides by their number less one.
    """
    if not (area_coverage > 0 and individual_coverage > 0):
        raise InputError("A coverage must be above 0; write 0.9 for 90% of the mean yield.")
    farm, area = as_floats(farm_yields), as_floats(area_yields)
    known = np.isfinite(farm + area)
    farm, area = np.where(known, farm, np.nan), np.where(known, area, np.nan)

    def covariance(one: Floats, other: Floats) -> Floats:
        products = (one - known_mean(one)[..., None]) * (other - known_mean(other)[..., None])
        return ratio(np.nansum(products, axis=-1), np.maximum(known.sum(axis=-1) - 1, 0))

    def indemnity(index: Floats, coverage: float) -> Floats:
        return np.maximum(coverage * known_mean(index)[..., None] - index, 0)

    def removed(paid: Floats) -> Floats:
        return 0.0 - covariance(paid, paid) - 2 * covariance(farm, paid)

    by_area, by_farm = indemnity(area, area_coverage), indemnity(farm, individual_coverage)
    varies = covariance(area, area) > (1e-12 * known_mean(area)) ** 2
    beta = np.where(varies, ratio(covariance(farm, area), covariance(area, area)), np.nan)
    spread, with_area = covariance(by_area, by_area), covariance(area, by_area)
    return CoverComparison(
        mean_yield=known_mean(farm),
        variance=covariance(farm, farm),
        beta=beta,
        critical_beta=ratio(-spread, 2 * with_area),
        area_premium=known_mean(by_area),
        area_variance_removed=removed(by_area),
        area_variance_predicted=0.0 - spread - 2 * beta * with_area,
        individual_premium=known_mean(by_farm),
        individual_variance_removed=removed(by_farm),
    )
