"""Years beyond the record: all regions' indices from a factor Student-t copula.

A region's score is ``(loadings . factors + own * noise) / sqrt(chi2 / df)``, with one chi-square
draw for the whole year. Its index is that score's quantile of the region's margin.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from agriscale.arrays import Floats, known_mean, ratio

YEARS_IN_BLOCK = 1000  # with the two below, it fixes the random streams
_REGIONS_AT_ONCE = 512
_STREAM = 200

_VARIANCE_KEPT = 0.99
_GAP_FACTORS, _GAP_ROUNDS = 5, 10
_DEGREES = (3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)
_PAIRS = 1000
_BAD_YEARS = 0.2  # the share of each region's years whose ties to the others' are matched
_MOST_STRENGTH = 4.0
_TRIAL_REGIONS, _TRIAL_YEARS = 128, 4000
_TAIL = 0.15  # the share of a margin that is a generalised Pareto tail
_SHAPES = (-0.5, 0.5)
_NODES = 160
_LEVELS = (0.002, 1 - 1e-7)  # the range of probabilities over which margins are tabulated


@dataclass(frozen=True)
class Copula:
    loadings: Floats  # (region, factor)
    own: Floats  # (region,)
    degrees_of_freedom: float
    tail_shape: float
    quantiles: Floats  # (region, node), at evenly spaced values of asinh(score)
    first_node: float
    node_spacing: float

    def indices(self, seed: int, block: int, first: int) -> Floats:
        """One block of years for the regions from `first`, a multiple of the regions at once."""
        common = np.random.default_rng([seed, block, _STREAM])
        degrees, part = self.degrees_of_freedom, slice(first, first + _REGIONS_AT_ONCE)
        mixing = np.sqrt(degrees / common.chisquare(degrees, YEARS_IN_BLOCK))
        factors = common.standard_normal((self.loadings.shape[1], YEARS_IN_BLOCK))
        stream = np.random.default_rng([seed, block, _STREAM, first + 1])
        noise = stream.standard_normal((len(self.own[part]), YEARS_IN_BLOCK))
        score = (self.loadings[part] @ factors + self.own[part, None] * noise) * mixing
        place = np.clip((np.arcsinh(score) - self.first_node) / self.node_spacing, 0, _NODES - 1)
        node = np.minimum(place.astype(int), _NODES - 2)
        below, above = (np.take_along_axis(self.quantiles[part], node + n, axis=1) for n in (0, 1))
        return below + (place - node) * (above - below)


def fit_copula(index: Floats) -> Copula:
    """From an index by (region, year) that is high in bad years. NaN is missing."""
    index = index[:, np.isfinite(index).any(axis=0)]
    parts = [index[at : at + _REGIONS_AT_ONCE] for at in range(0, len(index), _REGIONS_AT_ONCE)]
    levels = np.vstack([_levels(part) for part in parts])
    loadings = _loadings(levels)
    degrees = _degrees_of_freedom(levels, loadings)
    loadings = _strengthened(loadings, _strength_in_bad_years(levels, loadings, degrees))

    first, last = np.arcsinh(special.stdtrit(degrees, _LEVELS))
    nodes = np.linspace(first, last, _NODES)
    above = special.stdtr(degrees, -np.sinh(nodes))
    shape = _tail_shape(parts)
    quantiles = np.vstack([_margins(part, above, shape) for part in parts])
    return Copula(
        loadings, _own(loadings), degrees, shape, quantiles, nodes[0], nodes[1] - nodes[0]
    )


def simulate_payouts(
    copula: Copula, lines: Floats, max_payout: float, exposure: Floats, seed: int, block: int
) -> Floats:
    """The book's payout in one block of years. `lines` holds slopes and intercepts."""
    total = np.zeros(YEARS_IN_BLOCK)
    for first in range(0, len(exposure), _REGIONS_AT_ONCE):
        part = slice(first, first + _REGIONS_AT_ONCE)
        line = lines[0, part, None] * copula.indices(seed, block, first) + lines[1, part, None]
        total += (exposure[part, None] * np.clip(line, 0.0, max_payout)).sum(axis=0)
    return total


def _levels(index: Floats) -> Floats:
    """Each value's rank among its region's, as a probability. Ties share theirs."""
    from scipy.stats import rankdata  # slow to import

    missing = np.isnan(index)
    ranks = rankdata(np.where(missing, np.inf, index), axis=1)
    return np.where(missing, np.nan, ranks / ((~missing).sum(axis=1, keepdims=True) + 1))


def _loadings(levels: Floats) -> Floats:
    """Principal components of the normal scores. Gaps are filled from the first few of them."""
    scores = special.ndtri(levels)
    scores -= known_mean(scores)[:, None]
    deviation = np.sqrt(known_mean(scores**2))[:, None]
    missing = np.isnan(scores)
    scores = np.nan_to_num(scores / np.where(deviation > 1e-9, deviation, np.inf))
    n_filling = min(_GAP_FACTORS, max(len(scores) // 10, 1))
    for _ in range(_GAP_ROUNDS if missing.any() else 0):
        leading = np.linalg.eigh(scores.T @ scores)[1][:, -n_filling:]
        scores[missing] = (scores @ leading @ leading.T)[missing]

    variances, years = (part[..., ::-1] for part in np.linalg.eigh(scores.T @ scores))
    n_factors = int((np.cumsum(variances) < _VARIANCE_KEPT * variances.sum()).sum()) + 1
    loadings = scores @ years[:, :n_factors] / np.sqrt(scores.shape[1])
    loadings *= np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)  # an eigenvector's sign is arbitrary
    return loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1.0)


def _degrees_of_freedom(levels: Floats, loadings: Floats) -> float:
    """The likeliest on a grid, by the bivariate copula densities of a fixed sample of pairs."""
    one, other = np.random.default_rng(0).integers(len(levels), size=(2, _PAIRS))
    rho = (loadings[one] * loadings[other]).sum(axis=1)
    # A pair that moves as one has no density, and a constant index has no ranks.
    varies = (loadings != 0).any(axis=1)
    usable = (one != other) & (abs(rho) < 0.98) & varies[one] & varies[other]
    if not usable.any():
        return _DEGREES[-1]
    pairs, rho = levels[np.array([one[usable], other[usable]])], rho[usable, None]
    distinct, place = np.unique(pairs, return_inverse=True)

    def log_likelihood(degrees: float) -> float:
        x, y = special.stdtrit(degrees, distinct)[place.reshape(pairs.shape)]
        distance = (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)
        halves = special.gammaln((degrees + np.arange(3)) / 2)
        joint = -(degrees + 2) / 2 * np.log1p(distance / degrees)
        apart = -(degrees + 1) / 2 * (np.log1p(x**2 / degrees) + np.log1p(y**2 / degrees))
        return float(np.nansum(halves @ [1, -2, 1] + joint - apart))

    return max(_DEGREES, key=log_likelihood)


def _own(loadings: Floats) -> Floats:
    return np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1), 0.0))


def _strengthened(loadings: Floats, strength: float) -> Floats:
    """With the first factor that many times stronger beside all the rest."""
    size = np.sqrt(1 + (strength**2 - 1) * loadings[:, :1] ** 2)
    return np.column_stack([strength * loadings[:, 0], loadings[:, 1:]]) / size


def _strength_in_bad_years(levels: Floats, loadings: Floats, degrees: float) -> float:
    """What the first factor needs for bad years to be as closely tied as they are in the record.

    A t copula ties good years as it ties bad ones. Droughts are wider than good seasons, so a fit
    to both would understate the capital.
    """
    regions = np.flatnonzero(loadings[:, 0] > 0)
    regions = regions[:: len(regions) // _TRIAL_REGIONS + 1]
    if len(regions) < 2:
        return 1.0
    stream = np.random.default_rng(0)
    factors = stream.standard_normal((loadings.shape[1], _TRIAL_YEARS))
    noise = stream.standard_normal((len(regions), _TRIAL_YEARS))
    mixing = np.sqrt(degrees / stream.chisquare(degrees, _TRIAL_YEARS))
    grid = np.linspace(1 - _BAD_YEARS, 1 - 1e-4, 32)

    target, low, high = _bad_year_correlation(levels[regions]), 1.0, _MOST_STRENGTH
    for _ in range(10):
        strength = np.sqrt(low * high)
        trial = _strengthened(loadings[regions], strength)
        score = (trial @ factors + _own(trial)[:, None] * noise) * mixing
        reached = _bad_year_correlation(np.interp(score, special.stdtrit(degrees, grid), grid))
        low, high = (strength, high) if reached < target else (low, strength)
    return low


def _bad_year_correlation(levels: Floats) -> float:
    """The mean over pairs of regions, of how far each year's level is into the bad years."""
    depth = np.maximum(levels - (1 - _BAD_YEARS), 0.0)
    depth -= known_mean(depth)[:, None]
    depth = ratio(depth, np.sqrt(known_mean(depth**2))[:, None])
    known, depth = 1.0 * np.isfinite(depth), np.nan_to_num(depth)
    correlations = ratio(depth @ depth.T, known @ known.T)
    return float(known_mean(correlations[np.triu_indices(len(levels), 1)]))


def _tails(index: Floats) -> tuple[Floats, Floats, Floats]:
    """The index from the top down, the threshold of its tail, and the excesses over that."""
    falling = -np.sort(-index, axis=1)
    n_above = np.round(_TAIL * np.isfinite(index).sum(axis=1, keepdims=True)).astype(int)
    threshold = np.take_along_axis(falling, n_above, axis=1)
    in_tail = np.arange(index.shape[1]) < n_above
    return falling, threshold, np.where(in_tail, falling - threshold, np.nan)


def _tail_shape(parts: list[Floats]) -> float:
    """One shape for the book, since a region's few tail years cannot fix one: by L-moments."""
    ratios = []
    for index in parts:
        excess = _tails(index)[2]
        count = np.isfinite(excess).sum(axis=1, keepdims=True)
        usable = (count[:, 0] > 2) & (known_mean(excess) > 0)
        weight = 1 - 2 * np.arange(index.shape[1]) / (count[usable] - 1)
        ratios.append(known_mean(weight * excess[usable]) / known_mean(excess[usable]))
    spread = np.concatenate(ratios)
    if not spread.any():
        return 0.0
    return float(np.clip(2 - 1 / spread.mean(), *_SHAPES))


def _margins(index: Floats, above: Floats, shape: float) -> Floats:
    """Each region's index at these chances of being exceeded: its record, then a fitted tail."""
    falling, threshold, excess = _tails(index)
    n_years = np.isfinite(index).sum(axis=1, keepdims=True)
    place = np.clip(above * n_years - 0.5, 0, n_years - 1)
    higher, lower = (
        np.take_along_axis(falling, rounded(place).astype(int), axis=1)
        for rounded in (np.floor, np.ceil)
    )
    body = higher + (place % 1) * (lower - higher)

    n_above = np.isfinite(excess).sum(axis=1, keepdims=True)
    tail = (n_above + 0.5) / n_years
    # The threshold's own year is half in the tail, at no excess. So the mean is that of the record.
    mean_excess = np.nansum(excess, axis=1, keepdims=True) / (n_above + 0.5)
    beyond = mean_excess * (1 - shape) * special.boxcox(np.maximum(tail / above, 1.0), shape)
    return np.where(above < tail, threshold + beyond, body)
