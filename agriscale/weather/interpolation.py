"""From stations to other places: the nearest, inverse distance, or ordinary kriging.

Places are unit vectors, and readings are (time, station) arrays with NaN for a gap. Each time
uses the nearest stations that have a reading then.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import KDTree

from agriscale.arrays import Floats, Ints, Mask, ratio
from agriscale.weather.geography import distance_km

_SAME_PLACE_KM = 1e-3
_MOST_STATIONS, _MOST_TIMES, _BINS = 600, 3000, 15  # for a variogram
_TARGETS_AT_ONCE = 4096


class Variogram(NamedTuple):
    """The exponential model: nugget + sill * (1 - exp(-distance / range)), and 0 at no distance."""

    nugget: float
    sill: float
    range_km: float

    def __call__(self, km: Floats) -> Floats:
        return np.where(km > 0, self.nugget - self.sill * np.expm1(-km / self.range_km), 0)


def fit_variogram(readings: Floats, stations: Floats) -> Variogram:
    """Weighted least squares on semivariances pooled over time, in bins of distance."""
    some_times, some_stations = (
        np.unique(np.linspace(0, size - 1, min(size, most)).astype(int))
        for size, most in zip(readings.shape, (_MOST_TIMES, _MOST_STATIONS), strict=True)
    )
    readings, stations = readings[np.ix_(some_times, some_stations)], stations[some_stations]
    known = np.isfinite(readings).astype(np.float64)
    values = np.nan_to_num(readings - np.nansum(readings) / max(known.sum(), 1))
    squares = (values**2).T @ known
    pairs = np.triu_indices(len(stations), 1)
    halves = np.maximum(squares + squares.T - 2 * values.T @ values, 0)[pairs] / 2
    counts, km = (known.T @ known)[pairs], distance_km(stations[pairs[0]], stations[pairs[1]])
    shared = (counts > 0) & (km > _SAME_PLACE_KM)
    halves, counts, km = halves[shared], counts[shared], km[shared]
    if len(km) < 3 or not halves.any():
        return Variogram(0.0, 1.0, 1e4)  # nothing to fit: linear over any region's distances

    # Bins widen with distance, since the weights depend most on the nearest pairs.
    bins = np.digitize(km, np.quantile(km, np.linspace(0, 1, _BINS + 1)[1:-1] ** 2))
    count, lag, semivariance = (
        np.bincount(bins, each).astype(float) for each in (counts, counts * km, halves)
    )
    lag, semivariance, count = (
        ratio(lag, count)[count > 0],
        ratio(semivariance, count)[count > 0],
        count[count > 0],
    )
    weight = np.sqrt(count / lag)
    fits = []
    for range_km in np.geomspace(lag.min() / 2, 10 * lag.max(), 60):
        terms = np.stack([np.ones(len(lag)), -np.expm1(-lag / range_km)], axis=1)
        (nugget, sill), error = nnls(terms * weight[:, None], semivariance * weight)
        fits.append((error, Variogram(float(nugget), float(sill), float(range_km))))
    return min(fits)[1]


@dataclass(frozen=True)
class Interpolator:
    stations: Floats
    method: Literal["nearest", "inverse-distance", "kriging"]
    neighbours: int = 12
    power: float = 2.0
    max_km: float = np.inf
    variogram: Variogram | None = None

    def at(self, readings: Floats, targets: Floats) -> Floats:
        """(time, target) estimates; NaN where no station in reach has a reading."""
        estimates = np.full((len(readings), len(targets)), np.nan)
        for times, reporting in _patterns(readings):
            estimates[times] = self._estimate(readings[times], reporting, targets)
        return estimates

    def filled(self, readings: Floats) -> Floats:
        """The readings, with each gap estimated from the other stations."""
        complete = readings.copy()
        for times, reporting in _patterns(readings):
            gaps = np.flatnonzero(~reporting)
            complete[np.ix_(times, gaps)] = self._estimate(
                readings[times], reporting, self.stations[gaps]
            )
        return complete

    def left_out(self, readings: Floats) -> Floats:
        """Each reading as the other stations would estimate it."""
        estimates = np.full(readings.shape, np.nan)
        for times, reporting in _patterns(readings):
            own = np.flatnonzero(reporting)
            estimates[np.ix_(times, own)] = self._estimate(
                readings[times], reporting, self.stations[own], own
            )
        return estimates

    def _estimate(
        self, readings: Floats, reporting: Mask, targets: Floats, without: Ints | None = None
    ) -> Floats:
        """`without` is, for each target, a station that it must not use."""
        estimates, usable = (
            np.full((len(readings), len(targets)), np.nan),
            np.flatnonzero(reporting),
        )
        spare = int(without is not None)
        count = min(1 if self.method == "nearest" else self.neighbours, len(usable) - spare)
        if count < 1 or not len(targets):
            return estimates
        tree = KDTree(self.stations[usable])
        for first in range(0, len(targets), _TARGETS_AT_ONCE):
            block = slice(first, first + _TARGETS_AT_ONCE)
            near = usable[tree.query(targets[block], np.arange(1, count + spare + 1))[1]]
            if without is not None:
                others_first = np.argsort(near == without[block, None], axis=1, kind="stable")
                near = np.take_along_axis(near, others_first[:, :count], axis=1)
            weights = self._weights(near, distance_km(self.stations[near], targets[block, None]))
            estimates[:, block] = sum(readings[:, near[:, k]] * weights[:, k] for k in range(count))
        return estimates

    def _weights(self, near: Ints, km: Floats) -> Floats:
        in_reach = km <= self.max_km
        if self.method == "kriging":
            weights = self._kriging_weights(near, km, in_reach)
        else:
            on_top = km < _SAME_PLACE_KM
            weights = np.maximum(km, _SAME_PLACE_KM) ** -self.power * in_reach
            weights = np.where(on_top.any(axis=1, keepdims=True), on_top, weights)
        return ratio(weights, weights.sum(axis=1, keepdims=True))

    def _kriging_weights(self, near: Ints, km: Floats, in_reach: Mask) -> Floats:
        """Solve [G 1; 1' 0][w; m] = [g; 1], where a station out of reach has the row w = 0."""
        assert self.variogram is not None
        nugget, sill, range_km = self.variogram
        # A trace of nugget keeps the system regular when two stations share a site.
        model = Variogram(nugget / (nugget + sill) + 1e-10, sill / (nugget + sill), range_km)
        count, places = near.shape[1], self.stations[near]
        apart = np.maximum(distance_km(places[:, :, None], places[:, None]), 1e-9) * (
            1 - np.eye(count)
        )
        system = np.ones((len(near), count + 1, count + 1))
        system[:, :count, :count], system[:, count, count] = model(apart), 0
        wanted = np.c_[model(np.where(km < _SAME_PLACE_KM, 0, km)), np.ones(len(near))]
        used = np.c_[in_reach, in_reach.any(axis=1)]
        system = np.where(used[:, :, None] & used[:, None], system, np.eye(count + 1))
        return np.linalg.solve(system, (wanted * used)[..., None])[:, :count, 0]


def _patterns(readings: Floats) -> Iterator[tuple[Ints, Mask]]:
    """Groups of times at which the same stations report, so that their weights are found once."""
    known, groups = np.isfinite(readings), dict[bytes, list[int]]()
    for time, pattern in enumerate(np.packbits(known, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(time)
    return ((np.array(times), known[times[0]]) for times in groups.values())
