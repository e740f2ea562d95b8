"""A panel as plain arrays, and the loss, index and exposure that given years of it yield."""

from dataclasses import dataclass, replace

import numpy as np

from agriscale.arrays import Floats, Ints, Mask
from agriscale.index.formula import Formula, fit_formula
from agriscale.index.trend import fit_trend, latest_trend, signed_loss
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.portfolio.pricing import Book


@dataclass(frozen=True)
class Study:
    """What tasks work from. Tables are (region, year), and `weather` has a feature axis too.

    With [scenarios], `outcome` is the loss, the one feature is the index and `size` the exposure.
    Otherwise they are the yields, the weather and the latest area.
    """

    job: RepriceJob
    regions: np.ndarray
    years: Ints
    outcome: Floats
    weather: Floats
    features: list[str]
    size: Floats | None

    @property
    def has_weather(self) -> Mask:
        return np.isfinite(self.weather).all(axis=-1)

    def reasons_to_leave_out(self) -> np.ndarray:
        """For each region a status, or "". They rest on what is known, never on a yield's size."""
        has_outcome, has_weather, own = (
            np.isfinite(self.outcome),
            self.has_weather,
            self.job.scenarios,
        )
        reasons = {
            "no-index" if own else "no-weather": ~has_weather.any(axis=1),
            "too-few-years": (has_outcome & has_weather).sum(axis=1) < self.job.min_years,
            "no-exposure" if own else "no-area": np.isnan(
                np.ones(len(self.regions)) if self.size is None else self.size
            ),
        }
        return np.select(list(reasons.values()), list(reasons), "").astype(object)


@dataclass(frozen=True)
class Fit:
    """A book from the training years. Its index is there for all years, its loss for those only."""

    book: Book
    status: np.ndarray  # why a region is not in the book, or ""
    trend: Floats | None = None
    formula: Formula | None = None

    def restricted_to(self, years: Mask) -> Book:
        return replace(self.book, index=np.where(years, self.book.index, np.nan))


def fit_losses(study: Study, training: Mask, min_years: int) -> Fit:
    """Loss and exposure from the training years alone. The index is not fitted yet."""
    settings, status = study.job.yields, study.reasons_to_leave_out()
    outcome = np.where(training, study.outcome, np.nan)
    exposure = np.ones(len(status)) if study.size is None else study.size
    loss, trend = outcome, None
    if settings is not None:
        trend = fit_trend(outcome, study.years, settings.trend)
        loss = np.maximum(signed_loss(outcome, trend), 0)
        if study.size is not None:
            exposure = study.size * latest_trend(outcome, trend) * settings.price
    usable_years = (np.isfinite(loss) & study.has_weather).sum(axis=1)
    status[(status == "") & (np.isnan(exposure) | (usable_years < min_years))] = (
        "trend-does-not-fit"
    )
    in_book = (status == "")[:, None]
    index = np.where(in_book & study.has_weather, study.weather[..., 0], np.nan)
    book = Book(np.where(in_book, loss, np.nan), index, np.where(in_book[:, 0], exposure, np.nan))
    return Fit(book, status, trend)


def fit_book(study: Study, training: Mask, min_years: int) -> Fit:
    fit = fit_losses(study, training, min_years)
    if study.job.scenarios:
        return fit
    formula = fit_formula(np.where(training[:, None], study.weather, np.nan), fit.book.loss)
    return replace(fit, book=replace(fit.book, index=formula(study.weather)), formula=formula)
