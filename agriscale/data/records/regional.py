"""From the cells, stations or areas of a source of weather to the regions of a job."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from agriscale.arrays import Floats, ratio
from agriscale.data import files
from agriscale.data.crosswalks import Recoding, read_crosswalk
from agriscale.data.grids.averaging import GridByRegion
from agriscale.data.grids.description import Grid
from agriscale.data.grids.weights import cell_regions, region_weights
from agriscale.data.notes import Notes
from agriscale.data.places import Places, read_centres
from agriscale.data.records.fits import Fits
from agriscale.data.records.seasons import Seasons
from agriscale.data.records.sources import Opened
from agriscale.data.records.stations import StationNetwork
from agriscale.data.records.tables import WeatherTable
from agriscale.data.region_ids import id_key
from agriscale.data.settings import PanelSources, Regions, Stations
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some
from agriscale.weather.geography import distance_km, unit_vectors
from agriscale.weather.windows import Window

_SAME_SITE_KM = 1.0
_CURES = {
    "divisions": "Join counties to climate divisions with weather.crosswalk.",
    "stations": "Give [regions], with the stations' coordinates in stations.path if the file has "
    "none; or pair regions with stations in weather.crosswalk.",
    None: "Name columns that hold the same ids, with yields.region, weather.region or regions.id; "
    "or pair them in weather.crosswalk.",
}


@dataclass(frozen=True)
class ByRegion:
    """A (window, region) array. With `everywhere`, its one region stands for all."""

    regions: list[str]
    values: Floats
    centres: Floats | None = None
    everywhere: bool = False
    station_errors: dict[str, float] = field(default_factory=dict)


@dataclass
class Regionaliser:
    """`wanted` are the regions of the yields or of an earlier panel, which `wanted_by` names."""

    sources: PanelSources
    places: Places | None
    wanted: list[str] | None
    wanted_by: str
    recoding: Recoding
    engine: Engine
    notes: Notes
    seasons: Seasons
    _weights: list[tuple[Grid, sparse.csr_array]] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    def take(
        self, opened: Opened, windows: Sequence[Window], fits: Fits, any_place: bool
    ) -> ByRegion:
        """With `any_place`, a single place serves every region even if it has an id."""
        if isinstance(record := opened.record, Grid):
            return self._from_grid(record, windows, fits)
        table, settings = self._located(record), self.sources.stations or Stations()
        is_alone = len(table.regions) == 1
        if (
            not opened.source.crosswalk
            and not (any_place and is_alone)
            and (places := self._targets(table))
        ):
            network = self._network(table, settings, fits)
            self._check_size(windows, places.ids)
            values = network.at_regions(windows, places.ids, places.centres)
            return ByRegion(places.ids, values, station_errors=network.errors)

        if table.centres is not None and settings.fills:
            network = self._network(table, settings, fits)
            table, values = network.table, network.at_stations(windows)
        else:
            self._check_size(windows, table.regions)
            values = table.by_place(windows)
            fits.standardise(windows, values, table.regions)
        if crosswalk := opened.source.crosswalk:
            regions, weights = read_crosswalk(
                crosswalk, table.regions, table.name, self.recoding, self.notes
            )
            self._match(regions, files.short_name(crosswalk.path))
            covered = np.isfinite(values) @ weights.T
            enough = covered >= self._min_coverage * (1 - 1e-6)
            return ByRegion(
                regions, np.where(enough, ratio(np.nan_to_num(values) @ weights.T, covered), np.nan)
            )
        is_wanted = id_key(table.regions[0]) in map(id_key, self.wanted or ())
        if is_alone and not is_wanted and (any_place or table.places in ("one place", "points")):
            return ByRegion(table.regions, values, table.centres, everywhere=True)
        regions, values = self.recoding.join_weather(table.regions, values)
        self._match(regions, table.name, table.places)
        return ByRegion(regions, values, table.centres if regions == table.regions else None)

    def warn_of_unused_tables(self) -> None:
        if self.sources.cropland and "cropland" not in self._used:
            self.notes.warn("[cropland] weights a grid's cells, and no [[weather]] is a grid.")
        if self.sources.stations and "stations" not in self._used:
            self.notes.warn(
                "[stations] has no effect: it needs weather with coordinates, and either [regions] "
                "of other places or gaps to fill."
            )

    @property
    def _min_coverage(self) -> float:
        return (self.sources.regions or Regions(path=".")).min_coverage

    @cached_property
    def _wanted_places(self) -> Places:
        assert self.places is not None
        return self.places.only(self._match(self.places.ids, self.places.name))

    @cached_property
    def _station_list(self) -> dict[str, Floats]:
        source = self.sources.stations
        if source is None or source.path is None:
            return {}
        ids, centres = read_centres(source, source.id, "stations", self.notes)
        return dict(zip(map(id_key, ids), centres, strict=True))

    def _from_grid(self, grid: Grid, windows: Sequence[Window], fits: Fits) -> ByRegion:
        cropland, centres = self.sources.cropland, None
        self._used.add("cropland")
        if self.places is None:
            keys = None if self.wanted is None else {*map(id_key, self.wanted)}
            if keys is None:
                self._check_size(windows, range(grid.layout.shape[0] * grid.layout.shape[1]))
            regions, centres, weights = cell_regions(grid, keys, cropland, self.notes)
            self._match(regions, grid.name)
        elif (polygons := self._wanted_places.polygons) is None:
            raise InputError(
                f"{grid.name} is a grid, and needs outlines to be averaged over, but "
                f"{self.places.name} has only points. Name a file of polygons in regions.path."
            )
        else:
            alike = [known for other, known in self._weights if other.layout.matches(grid.layout)]
            regions = polygons.ids
            weights = (
                alike[0]
                if alike
                else region_weights(grid, polygons, cropland, self.engine, self.notes)
            )
            self._weights.append((grid, weights))
        self._check_size(windows, regions)
        averaging = GridByRegion(
            grid, regions, weights, self._min_coverage, self.engine, fits, self.notes
        )
        values = self.seasons.values(averaging, windows, fits.prefix)
        if (
            centres is not None
            and self.wanted is None
            and not (kept := np.isfinite(values).any(axis=0)).all()
            and kept.any()
        ):
            self.notes.say(
                f"{grid.name}: left out {counted(int((~kept).sum()), 'cell')} without data."
            )
            return ByRegion(
                np.array(regions, object)[kept].tolist(), values[:, kept], centres[kept]
            )
        return ByRegion(regions, values, centres)

    def _located(self, table: WeatherTable) -> WeatherTable:
        """With the coordinates of stations.path, which outrank the table's own."""
        if table.places in ("divisions", "counties", "states") or not self._station_list:
            return table
        listed = np.array([self._station_list.get(id_key(r), [np.nan] * 2) for r in table.regions])
        if np.isnan(listed).all():
            if table.centres is None and table.places == "stations":
                raise InputError(
                    f"The table in stations.path has none of the stations of {table.name}, such as "
                    f"{some(table.regions, 3)}. Name its column of ids with stations.id."
                )
            return table
        centres = (
            listed if table.centres is None else np.where(np.isnan(listed), table.centres, listed)
        )
        return replace(table, centres=centres, places="stations")

    def _network(self, table: WeatherTable, settings: Stations, fits: Fits) -> StationNetwork:
        self._used.add("stations")
        return StationNetwork(table, settings, fits, self.notes)

    def _targets(self, table: WeatherTable) -> Places | None:
        """The regions to interpolate to, unless the table's places are the regions themselves."""
        if self.places is None or table.centres is None:
            return None
        number = {id_key(region): position for position, region in enumerate(self.places.ids)}
        same = np.array([number.get(id_key(self.recoding(region)), -1) for region in table.regions])
        matched = same >= 0
        if table.places == "stations":  # which may be numbered as the regions are, by chance
            apart = distance_km(
                unit_vectors(*table.centres.T), unit_vectors(*self.places.centres[same].T)
            )
            matched &= ~(apart > _SAME_SITE_KM)
            return None if matched.sum() == len(number) else self._wanted_places
        return None if 2 * matched.sum() > min(len(same), len(number)) else self._wanted_places

    def _check_size(self, windows: Sequence[Window], regions: Sequence[object]) -> None:
        self.sources.limits.check_result(
            f"A panel of {len(windows):,} features and years for {len(regions):,} regions",
            len(windows) * len(regions),
            "Take fewer features, years or regions",
        )

    def _match(self, regions: Sequence[str], name: str, places: str | None = None) -> set[str]:
        """The keys of the regions that matter. Those that are not on both sides are listed."""
        keys, own = set(map(id_key, regions)), self.wanted
        if own is None:
            return keys
        wanted = set(map(id_key, own))
        # Division 1101 is in Illinois, and county 01101 in Alabama.
        by_chance = places == "divisions" and any(len(region) == 5 for region in own)
        if by_chance or not keys & wanted:
            raise InputError(
                f"{self.wanted_by} and {name} have no region in common: the first has "
                f"{some(own, 3)}, the second {some(regions, 3)}. {_CURES.get(places, _CURES[None])}"
            )
        if absent := [region for region in own if id_key(region) not in keys]:
            self.notes.say(f"{name} lacks {counted(len(absent), 'region')}: {some(absent, 10)}.")
        if unused := [region for region in regions if id_key(region) not in wanted]:
            self.notes.say(
                f"{name}: left out {counted(len(unused), 'region')} without yields: {some(unused)}."
            )
        return keys & wanted
