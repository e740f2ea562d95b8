"""The one contract that is best for all region-years together."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agriscale.arrays import Floats, Ints, ratio
from agriscale.contracts.batch import NO_TILT, design_all
from agriscale.contracts.sample import SortedScenarios, sort_scenarios
from agriscale.contracts.terms import Terms

# More region-years than this are grouped, so that every replicate can afford its own solve.
_MOST_POINTS = 3_000
_MOST_POOLED = 500_000  # past this, evenly spaced regions stand for all
_EQUAL_COUNTS, _EQUAL_WIDTHS, _LOSS_BINS = 64, 48, 40


@dataclass(frozen=True)
class Pool:
    """All region-years as one sample, with how many of each year's are at each of its points."""

    scenarios: SortedScenarios
    members: sparse.csr_array  # (point, year)

    def design(self, terms: Terms, year_weights: Floats, tilt: Floats = NO_TILT) -> Floats:
        """A (4, 1) array of solutions."""
        weights = self.members @ year_weights
        if len(tilt):
            tilt = self.members @ (year_weights * tilt) / np.where(weights > 0, weights, 1.0)
        return design_all(self.scenarios, weights[None], terms, np.zeros(1), tilt)


def make_pool(loss: Floats, index: Floats, sign: float) -> Pool:
    stride = index.size // (_MOST_POOLED + 1) + 1
    loss, index = loss[::stride], index[::stride]
    known = np.isfinite(index)
    known.flat[0] |= not known.any()  # an empty book is one point with no index
    year, n_years = np.nonzero(known)[1], index.shape[1]
    loss, index, point = loss[known], index[known], np.arange(len(year))
    if len(point) > _MOST_POINTS:
        loss, index, point = _grouped(loss, index)
    members = sparse.csr_array((np.ones(len(point)), (point, year)), shape=(len(index), n_years))
    return Pool(sort_scenarios(loss[None], index[None], sign), members)


def _grouped(loss: Floats, index: Floats) -> tuple[Floats, Floats, Ints]:
    """The mean loss and index of each cell of a fine grid, and each region-year's cell."""
    edges = np.union1d(
        np.quantile(index, np.linspace(0, 1, _EQUAL_COUNTS + 1)),
        np.linspace(index.min(), index.max(), _EQUAL_WIDTHS + 1),
    )
    column = np.searchsorted(edges, index)
    loss_edges = np.linspace(np.fmin.reduce(loss), np.fmax.reduce(loss), _LOSS_BINS + 1)
    row = np.where(np.isnan(loss), _LOSS_BINS + 2, np.searchsorted(loss_edges, loss))
    cells, point = np.unique(column * (_LOSS_BINS + 3) + row, return_inverse=True)
    level = ratio(np.bincount(column, index), np.bincount(column))
    return np.bincount(point, loss) / np.bincount(point), level[cells // (_LOSS_BINS + 3)], point
