"""Future years of a book of drought puts, with reference yields that roll forward.

A district's yields are in units of its reference yield of today.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from agriscale.arrays import Floats, Ints, Mask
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
        rows = slice(first, first + _DISTRICTS_AT_ONCE)
        paths = _Paths(book, rows, dependence, stream)
        for year, (dryness, harvest) in enumerate(factors):
            flows[:, :, year] += paths.advance(dryness, harvest)
    return flows


class _Paths:
    """Some districts on one block of paths. Arrays are (district, path).

    They are updated in place: Dask's workers hand freed memory back to the system, and fetching it
    again for each temporary would take longer than the arithmetic.
    """

    def __init__(
        self, book: Book, rows: slice, dependence: Dependence, stream: np.random.Generator
    ) -> None:
        own = {name: array[rows] for name, array in vars(book).items() if name != "levels"}
        self.book, self.dependence, self.stream = replace(book, **own), dependence, stream
        (n_districts, self.window), recent = self.book.recent.shape, self.book.recent
        shape = (n_districts, PATHS_PER_BLOCK)
        self.threshold = ndtri(self.book.drought_probability)[:, None]
        self.premium_rises = np.diff(self.book.fair_premium, append=0)
        self.premium_rows = len(REFERENCES) * np.arange(n_districts)[:, None]
        # Each district and path has a ring of its last non-drought yields.
        self.ring = np.repeat(recent, PATHS_PER_BLOCK, axis=0).ravel()
        self.ring_starts = self.window * np.arange(np.prod(shape)).reshape(shape)
        self.oldest, self.places = np.zeros((2, *shape), np.int64)
        self.reference, self.latent, self.score, self.spare = np.zeros((4, *shape))
        self.reference += recent.mean(axis=1)[:, None]

    def advance(self, dryness: Floats, harvest: Floats) -> Floats:
        """One year, given its common factors: the premiums and the claims of each path."""
        premiums = self._premiums()
        for scores, factor, correlation in (
            (self.latent, dryness, self.dependence.drought_correlation),
            (self.score, harvest, self.dependence.yield_correlation),
        ):
            self.stream.standard_normal(out=scores)
            scores *= np.sqrt(1 - correlation)
            scores += np.sqrt(correlation) * factor
        normal = self.latent >= self.threshold
        claims = self._claims(np.flatnonzero(~normal))
        self._roll(normal)
        return np.array([premiums, claims])

    def _premiums(self) -> Floats:
        """By interpolation in the table. Past its end, the line goes on."""
        position = np.divide(self.reference, REFERENCES[1], out=self.latent)
        self.places[...] = position
        np.minimum(self.places, len(REFERENCES) - 2, out=self.places)
        position -= self.places
        self.places += self.premium_rows
        position *= self.premium_rises.take(self.places, out=self.spare, mode="clip")
        position += self.book.fair_premium.take(self.places, out=self.spare, mode="clip")
        return position.sum(axis=0)

    def _claims(self, struck: Ints) -> Floats:
        book, link = self.book, self.dependence.severity_link
        district, path = np.divmod(struck, PATHS_PER_BLOCK)
        among_droughts = ndtr(self.latent.take(struck)) / book.drought_probability[district]
        score = link * ndtri(np.clip(among_droughts, 1e-12, 1 - 1e-12))
        score += np.sqrt(1 - link**2) * self.score.take(struck)
        position = np.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 2)
        cell = position.astype(np.int64)
        below, above = book.drought_yields[district, cell], book.drought_yields[district, cell + 1]
        left, reference = below + (position - cell) * (above - below), self.reference.take(struck)
        paid = sum(
            value[district] * np.maximum(level * reference - left, 0)
            for level, value in zip(book.levels, book.value.T, strict=True)
        )
        return np.bincount(path, paid, PATHS_PER_BLOCK).astype(float)

    def _roll(self, normal: Mask) -> None:
        """In a non-drought year, the new yield takes the place of the oldest in the reference."""
        change = self.score
        change *= self.book.normal_sd[:, None]
        change += self.book.normal_mean[:, None]
        np.maximum(change, 0, out=change)
        np.add(self.ring_starts, self.oldest, out=self.places)
        kept = self.ring.take(self.places, out=self.spare, mode="clip")
        change -= kept
        change *= normal
        kept += change
        self.ring[self.places] = kept
        change /= self.window
        self.reference += change
        self.oldest += normal
        self.oldest *= self.oldest < self.window
