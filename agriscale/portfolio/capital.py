"""The book's yearly payout, the capital that it needs, and each region's share of it."""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Mask, ratio
from agriscale.compiled import compiled
from agriscale.contracts.terms import payout
from agriscale.risk import cvar, tail_weights

MIN_COVERAGE = 0.9  # the share of exposure that needs an index for a year to count
MIN_COUNTED_YEARS = 10
_REGIONS_AT_ONCE = 4096


@dataclass(frozen=True)
class Capital:
    """Capital in money, and how it falls on the regions.

    A region's share per unit of exposure is ``scale * (per_payout . I + per_cvar * CVaR(I) +
    fixed)``. Only its own payouts enter, which lets a contract be solved again against its share.
    """

    total: float
    portfolio_payout: Floats  # (year,); NaN in a year that does not count
    per_payout: Floats  # (year,)
    fixed: Floats  # (region,)
    share: Floats  # (region,), per unit of exposure; NaN outside the book
    tail_weights: Floats  # (year,): each year's weight in CVaR(S)
    stand_in: Floats  # (year,): payouts' multiple, for regions with neither an index nor cover
    per_cvar: float = 0.0
    scale: float = 1.0


def counted_years(has_index: Mask, exposure: Floats) -> Mask:
    indexed = (exposure[:, None] * has_index).sum(axis=0)
    return _counts(indexed, exposure.sum())


def allocate_capital(
    index: Floats,
    slope: Floats,
    intercept: Floats,
    max_payout: float,
    exposure: Floats,
    weights: Floats,
    tail: float,
) -> Capital:
    """``CVaR(S) - E[S]`` with its Euler shares. A region whose slope is NaN is not in the book.

    Where a region has no index it is taken to pay at the year's average rate. That amount is
    charged to the region itself if it has cover, and otherwise to those who set the rate.
    """
    paid, indexed, idle = _sum_by_year(index, slope, intercept, max_payout, exposure)
    insured = exposure[np.isfinite(slope)].sum()
    counts = _counts(indexed, insured)
    rate = np.where(counts, ratio(paid, indexed), np.nan)
    probability = weights * counts
    excess, in_tail = np.zeros((2, len(weights)))
    if probability.any():
        in_tail = tail_weights(rate, tail, probability)
        excess = in_tail - probability / probability.sum()
    elif insured > 0:
        excess[:] = np.nan
    stand_in = np.where(counts, 1 + ratio(idle, indexed), 0.0)
    per_payout = excess * stand_in
    per_gap = excess * np.where(counts, rate, 0.0)
    own, for_gaps = weigh_payouts(index, slope, intercept, max_payout, per_payout, per_gap)
    covered = (slope != 0) | (intercept != 0)
    return Capital(
        total=float(insured * per_gap.sum()),
        portfolio_payout=insured * rate,
        per_payout=per_payout,
        fixed=for_gaps,
        share=np.where(covered, own + for_gaps, 0.0),
        tail_weights=in_tail,
        stand_in=stand_in,
    )


def above_premium_cap(capital: Capital, most_premium: float) -> Capital:
    """``max(0, CVaR(S) - most_premium)``, with the Euler shares scaled to it."""
    if not capital.total > 0 and not capital.tail_weights.any():
        return capital
    total = max(tail_payout(capital) - most_premium, 0.0)
    scale = total / capital.total if capital.total > 0 else 0.0
    return replace(capital, total=total, share=scale * capital.share + 0.0, scale=scale)


def by_own_cvar(capital: Capital, own_cvar: Floats, exposure: Floats) -> Capital:
    """The same capital, shared in proportion to each region's own CVaR of payout."""
    whole = np.nansum(exposure * own_cvar)
    scale = capital.total / whole if whole > 0 else 0.0
    return replace(
        capital,
        share=scale * own_cvar,
        per_payout=np.zeros(len(capital.per_payout)),
        fixed=0 * own_cvar,
        per_cvar=1.0,
        scale=scale,
    )


def by_given_shares(capital: Capital, per_exposure: Floats) -> Capital:
    """The same capital, shared as `given_per_exposure` says."""
    return replace(
        capital,
        share=capital.total * per_exposure,
        per_payout=np.zeros(len(capital.per_payout)),
        fixed=per_exposure,
        scale=capital.total,
    )


def given_per_exposure(given: Floats, exposure: Floats, in_book: Mask) -> Floats:
    """Given shares, made to add up to 1 over the book, for each unit of a region's exposure.

    Should only regions with a share of 0 be left in the book, they share by exposure.
    """
    given = np.where(in_book, given, np.nan)
    if not np.nansum(given) > 0:
        given = np.where(in_book, exposure, np.nan)
    return np.where(given == 0, 0.0, ratio(given, np.nansum(given) * exposure))


def tail_payout(capital: Capital) -> float:
    """``CVaR(S)``."""
    return float((capital.tail_weights * np.nan_to_num(capital.portfolio_payout)).sum())


def payout_cvar(
    index: Floats, slope: Floats, intercept: Floats, max_payout: float, weights: Floats, tail: float
) -> Floats:
    """Each region's own ``CVaR(I)``, over its years with an index."""
    result = np.full(len(slope), np.nan)
    for start in range(0, len(slope), _REGIONS_AT_ONCE):
        part = slice(start, start + _REGIONS_AT_ONCE)
        paid = payout(index[part], slope[part], intercept[part], max_payout)
        likelihood = np.isfinite(paid) * weights
        rows = likelihood.any(axis=1)
        result[part][rows] = cvar(paid[rows], tail, likelihood[rows])
    return result


def expected_payout(
    index: Floats, slope: Floats, intercept: Floats, max_payout: float, weights: Floats
) -> Floats:
    """``E[I]`` over each region's years with an index."""
    paid, missing = weigh_payouts(index, slope, intercept, max_payout, weights, weights)
    return ratio(paid, weights.sum() - missing)


@compiled
def weigh_payouts(
    index: Floats,
    slope: Floats,
    intercept: Floats,
    max_payout: float,
    per_payout: Floats,
    per_gap: Floats,
) -> tuple[Floats, Floats]:
    """For each region: ``per_payout . I``, and the sum of `per_gap` over years with no index."""
    weighed, gaps = np.full(len(slope), np.nan), np.full(len(slope), np.nan)
    years = np.flatnonzero((per_payout != 0) | (per_gap != 0))
    for region in range(len(slope)):
        if np.isnan(slope[region]):
            continue
        total = missing = 0.0
        for year in years:
            line = slope[region] * index[region, year] + intercept[region]
            if np.isnan(line):
                missing += per_gap[year]
            else:
                total += per_payout[year] * min(max(line, 0.0), max_payout)
        weighed[region], gaps[region] = total, missing
    return weighed, gaps


@compiled
def _sum_by_year(
    index: Floats, slope: Floats, intercept: Floats, max_payout: float, exposure: Floats
) -> tuple[Floats, Floats, Floats]:
    """Money paid, exposure with an index, and exposure with neither an index nor cover."""
    n_years = index.shape[1]
    paid, indexed, idle = np.zeros(n_years), np.zeros(n_years), np.zeros(n_years)
    for region in range(len(slope)):
        a, b, size = slope[region], intercept[region], exposure[region]
        if np.isnan(a):
            continue
        size_if_idle = size if a == 0 and b == 0 else 0.0
        for year in range(n_years):
            line = a * index[region, year] + b
            known = line == line
            paid[year] += size * min(max(line, 0.0), max_payout) if known else 0.0
            indexed[year] += size if known else 0.0
            idle[year] += 0.0 if known else size_if_idle
    return paid, indexed, idle


def _counts(indexed: Floats, insured: float) -> Mask:
    return (indexed > 0) & (indexed >= MIN_COVERAGE * insured * (1 - 1e-12))
