"""An index from a screened regression in each region, as one formula."""

from dataclasses import replace

import numpy as np

from agriscale.arrays import Floats, Ints, known_mean
from agriscale.index.formula import Formula, standardise
from agriscale.index.screening import FEWEST_YEARS, fit_screened
from agriscale.index.skill import skill_score


def fit_regional(
    weather: Floats,
    years: Ints,
    signed_loss: Floats,
    fold_of_year: Ints,
    method: str,
    *,
    detrend: bool = False,
) -> tuple[Formula, float]:
    """The formula from the years whose fold is not negative, and its skill score.

    For the score, each fold is predicted from the others, with all the screening done again.
    """
    training = fold_of_year >= 0
    weather, years, folds = weather[:, training], years[training], fold_of_year[training]
    target = np.where(np.isfinite(weather).all(axis=-1), signed_loss[:, training], np.nan)
    scaling = standardise(weather, years, detrend=detrend)
    anomalies = scaling(weather, years)
    n_regions, _, n_features = weather.shape

    def fitted(loss: Floats) -> Formula:
        constant, linear = known_mean(loss), np.zeros((n_regions, n_features))
        for region, known in enumerate(np.isfinite(loss)):
            if known.sum() >= FEWEST_YEARS:
                fit = fit_screened(anomalies[region, known], loss[region, known], method)
                constant[region], linear[region] = fit.intercept, fit.coefficients
        return Formula(scaling, constant, linear, np.zeros((n_features, n_features)))

    held_out = np.full(target.shape, np.nan)
    for fold in np.unique(folds):
        # Without the constant, which falls when a bad year is left out and would count against it.
        slopes = replace(
            fitted(np.where(folds == fold, np.nan, target)), constant=np.zeros(n_regions)
        )
        held_out[:, folds == fold] = slopes(weather, years)[:, folds == fold]
    return fitted(target), skill_score(held_out, target)
