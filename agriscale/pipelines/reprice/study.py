"""A panel as plain arrays, and the loss, index and exposure that given years of it yield."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from agriscale.arrays import Floats, Ints, Mask, only_where
from agriscale.index.formula import Formula, single_feature
from agriscale.index.regional import fit_regional
from agriscale.index.regression import PENALTIES, fit_regression
from agriscale.index.screening import SCREENINGS
from agriscale.index.terms import FeatureLayout
from agriscale.index.trend import fit_trend, latest_trend, signed_loss
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.portfolio.book import Book

T = TypeVar("T")
_INNER_FOLDS = 5
_MOST_SAMPLED = 500_000  # region-years


@dataclass(frozen=True)
class Study:
    """What tasks work from. Tables are (region, year), and `weather` has a feature axis too.

    With [scenarios], `outcome` is the loss, the one feature is the index and `size` the exposure.
    Otherwise they are the yields (or revenues), the weather and the latest area.
    """

    job: RepriceJob
    regions: np.ndarray
    years: Ints
    outcome: Floats
    weather: Floats
    features: list[str]
    layout: FeatureLayout
    size: Floats | None
    reference: Floats | None = None  # the same features, from the reference weather
    places: Floats | None = None  # unit vectors to the regions' centres
    groups: np.ndarray | None = None
    given_shares: Floats | None = None  # of capital

    @property
    def all_years(self) -> Mask:
        return np.ones(len(self.years), dtype=bool)

    @property
    def has_weather(self) -> Mask:
        return np.isfinite(self.weather).all(axis=-1)

    @property
    def stride(self) -> int:
        """One region in this many serves the figures of a large book that a sample can tell."""
        return 1 if self.job.uses_mars else self.outcome.size // (_MOST_SAMPLED + 1) + 1

    def sample(self) -> "Study":
        by_region = (
            "regions",
            "outcome",
            "weather",
            "size",
            "reference",
            "places",
            "groups",
            "given_shares",
        )
        return _every(self.stride, self, by_region)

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
class Fold:
    """Years to learn from, years to test on, and how many of the first a region needs."""

    training: Mask
    held_out: Mask
    min_years: int

    def inner_fold_of_year(self) -> Ints:
        """Training years are dealt out in turn; the other years get -1."""
        return np.where(self.training, (np.cumsum(self.training) - 1) % _INNER_FOLDS, -1)

    def inner_folds(self) -> list["Fold"]:
        number = self.inner_fold_of_year()
        return [
            Fold(self.training & (number != k), number == k, (self.min_years + 1) // 2)
            for k in range(number.max() + 1)
        ]


@dataclass(frozen=True)
class Fit:
    """A book from the training years. Its index is there for all years, its loss for those only."""

    book: Book
    status: np.ndarray  # why a region is not in the book, or ""
    signed_loss: Floats
    trend: Floats | None = None
    formula: Formula | None = None
    skill: float | None = None
    curve: dict[float, float] = field(default_factory=dict)  # held-out error by penalty
    intercept: float | None = None  # where the search that found the index also fixed the contract

    def restricted_to(self, years: Mask) -> Book:
        return replace(self.book, index=only_where(years, self.book.index))

    def sample(self, stride: int) -> "Fit":
        return Fit(
            sample_of_book(self.book, stride), self.status[::stride], self.signed_loss[::stride]
        )

    def with_formula(self, formula: Formula, study: Study) -> "Fit":
        index = np.where((self.status == "")[:, None], formula(study.weather, study.years), np.nan)
        return replace(self, book=replace(self.book, index=index), formula=formula)

    def training_weather(self, study: Study, training: Mask) -> Floats:
        return np.where(((self.status == "")[:, None] & training)[..., None], study.weather, np.nan)


def sample_of_book(book: Book, stride: int) -> Book:
    return _every(stride, book, ("loss", "index", "exposure", "given_shares"))


def _every(stride: int, whole: T, by_region: tuple[str, ...]) -> T:
    """A dataclass with only one region in `stride` of the named arrays."""
    arrays = {name: getattr(whole, name) for name in by_region}
    return replace(whole, **{k: v[::stride] for k, v in arrays.items() if v is not None})  # type: ignore[type-var]


def fit_losses(study: Study, fold: Fold) -> Fit:
    """Loss and exposure from the training years alone. The index is still the first feature."""
    settings, status = study.job.yields, study.reasons_to_leave_out()
    signed = loss = outcome = only_where(fold.training, study.outcome)
    exposure, trend = np.ones(len(status)) if study.size is None else study.size, None
    if settings is not None:
        trend = fit_trend(outcome, study.years, settings.trend)
        signed = signed_loss(outcome, trend)
        loss = np.maximum(signed, 0)
        if study.size is not None:
            exposure = study.size * latest_trend(outcome, trend) * settings.price
    too_few = (np.isfinite(loss) & study.has_weather).sum(axis=1) < fold.min_years
    status[(status == "") & (np.isnan(exposure) | too_few)] = "trend-does-not-fit"
    kept = (status == "")[:, None]
    index = only_where(kept & study.has_weather, study.weather[..., 0])
    book = Book(only_where(kept, loss), index, only_where(kept[:, 0], exposure), study.given_shares)
    return Fit(book, status, book.loss if signed is loss else only_where(kept, signed), trend)


def fit_book(study: Study, fold: Fold) -> Fit:
    fit, settings = fit_losses(study, fold), study.job.index
    if study.job.scenarios:
        return fit
    if settings.model == "feature":
        weather = fit.training_weather(study, fold.training)
        return fit.with_formula(
            single_feature(weather, study.years, detrend=settings.detrend), study
        )

    # What a stiff trend misses of slow change is not weather, so the target has its own trend.
    yields = np.where(np.isfinite(fit.book.loss), study.outcome, np.nan)
    target = signed_loss(yields, fit_trend(yields, study.years, "smooth"))
    sample = (study.weather, study.years, target, fold.inner_fold_of_year())
    if settings.model in SCREENINGS:
        formula, skill = fit_regional(*sample, settings.model, detrend=settings.detrend)
        return replace(fit.with_formula(formula, study), skill=skill)
    layout = study.layout if settings.model == "auto" else None
    regression = fit_regression(*sample, layout, detrend=settings.detrend)
    curve = dict(zip(PENALTIES.tolist(), regression.curve.tolist(), strict=True))
    return replace(fit.with_formula(regression.formula, study), skill=regression.skill, curve=curve)
