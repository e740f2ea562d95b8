"""How often a book's yearly payout reaches a size, from a record of whole years."""

import numpy as np
from scipy import special

from agriscale.arrays import Floats

RETURN_PERIODS = (2, 5, 10, 20, 25, 50, 100, 200, 250, 500, 1000)
_MOST_POINTS = 250


def exceedance_curve(payouts: Floats) -> tuple[Floats, Floats]:
    """Payouts from the greatest down, and the share of years that pay at least as much.

    Missing years are left out, years of no payout count, and a long record is thinned.
    """
    rising = np.sort(payouts[np.isfinite(payouts)])
    n_years, ranks = len(rising), np.arange(1, len(rising) + 1)
    if n_years > _MOST_POINTS:
        ranks = np.unique(np.geomspace(1, n_years, _MOST_POINTS).round().astype(int))
    sizes = np.unique(rising[n_years - ranks])[::-1]
    return sizes, (n_years - np.searchsorted(rising, sizes)) / max(n_years, 1)


def return_period_payouts(payouts: Floats, periods: Floats) -> Floats:
    """The payout that is reached once in each period; NaN for one longer than the record."""
    falling = np.sort(payouts[np.isfinite(payouts)])[::-1]
    within = periods <= len(falling)
    result = np.full(len(periods), np.nan)
    result[within] = falling[_rank(len(falling), periods[within]) - 1]
    return result


def range_in_short_records(
    simulated: Floats, periods: Floats, n_years: int, level: float
) -> Floats:
    """Where `return_period_payouts` falls, with probability `level`, in `n_years` simulated years.

    The share of outcomes above the k-th greatest of n years is Beta(k, n - k + 1).
    """
    ends, within = np.full((2, len(periods)), np.nan), periods <= n_years
    rank = _rank(n_years, periods[within])
    above = special.betaincinv(rank, n_years - rank + 1, [[(1 + level) / 2], [(1 - level) / 2]])
    ends[:, within] = np.quantile(simulated, 1 - above)
    return ends


def _rank(n_years: int, periods: Floats) -> np.ndarray:
    return np.ceil(n_years / periods).astype(int)
