"""Future years of a book of drought puts, with reference yields that roll forward.

A district's yields are in units of its reference yield of today.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from agriscale.arrays import Floats, Ints
from agriscale.portfolio.drought_dependence import Dependence

# Random streams are keyed by these two units, so changing either changes every result.
PATHS_PER_BLOCK = 250
_DISTRICTS_AT_ONCE = 128
_STREAM = 0x7275696E  # apart from the bootstrap's streams

SCORES = np.linspace(-6, 6, 385)
PROBABILITIES = ndtr(SCORES)
REFERENCES = np.arange(3 * 256 + 1) / 256


@dataclass(frozen=True)
class Book:
    """Arrays with a row for each district."""

    levels: Floats
    value: Floats
    """(district, level): the area insured times the price times today's reference yield."""
    drought_probability: Floats
    drought_yields: Floats
    """The quantiles at `PROBABILITIES`."""
    normal_mean: Floats
    normal_sd: Floats
    recent: Floats
    """The non-drought yields in today's reference, oldest first."""
    fair_premium: Floats
    """In money, if the reference yield were each of `REFERENCES`."""


def simulate(blocks: range, book: Book, dependence: Dependence, n_years: int, seed: int) -> Floats:
    """The book's fair premiums and its claims, (2, path, year), for some blocks of paths.

    A path depends on the seed and its number alone, and its first years not on the horizon.
    """
    return np.concatenate([_block(n, book, dependence, n_years, seed) for n in blocks], axis=1)


def _block(block: int, book: Book, dependence: Dependence, n_years: int, seed: int) -> Floats:
    factors = np.random.default_rng([seed, _STREAM, block, 0]).standard_normal(
        (n_years, 2, PATHS_PER_BLOCK)
    )
    kept = dependence.persistence
    for year in range(1, n_years):
        factors[year, 0] = kept * factors[year - 1, 0] + np.sqrt(1 - kept**2) * factors[year, 0]
    flows = np.zeros((2, PATHS_PER_BLOCK, n_years))
    for number, first in enumerate(range(0, len(book.value), _DISTRICTS_AT_ONCE), 1):
        stream = np.random.default_rng([seed, _STREAM, block, number])
        flows += _flows(book, slice(first, first + _DISTRICTS_AT_ONCE), dependence, factors, stream)
    return flows


def _flows(
    book: Book, rows: slice, dependence: Dependence, factors: Floats, stream: np.random.Generator
) -> Floats:
    probability, value = book.drought_probability[rows], book.value[rows]
    shape, (_, window) = (len(value), PATHS_PER_BLOCK), book.recent.shape
    districts, threshold = np.arange(len(value))[:, None], ndtri(probability)[:, None]
    # Each district and path has a ring of its last non-drought yields.
    ring = np.repeat(book.recent[rows], PATHS_PER_BLOCK, axis=0).ravel()
    starts, oldest = window * np.arange(np.prod(shape)).reshape(shape), np.zeros(shape, np.int64)
    reference = np.repeat(book.recent[rows].mean(axis=1)[:, None], PATHS_PER_BLOCK, axis=1)

    def with_noise(factor: Floats, correlation: float) -> Floats:
        noise = stream.standard_normal(shape)
        return np.sqrt(correlation) * factor + np.sqrt(1 - correlation) * noise

    flows, link = np.empty((2, PATHS_PER_BLOCK, len(factors))), dependence.severity_link
    for year, (dryness, harvest) in enumerate(factors):
        premiums = _look_up(book.fair_premium[rows], districts, REFERENCES, reference)
        latent = with_noise(dryness, dependence.drought_correlation)
        score = with_noise(harvest, dependence.yield_correlation)
        normal = latent >= threshold
        struck = np.flatnonzero(~normal)
        district, path = np.divmod(struck, PATHS_PER_BLOCK)

        depth = ndtri(np.clip(ndtr(latent.take(struck)) / probability[district], 1e-12, 1 - 1e-12))
        mixed = np.clip(link * depth + np.sqrt(1 - link**2) * score.take(struck), *SCORES[[0, -1]])
        left = _look_up(book.drought_yields[rows], district, SCORES, mixed)
        short = np.maximum(book.levels * reference.take(struck)[:, None] - left[:, None], 0)
        claims = np.einsum("cl,cl->c", short, value[district])
        flows[:, :, year] = premiums.sum(axis=0), np.bincount(path, claims, PATHS_PER_BLOCK)

        grown = np.maximum(book.normal_mean[rows, None] + book.normal_sd[rows, None] * score, 0)
        leaving = ring.take(slots := starts + oldest)
        change = (grown - leaving) * normal
        ring[slots] = leaving + change
        reference += change / window
        oldest += normal
        oldest *= oldest < window
    return flows


def _look_up(table: Floats, rows: Ints, grid: Floats, at: Floats) -> Floats:
    """Interpolate in the rows of a table on an even grid. Past its end, the line goes on."""
    position = (at - grid[0]) / (grid[1] - grid[0])
    cell = np.minimum(position.astype(np.int64), len(grid) - 2)
    position -= cell
    cell += rows * len(grid)
    left = table.take(cell)
    return left + position * (table.take(cell + 1) - left)
