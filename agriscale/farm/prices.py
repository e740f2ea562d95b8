"""Prices drawn from their history in each phase."""

import numpy as np

from agriscale.arrays import Floats, Ints

_STREAM = 0x70726963


def simulate_prices(
    history: Floats, history_phase: Ints, years: Ints, phase: Ints, draws: int, seed: int
) -> Floats:
    """Jointly lognormal prices, (year, draw, crop), independent of the yields within a phase.

    `history` is (past year, crop), and has two years or more of every phase. The logarithms take
    their covariance from the deviations within phases, pooled, since each phase has few years. The
    draws of a phase are scaled to have its mean price exactly.
    """
    deviations = np.log(history)
    for each in (seen := np.unique(history_phase)):
        deviations[history_phase == each] -= deviations[history_phase == each].mean(axis=0)
    sizes, axes = np.linalg.eigh(deviations.T @ deviations / (len(history) - len(seen)))
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    shape = (draws, history.shape[1])
    noise = [np.random.default_rng([seed, _STREAM, year]).standard_normal(shape) for year in years]
    prices = np.exp(np.array(noise) @ root)
    for each in np.unique(phase):
        wanted = history[history_phase == each].mean(axis=0)
        prices[phase == each] *= wanted / prices[phase == each].mean(axis=(0, 1))
    return prices
