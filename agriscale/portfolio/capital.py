"""The book's yearly payout, the capital that it needs, and each region's Euler share."""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats, Mask, ratio
from agriscale.compiled import compiled
from agriscale.risk import tail_weights

MIN_COVERAGE = 0.9  # the share of exposure that needs an index for a year to count
MIN_COUNTED_YEARS = 10


@dataclass(frozen=True)
class Capital:
    """Capital in money, and how it falls on the regions.

    A region's share per unit of exposure is ``per_payout . I + for_gaps``: linear in its own
    payouts, which lets a contract be solved again against its share.
    """

    total: float
    portfolio_payout: Floats  # (year,); NaN in a year that does not count
    per_payout: Floats  # (year,)
    for_gaps: Floats  # (region,)
    share: Floats  # (region,), per unit of exposure; NaN outside the book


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
    excess = np.zeros(len(weights))
    if probability.any():
        excess = tail_weights(rate, tail, probability) - probability / probability.sum()
    elif insured > 0:
        excess[:] = np.nan
    per_payout = excess * np.where(counts, 1 + ratio(idle, indexed), 0.0)
    per_gap = excess * np.where(counts, rate, 0.0)
    own, for_gaps = weigh_payouts(index, slope, intercept, max_payout, per_payout, per_gap)
    covered = (slope != 0) | (intercept != 0)
    return Capital(
        total=float(insured * per_gap.sum()),
        portfolio_payout=insured * rate,
        per_payout=per_payout,
        for_gaps=for_gaps,
        share=np.where(covered, own + for_gaps, 0.0),
    )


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
