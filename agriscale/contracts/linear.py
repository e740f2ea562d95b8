"""One contract for a pooled sample: ``clip(theta_0 + theta . x, 0, max_payout)``.

It minimises VaR, CVaR or EVaR of the loss less the payout, plus the premium and an L1 penalty.
"""

from dataclasses import dataclass

import numpy as np

from agriscale.arrays import Floats
from agriscale.compiled import compiled, helper
from agriscale.contracts.pooling import make_pool
from agriscale.contracts.terms import Terms
from agriscale.search import mars

MEASURES = ("var", "cvar", "evar")
_POLISH_SHARE = 0.85
_OVER_BUDGET = 10.0  # what a unit of premium past the cap adds to the objective


@dataclass(frozen=True)
class SearchSettings:
    evaluations: int
    bound: float  # on the size of each coefficient
    warm_start: bool = True
    polish: bool = True


class LinearProblem:
    """`x` is (scenario, variable). A scenario whose loss is NaN counts for the premium alone."""

    def __init__(self, x: Floats, loss: Floats, terms: Terms, measure: str, penalty: float = 0.0):
        usable = np.flatnonzero(np.isfinite(x).all(axis=1))
        usable = usable[np.argsort(-loss[usable], kind="stable")]  # unknown losses come last
        self.columns = np.ascontiguousarray(x[usable].T)
        self.loss = loss[usable][np.isfinite(loss[usable])]
        self.terms, self.measure, self.penalty = terms, MEASURES.index(measure), penalty

    def __call__(self, thetas: Floats) -> Floats:
        """The objective of each row of `thetas`, whose first entry is the intercept."""
        thetas = np.ascontiguousarray(thetas)
        risk = _net_risk(thetas, self.columns, self.loss, self.terms, self.measure)
        return risk + self.penalty * np.abs(thetas).sum(axis=1)

    def search(self, settings: SearchSettings, seed: list[int]) -> Floats:
        """The best coefficients found, or zeros if none beat no cover."""
        none = np.zeros(len(self.columns) + 1)
        if not len(self.loss):
            return none
        start = self._from_regression().clip(-settings.bound, settings.bound)
        cold_spread = self.loss.std() / np.sqrt(len(none))  # payouts as large as the losses
        best = mars(
            self,
            [(-settings.bound, settings.bound)] * len(none),
            evaluations=settings.evaluations,
            seed=seed,
            start=start if settings.warm_start else None,
            spread=1e-6 + (np.abs(start).mean() if settings.warm_start else cold_spread),
            polish=_POLISH_SHARE * settings.polish,
            vectorized=True,
        )
        return best.x if best.value < self(none[None])[0] - 1e-12 else none

    def bag(self, thetas: Floats) -> Floats:
        """The mean of several searches' coefficients, unless their best is better still."""
        candidates = np.vstack([thetas.mean(axis=0), thetas])
        return candidates[self(candidates).argmin()]

    def _from_regression(self) -> Floats:
        """The exact contract on the least-squares prediction of the loss."""
        x = self.columns[:, : len(self.loss)].T
        direction = np.linalg.lstsq(x - x.mean(axis=0), self.loss, rcond=None)[0]
        index = x @ direction
        pool = make_pool(self.loss[:, None], index[:, None], 1.0)
        slope, intercept, *_ = pool.design(self.terms, np.ones(1))[:, 0]
        if slope == 0:
            slope, intercept = 1.0, -np.quantile(index, 0.8)
        return np.r_[intercept, slope * direction]


@compiled
def _net_risk(thetas: Floats, columns: Floats, loss: Floats, terms: Terms, measure: int) -> Floats:
    n_priced, n = columns.shape[1], len(loss)
    paid, net, results = np.empty(n_priced), np.empty(n), np.empty(len(thetas))
    for row, theta in enumerate(thetas):
        paid[:] = theta[0]
        for variable, column in enumerate(columns):
            coefficient = theta[variable + 1]
            for k in range(n_priced):
                paid[k] += coefficient * column[k]
        for k in range(n_priced):
            paid[k] = min(max(paid[k], 0.0), terms.max_payout)
        for k in range(n):
            net[k] = loss[k] - paid[k]
        cost = terms.loading * paid.sum() / n_priced
        risk = (
            _entropic(net, terms.tail)
            if measure == 2
            else _quantile_risk(net, terms.tail, measure == 1)
        )
        results[row] = risk + cost + _OVER_BUDGET * max(cost - terms.max_premium, 0.0)
    return results


@helper
def _quantile_risk(net: Floats, tail: float, conditional: bool) -> float:
    """VaR or CVaR. The largest losses come first, so their own edge rules out most of the rest."""
    above = min(int(tail * len(net) * (1 + 1e-12)), len(net) - 1)
    floor = _ranked(net[: 3 * above + 1], above)
    size = 0
    for value in net:
        net[size] = value
        size += value > floor
    edge = floor if size <= above else _ranked(net[:size], above)
    if not conditional:
        return edge
    return edge + np.maximum(net[:size] - edge, 0.0).sum() / (tail * len(net))


@helper
def _ranked(values: Floats, above: int) -> float:
    """The value that has `above` others ranked above it."""
    return np.partition(values, len(values) - 1 - above)[len(values) - 1 - above]


@helper
def _entropic(net: Floats, tail: float) -> float:
    """EVaR, by Newton's method on the logarithm of the tilt, kept inside a bracket."""
    worst, spread, n = net.max(), net.max() - net.min(), len(net)
    if (net == worst).sum() >= tail * n:
        return worst
    low, high, log_tilt, value = -np.inf, np.inf, np.log(12 / spread), worst
    for _ in range(100):
        tilt = np.exp(log_tilt)
        at_zero = np.exp(min(-tilt * worst, 0.0))  # most scenarios have no loss and no payout
        mass = first = second = 0.0
        for each in net:
            gap = tilt * (each - worst)
            weight = at_zero if each == 0 else np.exp(gap)
            mass, first, second = mass + weight, first + weight * gap, second + weight * gap * gap
        value = worst + np.log(mass / (n * tail)) / tilt
        excess = first / mass - np.log(mass / (n * tail))
        low, high = (low, log_tilt) if excess > 0 else (log_tilt, high)
        curvature = max(second / mass - (first / mass) ** 2, 1e-300)
        move = min(max(-excess / curvature, -1.0), 1.0)
        if abs(move) < 1e-3 or high - low < 1e-9:
            return min(value + 0.5 * excess * move / tilt, worst)
        log_tilt = log_tilt + move if low < log_tilt + move < high else (low + high) / 2
    return min(value, worst)
