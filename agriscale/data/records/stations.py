"""Weather at stations: fill its gaps, carry its features to regions, and measure the error."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from agriscale.arrays import Floats, Mask, known_mean, ratio
from agriscale.data.notes import Notes
from agriscale.data.records.fits import Fits
from agriscale.data.records.tables import WeatherTable
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import Stations
from agriscale.errors import InputError, counted, some, which
from agriscale.weather.geography import distance_km, unit_vectors
from agriscale.weather.interpolation import Interpolator, Variogram, fit_variogram
from agriscale.weather.statistics import SPI, STATISTICS, Feature
from agriscale.weather.windows import Window

_FAR_KM = 100.0
_LEAST_OWN = 0.5  # of a period's readings, for a station to speak for a region
_STEPS_TO_TEST = 400


@dataclass
class StationNetwork:
    """`errors` gets each feature's root mean squared error at stations that are left out."""

    table: WeatherTable
    settings: Stations
    fits: Fits
    notes: Notes
    errors: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        table, key = self.table, f"stations_{min(self.table.variables)}"
        assert table.centres is not None
        # As in the earlier panel, where a station may have stood elsewhere, or been filled in.
        if (earlier := self.fits.recall(key)) is not None:
            table = table.on(
                sorted(spellings([*table.regions, *earlier.index]).values()), table.axis
            )
            known = _by_station(earlier, table.regions)
            assert table.centres is not None
            table = replace(table, centres=np.where(np.isnan(known), table.centres, known))
        elif table.has_moved or self.settings.fills:
            self.fits.keep(key, pd.DataFrame(table.centres, table.regions, ["lat", "lon"]))
        self.table = table
        if not self.located.any():
            raise InputError(
                f"No station of {table.name} has coordinates. Give them in stations.path."
            )
        if (lost := np.flatnonzero(~self.located)).size:
            self.notes.warn(
                f"{table.name}: {which([table.regions[n] for n in lost], 'station')} without "
                "coordinates cannot stand for any other place."
            )

    @cached_property
    def places(self) -> Floats:
        assert self.table.centres is not None
        return unit_vectors(*self.table.centres.T)

    @cached_property
    def located(self) -> Mask:
        return np.isfinite(self.places).all(axis=1)

    def at_stations(self, windows: Sequence[Window]) -> Floats:
        table = self.table
        if self.settings.fills and windows:
            names = sorted({name for window in windows for name in window.feature.variables})
            needed = np.zeros(len(table.axis.stamps), dtype=bool)
            for window in windows:
                needed[window.start : window.stop] = True
            table = replace(table, values={name: self._filled(name, needed) for name in names})
        values = table.by_place(windows)
        self.fits.standardise(windows, values, table.regions)
        return values

    def at_regions(self, windows: Sequence[Window], ids: list[str], centres: Floats) -> Floats:
        """Features are taken at each station and then interpolated, since a blend of stations
        has fewer dry days and milder extremes than any real place."""
        values, targets = self.at_stations(windows), unit_vectors(*centres.T)
        for number, (feature, _, start, stop) in enumerate(windows):
            reported = np.isfinite(
                sum(self.table.values[name][start:stop] for name in feature.variables)
            )
            values[number, reported.mean(axis=0) < _LEAST_OWN] = np.nan
        values, known = values[:, self.located], np.isfinite(targets).all(axis=1)
        result = np.full((len(windows), len(ids)), np.nan)
        numbers: dict[Feature, list[int]] = {}
        for number, window in enumerate(windows):
            numbers.setdefault(window.feature, []).append(number)
        records = {
            feature.name: values[[n for n in own if self.fits.in_baseline(windows[n])]]
            for feature, own in numbers.items()
        }
        interpolators = self._interpolators(f"variograms_{min(self.table.variables)}", records)
        for feature, own in numbers.items():
            interpolator, floor = interpolators[feature.name], self._floor(feature)
            result[np.ix_(np.array(own), known)] = np.maximum(
                interpolator.at(values[own], targets[known]), floor
            )
            self.errors[feature.name] = _error(
                values[own], np.maximum(interpolator.left_out(values[own]), floor)
            )
        self._report(
            np.array(ids, object)[known].tolist(),
            targets[known],
            records,
        )
        return result

    def _floor(self, feature: Feature) -> float:
        """Kriging can weigh a station negatively, but rain and counts of days are not negative."""
        is_rain = self.table.variables[feature.variables[0]].adds_up
        signed = feature.statistic == SPI or feature.statistic.startswith("deficit")
        return (
            0.0
            if STATISTICS[feature.statistic].never_negative or (is_rain and not signed)
            else -np.inf
        )

    def _interpolators(self, key: str, records: dict[str, Floats]) -> dict[str, Interpolator]:
        settings, stations = self.settings, self.places[self.located]
        plain = Interpolator(
            stations,
            settings.method,
            settings.neighbours,
            settings.power,
            settings.max_km or np.inf,
        )
        if settings.method != "kriging":
            return dict.fromkeys(records, plain)
        fitted = self.fits.get(
            key,
            lambda: pd.DataFrame(
                [fit_variogram(each, stations) for each in records.values()], list(records)
            ),
        )
        if new := [name for name in records if name not in fitted.index]:
            raise InputError(
                f"The earlier panel has no variogram of {some(new)}. Use the same features."
            )
        return {name: replace(plain, variogram=Variogram(*fitted.loc[name])) for name in records}

    def _filled(self, name: str, needed: np.ndarray) -> Floats:
        """Gaps take the neighbours' departure from their own normal for the month: a ratio for
        rain, and a difference for the rest. A mountain station so stays cold."""
        table, is_rain = self.table, self.table.variables[name].adds_up
        readings, month = table.values[name], table.axis.stamps // 100 % 100 - 1
        normals = self.fits.get(
            f"normals_{name}", lambda: _normals(readings, month, table.regions, is_rain)
        )
        normal = _by_station(normals, table.regions).T[:, self.located][month]
        located = readings[:, self.located]
        departures = ratio(located, normal) if is_rain else located - normal
        interpolator = self._interpolators(f"gap_variogram_{name}", {name: departures})[name]

        def restored(estimates: Floats, steps: np.ndarray) -> Floats:
            return (
                np.maximum(estimates, 0) * normal[steps] if is_rain else estimates + normal[steps]
            )

        steps = np.flatnonzero(needed)
        estimates, gaps = (
            restored(interpolator.filled(departures[steps]), steps),
            np.isnan(located[steps]),
        )
        filled = readings.copy()
        filled[np.ix_(steps, self.located)] = np.where(gaps, estimates, located[steps])
        tested = steps[:: len(steps) // _STEPS_TO_TEST + 1]
        error = _error(located[tested], restored(interpolator.left_out(departures[tested]), tested))
        count = np.count_nonzero(gaps & np.isfinite(estimates))
        tell = self.notes.warn if count > gaps.size / 10 else self.notes.say
        tell(
            f"{table.name}: filled {counted(int(count), 'gap')} in "
            f"{table.variables[name].describe()} by "
            f"{self.settings.method}, {count / gaps.size:.1%} of the readings used."
            + (f" A reading's leave-one-station-out error is {error:.3g}." if error >= 0 else "")
        )
        return filled

    def _report(self, ids: list[str], targets: Floats, records: dict[str, Floats]) -> None:
        name, stations = self.table.name, self.places[self.located]
        km = distance_km(stations[KDTree(stations).query(targets)[1]], targets)
        self.notes.say(
            f"{name}: from {counted(len(stations), 'station')} to the centres of "
            f"{counted(len(ids), 'region')} by {self.settings.method}. The nearest station is "
            f"{np.median(km):,.0f} km away at the median, and {km.max():,.0f} km at most."
        )
        if (far := np.flatnonzero(km > (self.settings.max_km or _FAR_KM))).size:
            cure = (
                "so they have no weather"
                if self.settings.max_km
                else "and stations.max_km would leave them out"
            )
            self.notes.warn(
                f"{name} has no station within {self.settings.max_km or _FAR_KM:,g} km of "
                f"{which([ids[n] for n in far])}, {cure}."
            )
        tested = [
            f"{feature} {error:.3g} (spread {np.nanstd(records[feature]):.3g})"
            for feature, error in self.errors.items()
            if np.isfinite(error) and np.isfinite(records[feature]).any()
        ]
        if tested:
            self.notes.say(
                f"{name}: leave-one-station-out error (root mean square): {some(tested, 12)}."
            )


def _by_station(table: pd.DataFrame, stations: list[str]) -> Floats:
    return table.set_axis([*map(id_key, table.index)]).reindex([*map(id_key, stations)]).to_numpy()


def _normals(
    readings: Floats, month: np.ndarray, stations: list[str], is_rain: bool
) -> pd.DataFrame:
    """Each station's mean in each month. One that never saw a month takes the others' cycle."""
    means = np.stack([known_mean(readings[month == number], axis=0) for number in range(12)])
    cycle = known_mean(means, axis=1)[:, None]
    if is_rain:
        level = ratio(np.nansum(means, axis=0), np.nansum(cycle * np.isfinite(means), axis=0))
        usual = cycle * np.where(
            np.isfinite(means).any(axis=0), np.nan_to_num(level, nan=1), np.nan
        )
        # A ratio to almost nothing would turn one shower into a flood next door.
        normals = np.maximum(np.where(np.isnan(means), usual, means), np.maximum(cycle / 4, 1e-6))
    else:
        normals = np.where(np.isnan(means), cycle + known_mean(means - cycle, axis=0), means)
    return pd.DataFrame(normals.T, stations, [f"{number:02d}" for number in range(1, 13)])


def _error(actual: Floats, estimates: Floats) -> float:
    return float(np.sqrt(known_mean(((estimates - actual) ** 2).ravel())))
