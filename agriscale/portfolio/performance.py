"""What cover does for farmers: the distribution of their net loss, basis risk and welfare.

Tables are (region, year), with NaN in every entry that is not scored. Regions weigh by exposure.
"""

from typing import Any

import numpy as np

from agriscale.arrays import Floats, known_mean, ratio
from agriscale.risk import cvar, evar, var

LEVELS = {"95": 0.05, "99": 0.01}
_TILTS = np.geomspace(0.3, 3000, 60)  # per range of the losses
_MOST_RESAMPLED = 200_000


def describe(net: Floats, exposure: Floats) -> dict[str, float]:
    """Moments and tail measures of all region-years together."""
    known = np.isfinite(net)
    values, weights = net[known], np.broadcast_to(exposure[:, None], net.shape)[known]
    mean = np.average(values, weights=weights)
    central = [np.average((values - mean) ** power, weights=weights) for power in (2, 3, 4)]
    downside = np.average(np.maximum(values - mean, 0) ** 2, weights=weights)
    figures = _moments(mean, central, downside)
    for level, tail in LEVELS.items():
        for measure in (var, cvar, evar):
            figures[f"{measure.__name__}_{level}"] = measure(values, tail, weights)
    return {name: float(value) for name, value in figures.items()}


def describe_resampled(net: Floats, exposure: Floats, draws: Floats) -> dict[str, Floats]:
    """The figures of `describe` under each row of `draws`, a count for each year.

    They serve standard errors alone, so EVaR is taken on a grid and a huge book is thinned.
    """
    stride = net.size // _MOST_RESAMPLED + 1
    net, exposure = net[::stride], exposure[::stride]
    region, year = np.nonzero(np.isfinite(net))
    order = np.argsort(-net[region, year], kind="stable")
    values, size, year = net[region, year][order], exposure[region][order], year[order]

    def mean_of(quantity: Floats) -> Floats:
        by_year = np.bincount(year, size * quantity, net.shape[1])
        return ratio(draws @ by_year, draws @ np.bincount(year, size, net.shape[1]))

    mean, (second, third, fourth) = mean_of(values), (mean_of(values**p) for p in (2, 3, 4))
    central = [
        np.maximum(second - mean**2, 0),
        third - 3 * mean * second + 2 * mean**3,
        fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4,
    ]
    downside, edges = np.empty(len(draws)), np.empty((len(draws), len(LEVELS), 2))
    tails = np.array(list(LEVELS.values()))
    for row, counts in enumerate(draws):
        above = int(np.searchsorted(-values, -mean[row]))
        weights = size * counts[year]
        total = weights.sum() or np.nan
        downside[row] = weights[:above] @ (values[:above] - mean[row]) ** 2 / total
        places = np.searchsorted(np.cumsum(weights), tails * total * (1 + 1e-12), side="right")
        for number, place in enumerate(places.clip(max=len(values) - 1)):
            excess = weights[:place] @ (values[:place] - values[place]) / (tails[number] * total)
            edges[row, number] = values[place], values[place] + excess

    figures = _moments(mean, central, downside)
    tilts = _TILTS / ((values[0] - values[-1]) or 1.0)
    moments = np.array([mean_of(np.exp(tilt * (values - values[0]))) for tilt in tilts])
    for number, (level, tail) in enumerate(LEVELS.items()):
        figures[f"var_{level}"], figures[f"cvar_{level}"] = edges[:, number].T
        bounds = np.log(np.where(moments > 1e-300, moments, np.inf) / tail) / tilts[:, None]
        figures[f"evar_{level}"] = values[0] + np.minimum(bounds.min(axis=0), 0)
    return figures


def missed_and_needless(
    loss: Floats, paid: Floats, exposure: Floats, tail: float
) -> tuple[float, float]:
    """The share of bad years with no payout, and the share of paying years with no loss.

    A bad year has a loss among the region's worst `tail`.
    """
    known = np.isfinite(loss)
    worst = np.maximum(np.ceil(tail * known.sum(axis=1) - 1e-9).astype(int), 1)
    edge = -np.take_along_axis(np.sort(-loss, axis=1), worst[:, None] - 1, axis=1)
    bad, pays, size = (loss >= edge) & (loss > 0), paid > 0, np.nan_to_num(exposure)
    return (
        float(ratio(size @ (bad & ~pays).sum(axis=1), size @ bad.sum(axis=1))),
        float(ratio(size @ (pays & (loss <= 0)).sum(axis=1), size @ pays.sum(axis=1))),
    )


def certainty_equivalent(income: Floats, exposure: Floats, risk_aversion: float) -> float:
    """The sure income that farmers of constant relative risk aversion would like as well."""
    if (income <= 0).any():
        return np.nan
    if risk_aversion == 1:
        return book_mean(np.exp(known_mean(np.log(income))), exposure)
    power = 1 - risk_aversion
    return book_mean(known_mean(income**power) ** (1 / power), exposure)


def distance(one: Floats, other: Floats, exposure: Floats) -> float:
    """The root mean square difference over each region's years, averaged over the book."""
    return book_mean(np.sqrt(known_mean((one - other) ** 2)), exposure)


def best_indemnity(loss: Floats, expected: Floats, max_payout: float) -> Floats:
    """Cover of the loss itself above a deductible, set so that each region's mean payout is given.

    No cover of that cost leaves less tail risk. It never pays more than the loss.
    """
    low, high = np.zeros(len(loss)), np.fmax(np.fmax.reduce(loss, axis=1), 0)
    for _ in range(45):
        middle = (low + high) / 2
        too_generous = known_mean(np.clip(loss - middle[:, None], 0, max_payout)) > expected
        low, high = np.where(too_generous, middle, low), np.where(too_generous, high, middle)
    return np.clip(loss - high[:, None], 0, max_payout)


def regression_line(loss: Floats, index: Floats, strike: float) -> tuple[Floats, Floats]:
    """The line that pays each region's least-squares loss above a fixed strike."""
    x, y = (np.where(np.isfinite(loss + index), table, np.nan) for table in (index, loss))
    centred = x - known_mean(x)[:, None]
    slope = np.nan_to_num(ratio(known_mean(centred * y), known_mean(centred**2)))
    return slope, known_mean(y) - slope * known_mean(x) - strike


def book_mean(by_region: Floats, exposure: Floats) -> float:
    known = np.isfinite(by_region + exposure)
    return float(ratio(by_region[known] @ exposure[known], exposure[known].sum()))


def _moments(mean: Any, central: list[Any], downside: Any) -> dict[str, Floats]:
    return {
        "mean": mean,
        "deviation": np.sqrt(central[0]),
        "semi_deviation": np.sqrt(downside),
        "skewness": ratio(central[1], central[0] ** 1.5),
        "kurtosis": ratio(central[2], central[0] ** 2),
    }
