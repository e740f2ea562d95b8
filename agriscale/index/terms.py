"""The terms that a pooled regression may use, and how their coefficients fold into a formula."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from agriscale.arrays import Floats, Ints, Mask, known_mean, ratio

_MOST_TERMS = 700  # past this, the richer families are dropped one by one


@dataclass(frozen=True)
class FeatureLayout:
    """For each feature, its series (July's rain belongs to rain) and its period (July)."""

    series: Sequence[Hashable]
    period: Sequence[Hashable]

    def members(self) -> list[list[int]]:
        """The features of each series, in order."""
        return [
            [number for number, own in enumerate(self.series) if own == series]
            for series in dict.fromkeys(self.series)
        ]


@dataclass(frozen=True)
class Terms:
    """Anomalies and sums of two in a row; products of those; anomalies times a region's climate."""

    sums: Floats  # (feature, sum): the first columns are the features themselves
    pairs: Ints  # (product, 2): positions among the sums
    climate: Floats  # (region, measure), standardised over regions

    @property
    def is_plain(self) -> Mask:
        """Which terms are a single feature's anomaly."""
        n_features, n_sums = self.sums.shape
        count = n_sums + len(self.pairs) + n_features * self.climate.shape[1]
        return np.arange(count) < n_features

    def values(self, z: Floats, regions: slice) -> Floats:
        """(region, year, term) from (region, year, feature) anomalies."""
        sums = z @ self.sums
        by_climate = z[..., None] * self.climate[regions, None, None]
        products = sums[..., self.pairs[:, 0]] * sums[..., self.pairs[:, 1]]
        return np.concatenate([sums, products, by_climate.reshape(*z.shape[:2], -1)], axis=-1)

    def fold(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Linear coefficients by (region, feature), and the upper triangle of products."""
        n_features, n_sums = self.sums.shape
        of_sums, of_pairs, of_climate = np.split(coefficients, [n_sums, n_sums + len(self.pairs)])
        linear = self.sums @ of_sums + self.climate @ of_climate.reshape(n_features, -1).T
        square = (self.sums[:, self.pairs[:, 0]] * of_pairs) @ self.sums[:, self.pairs[:, 1]].T
        return linear, np.triu(square) + np.tril(square, -1).T


def linear_terms(n_regions: int, n_features: int) -> Terms:
    return Terms(np.eye(n_features), np.empty((0, 2), np.int64), np.empty((n_regions, 0)))


def curved_terms(layout: FeatureLayout, normal: Floats) -> Terms:
    """Too wet harms as too dry does, heat harms more in a drought, and both depend on the place.

    `normal` is each feature's mean by region, and NaN for a region that plays no part.
    """
    n_features, members = len(layout.series), layout.members()
    runs = [pair for series in members for pair in pairwise(series)]
    together = [
        (one, other)
        for one, other in combinations(range(n_features), 2)
        if layout.period[one] == layout.period[other]
    ]
    climate = np.stack([normal[:, series].mean(axis=1) for series in members], axis=1)
    climate = climate - known_mean(climate, axis=0)
    spread = np.sqrt(known_mean(climate**2, axis=0))
    climate = np.nan_to_num(ratio(climate, np.where(spread > 1e-9, spread, 0)))

    room = _MOST_TERMS - 2 * n_features
    if room < 0:
        return linear_terms(*normal.shape)
    runs = runs if 2 * len(runs) <= room else []
    room -= 2 * len(runs)
    together = together if len(together) <= room else []
    climate = climate if climate.shape[1] * n_features <= room - len(together) else climate[:, :0]

    each = np.eye(n_features)
    sums = np.column_stack([each, *(each[one] + each[other] for one, other in runs)])
    squares = [(number, number) for number in range(sums.shape[1])]
    return Terms(sums, np.array(squares + together, dtype=np.int64), climate)
