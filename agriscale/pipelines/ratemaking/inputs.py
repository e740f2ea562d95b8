"""A ratemaking job's inputs: read them, and lay them out as a record that can be rated."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from agriscale.actuarial.experience import detrended
from agriscale.arrays import Floats, Ints, Mask, last_known, ratio
from agriscale.data.experience import read_auxiliary, read_experience, read_quotes
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, did_you_mean, which
from agriscale.pipelines.ratemaking.settings import RatemakingJob

BOOK = "(all regions)"
FEWEST_YEARS = 10  # for premium principles and the market


@dataclass(frozen=True)
class Record:
    """Tables are (region, year), and NaN in a year without experience."""

    regions: np.ndarray
    years: Ints
    loss_cost: Floats
    exposure: Floats
    a: Floats
    b: Floats

    @property
    def count(self) -> Ints:
        return np.isfinite(self.loss_cost).sum(axis=1)

    @property
    def latest_exposure(self) -> Floats:
        return last_known(self.exposure)

    @property
    def book_exposure(self) -> Floats:
        return np.nansum(self.exposure, axis=0)

    @property
    def book_loss_cost(self) -> Floats:
        return ratio(np.nansum(self.loss_cost * self.exposure, axis=0), self.book_exposure)

    def during(self, years: Mask) -> "Record":
        loss_cost, exposure = self.loss_cost[:, years], self.exposure[:, years]
        return replace(self, years=self.years[years], loss_cost=loss_cost, exposure=exposure)

    def restated(self, detrend: str) -> tuple["Record", Floats]:
        """The record as it is rated, and each region's yearly growth that was taken out."""
        if detrend == "none":
            return self, np.zeros(len(self.regions))
        together = detrend == "book"
        weights = self.exposure if together else 1.0
        loss_cost, growth = detrended(self.loss_cost, self.years, weights, together=together)
        return replace(self, loss_cost=loss_cost), growth

    def position(self, region: object, key: str) -> int:
        keys = [id_key(each) for each in self.regions]
        if id_key(str(region)) not in keys:
            raise InputError(
                f"{key} names {region!r}, which is no region of the experience."
                f"{did_you_mean(str(region), self.regions)} Correct it."
            )
        return keys.index(id_key(str(region)))

    def series(self, region: object | None) -> tuple[Floats, Floats]:
        """The loss cost and the exposure by year of one region, or of the book."""
        if region is None:
            return self.book_loss_cost, self.book_exposure
        row = self.position(region, "principles.region")
        return self.loss_cost[row], self.exposure[row]


def read_inputs(
    job: RatemakingJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None = None
) -> xr.Dataset:
    panel = read_experience(job.experience, notes)
    if job.auxiliary:
        panel["auxiliary"] = read_auxiliary(job.auxiliary, panel.year.values, notes)
    return panel.assign(read_quotes(job.quotes, notes).data_vars) if job.quotes else panel


def describe_inputs(job: RatemakingJob, panel: xr.Dataset, notes: Notes) -> None:
    checked_record(job, panel, notes)


def checked_record(job: RatemakingJob, panel: xr.Dataset, notes: Notes) -> Record:
    a, b = (panel[n].values if n in panel else np.ones(panel.sizes["region"]) for n in "ab")
    tables = panel["loss_cost"].values, panel["exposure"].values
    record = Record(panel.region.values, panel.year.values, *tables, a, b)
    if record.count.max() < 2:
        raise InputError(
            "No region has two years of experience, so the variance within regions cannot be "
            "estimated. Give more years, and check experience.year."
        )
    if len(single := record.regions[record.count == 1]):
        notes.say(f"One year only, which counts at its weight: {which(single)}.")
    if len(empty := record.regions[record.count == 0]):
        notes.warn(f"No year of experience, so rated at the collective rate: {which(empty)}.")
    book = record.book_loss_cost
    if len(book) >= FEWEST_YEARS and book[-1] < 0.5 * book[:-1].min():
        notes.warn(
            f"The loss cost of {record.years[-1]} is under half that of any other year. If its "
            "claims are not all in, it lowers every rate: end experience.years before it."
        )
    diagnosed(job, record)
    _check_backtest(job, record)
    if job.principles:
        _check_principles(job, record, panel)
    if job.market and len(book) < FEWEST_YEARS:
        raise InputError(f"[market] needs {FEWEST_YEARS} years of experience. Remove the table.")
    return record


def diagnosed(job: RatemakingJob, record: Record) -> list[int]:
    """The regions whose trends are tested and whose distributions are ranked."""
    wanted = job.diagnostics.regions
    if isinstance(wanted, list):
        return list(dict.fromkeys(record.position(each, "diagnostics.regions") for each in wanted))
    largest = np.argsort(-np.nansum(record.exposure, axis=1), kind="stable")
    return largest[: wanted if isinstance(wanted, int) else None].tolist()


def _check_backtest(job: RatemakingJob, record: Record) -> None:
    if job.backtest is None:
        return
    training = record.years <= job.backtest.last_training_year
    before, after = record.during(training).count, record.during(~training).count
    if before.max() < 2 or not (before * after).any():
        raise InputError(
            f"backtest.last_training_year = {job.backtest.last_training_year} leaves under two "
            f"years to train on, or no region to test. The experience runs from "
            f"{record.years[0]} to {record.years[-1]}; take a year inside it."
        )


def _check_principles(job: RatemakingJob, record: Record, panel: xr.Dataset) -> None:
    assert job.principles is not None
    loss_cost = record.series(job.principles.region)[0]
    known = np.isfinite(loss_cost)
    if known.sum() < FEWEST_YEARS or not np.ptp(loss_cost[known]):
        raise InputError(
            f"[principles] needs {FEWEST_YEARS} years of loss costs that vary, and there are "
            f"{known.sum()} years. Name another principles.region, or remove the table."
        )
    if job.auxiliary is None:
        return
    for name, values in zip(job.auxiliary.variables, panel["auxiliary"].values.T, strict=True):
        if len(lacking := record.years[known & np.isnan(values)]):
            raise InputError(
                f"The auxiliary variable {name!r} is missing in {which(lacking, 'year')}. Fill "
                "them in, or narrow experience.years."
            )
        if not np.ptp(values[known]):
            raise InputError(f"The auxiliary variable {name!r} never varies. Leave it out.")
