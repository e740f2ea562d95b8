"""Solving and pricing the whole book again on resampled years."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.engine.draws import draw_years
from agriscale.pipelines.reprice.design import Design
from agriscale.portfolio.joint.design import price_book

_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True)
class Replicates:
    """Arrays with a row for each replicate."""

    draws: Ints
    slope: Floats
    intercept: Floats
    premium: Floats
    capital: Floats
    converged: np.ndarray


def resample(replicates: range, design: Design, seed: int) -> Replicates:
    available = np.isfinite(design.fit.book.index).any(axis=0)
    draws = np.array([draw_years(seed, replicate, available) for replicate in replicates])
    guess = design.separate.slope
    books = [price_book(design.pricer, design.rules, counts, guess) for counts in draws]
    return Replicates(
        draws=draws,
        slope=np.array([book.slope for book in books]),
        intercept=np.array([book.intercept for book in books]),
        premium=np.array([book.premium for book in books]),
        capital=np.array([book.capital.total for book in books]),
        converged=np.array([book.joint is None or book.joint.converged for book in books]),
    )


def join(batches: Iterable[Replicates], total: int) -> Replicates:
    """Copy batches into place as they come, so that none is held twice."""
    arrays: dict[str, np.ndarray] = {}
    done = 0
    for batch in batches:
        for field in fields(batch):
            rows = getattr(batch, field.name)
            if field.name not in arrays:
                arrays[field.name] = np.empty((total, *rows.shape[1:]), rows.dtype)
            arrays[field.name][done : done + len(rows)] = rows
        done += len(batch.capital)
    return Replicates(**arrays)


def interval(draws: Floats, level: float) -> Floats:
    """The low and high end of a percentile interval for each column, over its known values."""
    ends = np.full((2, draws.shape[1]), np.nan)
    for start in range(0, draws.shape[1] if len(draws) else 0, _COLUMNS_AT_ONCE):
        ordered = np.sort(draws[:, start : start + _COLUMNS_AT_ONCE], axis=0)
        last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
        position = np.outer([(1 - level) / 2, (1 + level) / 2], last)
        below, above = (
            np.take_along_axis(ordered, rounded(position).astype(int), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        ends[:, start : start + len(last)] = np.minimum(
            below + (above - below) * (position % 1), above
        )
    return ends
