"""The tasks of a forecast: each fits a trend and some methods without a fold's years.

Every method predicts the yield's departure from the trend, as a share of the trend.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from agriscale.actuarial.regression_credibility import regression_credibility
from agriscale.arrays import Floats, Ints, Mask, known_mean, ratio
from agriscale.errors import InputError
from agriscale.index.formula import Formula, standardise
from agriscale.index.regression import fit_regression
from agriscale.index.screening import FEWEST_YEARS, fit_screened
from agriscale.index.terms import FeatureLayout
from agriscale.index.trend import fit_trend, signed_loss, trend_fits
from agriscale.pipelines.forecast.settings import ForecastJob

REGIONAL = ("classical", "sr", "pcasr", "spcar")
CREDIBILITY = ("regression-credibility", "new-credibility")
_INNER_FOLDS, _YEARS_PER_INDEX, _MOST_ALIKE = 5, 4, 0.9


class Fold(NamedTuple):
    training: Mask
    shown: Mask  # the years to forecast


@dataclass(frozen=True)
class History:
    """Tables are (region, year), and `weather` has a feature axis too."""

    job: ForecastJob
    regions: np.ndarray
    years: Ints
    yields: Floats
    weather: Floats
    features: list[str]
    layout: FeatureLayout
    outlook: int  # the position of the year that is priced

    @property
    def whole(self) -> Fold:
        return Fold(*np.ones((2, len(self.years)), dtype=bool))

    def part(self, rows: slice) -> "History":
        return replace(
            self, regions=self.regions[rows], yields=self.yields[rows], weather=self.weather[rows]
        )

    def departures(self, training: Mask) -> tuple[Floats, Floats]:
        """The trend in years with weather, and the training years' departures from it."""
        yields = np.where(training, self.yields, np.nan)
        trend = fit_trend(yields, self.years, self.job.record.trend)
        trend[~(trend_fits(yields, trend) & np.isfinite(self.weather).all(axis=-1))] = np.nan
        trend[np.isfinite(yields + trend).sum(axis=1) < fewest_years(self.job)] = np.nan
        return trend, yields / trend - 1


def fewest_years(job: ForecastJob) -> int:
    return max((job.record.min_years + 1) // 2, FEWEST_YEARS)


def by_region(history: History, folds: list[Fold]) -> dict[str, dict[str, Floats]]:
    """The trend and the regional methods for a few regions: held out, and on all years."""
    methods = [name for name in history.job.methods if name in REGIONAL]
    held_out = {name: np.full(history.yields.shape, np.nan) for name in ("trend", *methods)}
    for training, shown in folds:
        for name, forecast in _regional(history, training, methods)["fitted"].items():
            held_out[name][:, shown] = forecast[:, shown]
    # SR is fitted in any case, since it says which indices dominate.
    whole = _regional(history, history.whole.training, list(dict.fromkeys([*methods, "sr"])))
    target = history.departures(history.whole.training)[1]
    return whole | {
        "held_out": held_out,
        "indices": {"correlation": _correlations(history.weather, target)},
    }


def _regional(history: History, training: Mask, methods: list[str]) -> dict[str, dict[str, Floats]]:
    trend, target = history.departures(training)
    found: dict[str, dict[str, Floats]] = {"fitted": {"trend": trend}}
    for name in methods:
        departure = np.full(trend.shape, np.nan)
        slopes, kept = np.zeros((2, len(trend), len(history.features)))
        terms, threshold = np.full((2, len(trend)), np.nan)
        for row, known in enumerate(np.isfinite(target)):
            if known.any():
                weather = history.weather[row]
                fit = fit_screened(
                    weather[known], target[row, known], name, history.job.forecast.variance
                )
                departure[row], slopes[row], kept[row] = fit(weather), fit.coefficients, fit.kept
                terms[row], threshold[row] = fit.terms, fit.threshold
        parts = _forecast(history, trend, departure, slopes)
        for key, value in (parts | {"kept": kept, "terms": terms, "threshold": threshold}).items():
            found.setdefault(key, {})[name] = value
    return found


def across_regions(fold: Fold, history: History) -> dict[str, Any]:
    """The methods that learn from all regions at once, with forecasts of the fold's years."""
    trend, target = history.departures(fold.training)
    formulas: dict[str, Formula] = {}
    about: dict[str, Any] = {}
    if "pooled" in history.job.methods and np.isfinite(target).any():
        formulas["pooled"] = _pooled(history, target)
    if set(CREDIBILITY) & set(history.job.methods):
        credible, about = _credibility(history, target)
        formulas |= credible
    found: dict[str, Any] = {"fitted": {}, "gradient": {}, "credibility": about}
    for name, formula in formulas.items():
        departure, slopes = formula(history.weather, history.years), _slopes(formula, history)
        parts = _forecast(history, trend, departure, slopes)
        found["fitted"][name] = parts["fitted"][:, fold.shown]
        if fold.shown.all():
            found["gradient"][name] = parts["gradient"]
    return found


def _forecast(
    history: History, trend: Floats, departure: Floats, slopes: Floats
) -> dict[str, Floats]:
    """Yields, never under 0, and their gradient in the weather of the year that is priced."""
    fitted = trend * np.maximum(1 + departure, 0)
    level = (trend * (fitted > 0))[:, history.outlook, None]
    return {"fitted": fitted, "gradient": level * slopes}


def _slopes(formula: Formula, history: History) -> Floats:
    year, scaling = slice(history.outlook, history.outlook + 1), formula.scaling
    z = scaling(history.weather[:, year], history.years[year])[:, 0]
    slopes = (formula.linear + z @ (formula.products + formula.products.T)) * (
        abs(z) < scaling.limit
    )
    return slopes / np.where(scaling.spread == 0, np.inf, scaling.spread)


def _pooled(history: History, target: Floats) -> Formula:
    """The index of a reprice job. It discounts good years, so it is rescaled to the departures."""
    yields = np.where(np.isfinite(target), history.yields, np.nan)
    loss = signed_loss(yields, fit_trend(yields, history.years, "smooth"))
    training = np.isfinite(target).any(axis=0)
    inner = np.where(training, (np.cumsum(training) - 1) % _INNER_FOLDS, -1)
    formula = fit_regression(history.weather, history.years, loss, inner, history.layout).formula
    index = formula(history.weather, history.years) + 0 * target
    centred = index - known_mean(index)[:, None]
    # The slope is capped, or an index that was shrunk for want of skill would be blown up again.
    slope = np.clip(np.nan_to_num(ratio(np.nansum(centred * target), np.nansum(centred**2))), -2, 0)
    constant = known_mean(target) + slope * (formula.constant - known_mean(index))
    return Formula(formula.scaling, constant, slope * formula.linear, slope * formula.products)


def _credibility(history: History, target: Floats) -> tuple[dict[str, Formula], dict[str, Any]]:
    """Both estimators on one design: the indices that correlate most with yields overall."""
    known = np.isfinite(target)
    if np.count_nonzero(counts := known.sum(axis=1)) < 2:
        return {}, {}
    weather = np.where(known[..., None], history.weather, np.nan)
    scaling = standardise(weather, history.years, detrend=False)
    z = np.nan_to_num(scaling(weather, history.years))
    room = int(np.median(counts[counts > 0])) // _YEARS_PER_INDEX
    strength = known_mean(np.abs(np.nan_to_num(_correlations(weather, target)[counts > 0])), axis=0)
    chosen: list[int] = []
    for index in np.argsort(-strength.round(11), kind="stable").tolist():
        if (
            len(chosen) >= min(room, history.job.forecast.credibility_indices)
            or not strength[index]
        ):
            break
        columns = z[..., [*chosen, index]].reshape(-1, len(chosen) + 1)
        others, new = columns[:, :-1], columns[:, -1]
        own = 1 - new @ others @ np.linalg.lstsq(others, new)[0] / (new @ new)
        chosen += [index] * bool(own > 1 - _MOST_ALIKE**2)
    while True:
        try:
            fit = regression_credibility(np.dstack([np.ones(target.shape), z[..., chosen]]), target)
            break
        except InputError:  # these indices vary apart in under two regions
            chosen.pop()
    formulas = {}
    for name, slopes in zip(CREDIBILITY, (fit.coefficients, fit.new_coefficients), strict=True):
        linear = np.zeros(scaling.normal.shape)
        linear[:, chosen] = slopes[:, 1:]
        formulas[name] = Formula(
            scaling, slopes[:, 0], linear, np.zeros((len(history.features),) * 2)
        )
    return formulas, {"lambda": fit.trust, "indices": [history.features[each] for each in chosen]}


def _correlations(weather: Floats, target: Floats) -> Floats:
    """By (region, feature); NaN for a feature that never varies."""
    x, y = weather + 0 * target[..., None], target[..., None]
    varies = np.fmax.reduce(x, axis=1) > np.fmin.reduce(x, axis=1)
    x, y = (each - known_mean(each, axis=1)[:, None] for each in (x, y))
    spreads = np.sqrt(known_mean(x**2, axis=1) * known_mean(y**2, axis=1))
    return ratio(known_mean(x * y, axis=1), spreads * varies)
