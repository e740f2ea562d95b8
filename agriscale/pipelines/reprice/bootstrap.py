"""Solving and pricing the whole book again on resampled years, in batches that are kept."""

from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from agriscale.arrays import Floats, Ints
from agriscale.data.large_arrays import LargeArrays, checksum
from agriscale.engine.cluster import Engine
from agriscale.engine.draws import batches, draw_years
from agriscale.engine.events import log_event
from agriscale.errors import InputError, RunError
from agriscale.pipelines.reprice.design import Design
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.work import Work
from agriscale.portfolio.intervals import interval_with_errors
from agriscale.portfolio.joint.design import price_book

BY_REGION = {"boot_slope": "slope", "boot_intercept": "intercept", "boot_premium": "premium"}


@dataclass(frozen=True)
class Replicates:
    """What is said of the whole book: arrays with a row for each replicate."""

    draws: Ints
    total_premium: Floats
    capital: Floats
    unsolved: Ints  # regions of the book that have no contract
    converged: np.ndarray


@dataclass(frozen=True)
class _Batch:
    replicates: Replicates
    by_region: dict[str, Floats] | None  # None once they are in the store


class Bootstrap:
    """Submits on creation the batches that no earlier try finished."""

    def __init__(
        self, engine: Engine, job: RepriceJob, n_regions: int, designing: Any, work: Work
    ) -> None:
        settings, self._engine, self._level = job.bootstrap, engine, job.bootstrap.level
        self._batches = batches(settings.replicates, n_regions, settings.replicates_per_task)
        sizes = {"replicate": settings.replicates, "region": n_regions}
        self.arrays = LargeArrays.create(
            work.store, work.blocks, list(BY_REGION), sizes, len(self._batches[0])
        )
        names = work.blocks.names()
        kept = [batch for batch in self._batches if _name(batch) in names]
        checked = zip(kept, self.arrays.map(engine, "resuming", _kept, kept), strict=True)
        self._done = {batch: replicates for batch, replicates in checked if replicates}
        if count := sum(map(len, self._done)):
            message = f"{count:,} of {settings.replicates:,} replicates are kept from before."
            log_event("kept", message, show=True, replicates=count)
        self._missing = [batch for batch in self._batches if batch not in self._done]
        shared = (designing, job.seed, settings.block_years, self.arrays.for_workers())
        self._futures = [engine.submit(_resample, batch, *shared) for batch in self._missing]

    def collect(self) -> Replicates:
        finished = self._engine.collect("bootstrap", self._futures)
        for rows, batch in zip(self._missing, finished, strict=True):
            if batch.by_region is not None:
                _keep(rows, batch, self.arrays)
            self._done[rows] = batch.replicates
        parts = [self._done[rows] for rows in self._batches]
        return Replicates(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Replicates))
        )

    def premium_intervals(self) -> Floats:
        """Both ends and their errors, by region."""
        columns = self.arrays.column_blocks()
        return np.hstack(
            list(self.arrays.map(self._engine, "intervals", _intervals, columns, self._level))
        )


def _resample(
    rows: range, design: Design, seed: int, block_years: int, arrays: LargeArrays
) -> _Batch:
    book, guess = design.fit.book, design.separate.slope
    available = np.isfinite(book.index).any(axis=0)
    draws = np.array([draw_years(seed, replicate, available, block_years) for replicate in rows])
    priced = [price_book(design.pricer, design.rules, counts, guess) for counts in draws]
    by_region = {
        name: np.array([getattr(p, part) for p in priced]) for name, part in BY_REGION.items()
    }
    capital = np.array([each.capital.total for each in priced])
    replicates = Replicates(
        draws=draws,
        total_premium=np.array([np.nansum(p.premium * book.exposure) for p in priced])
        + 0 * capital,
        capital=capital,
        unsolved=(np.isnan(by_region["boot_premium"]) & np.isfinite(book.exposure)).sum(axis=1),
        converged=np.array([each.joint is None or each.joint.converged for each in priced]),
    )
    batch = _Batch(replicates, by_region)
    with suppress(InputError, RunError):  # then the client tries, and says why if it cannot either
        if arrays.is_reachable():
            _keep(rows, batch, arrays)
            return replace(batch, by_region=None)
    return batch


def _keep(rows: range, batch: _Batch, arrays: LargeArrays) -> None:
    assert batch.by_region is not None
    arrays.write(rows, batch.by_region)
    sums = checksum(list(batch.by_region.values()))
    arrays.blocks.save(_name(rows), {"replicates": batch.replicates, "checksum": sums})


def _kept(rows: range, arrays: LargeArrays) -> Replicates | bool:
    """False unless the store holds just what was written: a crash may have lost a chunk."""
    block = arrays.blocks.load(_name(rows))
    with suppress(RuntimeError, ValueError):  # what a damaged chunk raises
        if block and block["checksum"] == checksum([arrays.read(name, rows) for name in BY_REGION]):
            return Replicates(**block["replicates"])
    return False


def _intervals(columns: range, arrays: LargeArrays, level: float) -> Floats:
    return interval_with_errors(arrays.read("boot_premium", columns=columns), level)


def _name(rows: range) -> str:
    return f"replicates-{rows.start}-{rows.stop}"
