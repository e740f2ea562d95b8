"""The loss that the weather predicts: one ridge regression over all regions.

Its penalties are chosen by cross-validation over whole years, since regions share a year's
weather and a split within years would reward memorising it.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import cho_solve

from agriscale.arrays import Floats, Ints, Mask, known_mean
from agriscale.index.formula import Formula, Scaling, standardise
from agriscale.index.skill import skill_score
from agriscale.index.terms import FeatureLayout, Terms, curved_terms, linear_terms

PENALTIES = np.array([0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0])
_CURVATURE_FACTORS = (1.0, 3.0, 10.0, 100.0)  # the extra penalty on all but the plain anomalies
_ANOMALY_LIMIT = 2.5  # a square must not run away on weather that the record never held
_GOOD_YEAR_FLOOR = 0.6  # in standard deviations: how good a good year was matters little
_ROWS_AT_ONCE, _MOST_ROWS = 10_000, 400_000


@dataclass(frozen=True)
class Regression:
    formula: Formula
    skill: float
    curve: Floats  # for each of PENALTIES, the held-out squared error as a share of the variance


@dataclass(frozen=True)
class _Moments:
    """Sums over the region-years of each fold, for terms of unit variance."""

    gram: Floats  # (fold, term, term)
    cross: Floats  # (fold, term)
    count: Floats  # (fold,)
    total: float  # of the squared target
    scale: Floats  # (term,)


def fit_regression(
    weather: Floats,
    years: Ints,
    signed_loss: Floats,
    fold_of_year: Ints,
    layout: FeatureLayout | None,
    *,
    detrend: bool = False,
) -> Regression:
    """Fit on the years whose fold is not negative. Without a `layout` the model is linear."""
    training = fold_of_year >= 0
    weather, years, folds = weather[:, training], years[training], fold_of_year[training]
    target = np.where(np.isfinite(weather).all(axis=-1), signed_loss[:, training], np.nan)
    known = np.isfinite(target)
    spread = np.sqrt(known_mean((target - known_mean(target, (0, 1))) ** 2, (0, 1)))
    target = np.maximum(target, -_GOOD_YEAR_FLOOR * spread)
    usual = known_mean(target)
    target -= usual[:, None]

    scaling = standardise(weather, years, detrend=detrend)
    if layout is None:
        terms = linear_terms(*scaling.normal.shape)
    else:
        scaling = replace(scaling, limit=_ANOMALY_LIMIT)
        terms = curved_terms(
            layout, np.where(known.any(axis=1, keepdims=True), scaling.normal, np.nan)
        )
    moments = _moments(weather, years, target, folds, scaling, terms)
    coefficients, curve = _averaged_ridge(moments, terms.is_plain, int(known.any(axis=0).sum()))

    def centred(row: int) -> tuple[Formula, Floats]:
        formula = Formula(scaling, np.zeros(len(weather)), *terms.fold(coefficients[row]))
        index = np.where(known, formula(weather, years), np.nan)
        return replace(formula, constant=usual - known_mean(index)), index - known_mean(index)[
            :, None
        ]

    held_out = np.full(target.shape, np.nan)
    for fold in range(len(moments.count)):
        held_out[:, folds == fold] = centred(fold)[1][:, folds == fold]
    return Regression(centred(-1)[0], skill_score(held_out, target), curve)


def _moments(
    weather: Floats, years: Ints, target: Floats, folds: Ints, scaling: Scaling, terms: Terms
) -> _Moments:
    n_terms, n_folds = len(terms.is_plain), int(folds.max(initial=0)) + 1
    gram, cross = np.zeros((n_folds, n_terms, n_terms)), np.zeros((n_folds, n_terms))
    count, total = np.zeros(n_folds), 0.0
    # Neighbouring regions say much the same, so a very large book is thinned evenly.
    stride = target.size // _MOST_ROWS + 1
    span = stride * max(_ROWS_AT_ONCE // max(len(years), 1), 1)
    for start in range(0, len(target), span):
        regions = slice(start, start + span, stride)
        known = np.isfinite(target[regions])
        z = np.where(known[..., None], scaling(weather, years, regions), 0.0)
        values = terms.values(z, regions)
        values -= values.sum(axis=1, keepdims=True) / known.sum(axis=1).clip(1)[:, None, None]
        for fold in range(n_folds):
            rows = known & (folds == fold)
            x, y = values[rows], target[regions][rows]
            gram[fold] += x.T @ x
            cross[fold] += x.T @ y
            count[fold] += len(y)
            total += y @ y
    scale = np.sqrt(gram.sum(axis=0).diagonal() / max(count.sum(), 1))
    scale = np.where(scale > 1e-9, scale, np.inf)
    return _Moments(gram / np.outer(scale, scale), cross / scale, count, total, scale)


def _averaged_ridge(moments: _Moments, is_plain: Mask, n_years: int) -> tuple[Floats, Floats]:
    """Coefficients without each fold in turn, then with all; and the cross-validation curve.

    With so few years the best setting is partly luck, so the settings are averaged, each by how
    likely its held-out error makes it.
    """
    factors = _CURVATURE_FACTORS[: 1 if is_plain.all() else None]
    n_folds = len(moments.count)
    solutions = np.zeros((len(factors), len(PENALTIES), n_folds + 1, len(is_plain)))
    for (row, factor), fold in product(enumerate(factors), range(n_folds + 1)):
        others, weights = np.arange(n_folds) != fold, np.where(is_plain, 1.0, factor)
        gram, cross = moments.gram[others].sum(axis=0), moments.cross[others].sum(axis=0)
        for column, ridge in enumerate(PENALTIES * max(moments.count[others].sum(), 1)):
            lower = np.linalg.cholesky(gram + np.diag(ridge * weights))
            solutions[row, column, fold] = cho_solve((lower.T, False), cross, check_finite=False)

    without = solutions[:, :, :-1]
    explained = 2 * moments.cross - (moments.gram @ without[..., None])[..., 0]
    error = 1 - (explained * without).sum(axis=(-2, -1)) / (moments.total or 1.0)
    weight = np.exp(-0.5 * n_years * (error / max(error.min(), 1e-12) - 1).clip(0))
    averaged = np.einsum("fp,fpkt->kt", weight / weight.sum(), solutions)
    return averaged / moments.scale, error.min(axis=0)
