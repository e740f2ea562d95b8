"""From a job's sources to its panel: yields and weather features on (region, year)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from agriscale.data import files
from agriscale.data.features import WeatherRecord, label_feature, plan_features
from agriscale.data.grid_files import is_grid
from agriscale.data.grids import GridByRegion, open_grid, region_weights
from agriscale.data.notes import Notes
from agriscale.data.pivot import by_region_and_year
from agriscale.data.places import read_places
from agriscale.data.polygons import Polygons
from agriscale.data.prices import read_prices
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import PanelSources, Weather
from agriscale.data.weather_tables import read_weather_table
from agriscale.data.yields import read_yields
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some
from agriscale.weather.statistics import Feature
from agriscale.weather.windows import find_windows

REFERENCE = "reference_"  # before a feature's name, for its value in the reference weather


def feature_names(panel: xr.Dataset) -> list[str]:
    return [str(name) for name, array in panel.items() if "statistic" in array.attrs]


def build_panel(
    sources: PanelSources, engine: Engine, notes: Notes, *, region_columns: Sequence[str] = ()
) -> xr.Dataset:
    """The regions are those of the yields, or without yields those of the weather.

    Each of the yields' `region_columns` becomes a coordinate `about_<column>` of text.
    """
    return _PanelBuilder(sources, engine, notes, region_columns).build()


class _PanelBuilder:
    def __init__(
        self, sources: PanelSources, engine: Engine, notes: Notes, region_columns: Sequence[str]
    ) -> None:
        self.sources, self.engine, self.notes = sources, engine, notes
        self.yields = read_yields(sources.yields, notes, region_columns) if sources.yields else None
        self.places = read_places(sources.regions, notes) if sources.regions else None

    def build(self) -> xr.Dataset:
        sources = self.sources
        weather = self._weather([self._open(source) for source in sources.weather])
        panel = _align([self.yields, *weather] if self.yields else weather, bool(self.yields))
        if names := feature_names(panel):
            self.notes.say(
                f"Season: {sources.season.period.describe()}. {counted(len(names), 'feature')}: "
                f"{some(names, 12)}."
            )
        if sources.reference_weather:
            panel = self._with_reference(panel)
        if sources.prices:
            panel["price"] = read_prices(sources.prices, panel, self.notes)
        return self.places.locate(panel, self.notes) if self.places else panel

    def _weather(self, records: list[WeatherRecord]) -> list[xr.Dataset]:
        plans = plan_features(
            records, self.sources.features, self.sources.season.period, self.notes
        )
        return [self._features(*pair) for pair in zip(records, plans, strict=True) if pair[1]]

    def _with_reference(self, panel: xr.Dataset) -> xr.Dataset:
        """Add the same features from the reference weather. A single place serves every region."""
        records = [self._open(source, any_place=True) for source in self.sources.reference_weather]
        parts = [
            part.isel(region=[0] * panel.sizes["region"]).assign_coords(region=panel.region)
            if part.sizes["region"] == 1
            else part
            for part in self._weather(records)
        ]
        reference = _align(
            [panel, *(part.rename({n: REFERENCE + n for n in map(str, part)}) for part in parts)],
            True,
        )
        names = [REFERENCE + name for name in feature_names(panel)]
        if absent := [name.removeprefix(REFERENCE) for name in names if name not in reference]:
            raise InputError(
                f"[[reference_weather]] gives no {some(absent)}. It needs the same variables, "
                "under the same names, as [[weather]]."
            )
        return (
            reference[[*panel, *names]]
            .sel(year=panel.year)
            .assign(
                {
                    name: reference[name].sel(year=panel.year).drop_attrs(deep=False)
                    for name in names
                }
            )
        )

    @cached_property
    def polygons(self) -> Polygons:
        assert self.places is not None
        assert self.places.polygons is not None
        return self.places.polygons.only(self._check_overlap(self.places.ids, self.places.name))

    def _open(self, source: Weather, any_place: bool = False) -> WeatherRecord:
        asked = {spec.variable for spec in self.sources.features}
        if not is_grid(files.expand(source.path)[0]):
            table = read_weather_table(source, asked, self.notes)
            if not (any_place and len(table.regions) == 1):
                self._check_overlap(table.regions, table.name)
            return table
        grid = open_grid(source, asked, self.notes)
        if not (self.sources.regions and self.places and self.places.polygons):
            raise InputError(
                f"{grid.name} is a grid, and needs outlines to be averaged over. Add [regions] "
                "with their `path` and `id`."
            )
        weights, least = region_weights(grid, self.polygons), self.sources.regions.min_coverage
        return GridByRegion(grid, self.polygons.ids, weights, least, self.engine, self.notes)

    def _check_overlap(self, regions: Sequence[str], name: str) -> set[str]:
        """The keys of the regions that matter. Those that do not match the yields are listed."""
        keys = set(map(id_key, regions))
        if self.yields is None or self.sources.yields is None:
            return keys
        own = self.yields.region.values.tolist()
        wanted = set(map(id_key, own))
        if not keys & wanted:
            raise InputError(
                f"{files.short_name(self.sources.yields.path)} and {name} have no region in "
                f"common: the first has {some(own, 3)}, the second {some(regions, 3)}. Name "
                "columns that hold the same ids, with yields.region, weather.region or regions.id."
            )
        if absent := [region for region in own if id_key(region) not in keys]:
            self.notes.say(f"{name} lacks {counted(len(absent), 'region')}: {some(absent, 10)}.")
        if unused := [region for region in regions if id_key(region) not in wanted]:
            self.notes.say(
                f"{name}: left out {counted(len(unused), 'region')} without yields: {some(unused)}."
            )
        return keys & wanted

    def _features(self, record: WeatherRecord, features: list[Feature]) -> xr.Dataset:
        sources = self.sources
        study_years = sources.yields.years if sources.yields else None
        windows = find_windows(features, record.axis, sources.season.period, study_years)
        complete = {window.feature for window in windows}
        if lacking := [feature for feature in features if feature not in complete]:
            raise InputError(
                f"{record.name} ({record.axis.describe()}) has no year"
                f"{' within yields.years' if study_years else ''} with all of "
                f"{lacking[0].period.describe()}, which feature {lacking[0].name!r} needs. Set "
                "[season] to months that the file covers, or give weather for the study's years."
            )
        regions, values = record.by_region(windows)
        years = np.unique([window.year for window in windows])
        arrays = {f.name: np.full((len(regions), len(years)), np.nan) for f in features}
        for window, by_region in zip(windows, values, strict=True):
            arrays[window.feature.name][:, np.searchsorted(years, window.year)] = by_region
        dataset = by_region_and_year(arrays, regions, years)
        for feature in features:
            label_feature(dataset[feature.name], feature, record)
        return dataset


def _align(parts: list[xr.Dataset], first_leads: bool) -> xr.Dataset:
    """Join by region and year. With `first_leads`, only the first part's regions are kept."""
    spelling = spellings(region for part in parts for region in part.region.values)
    parts = [
        part.assign_coords(
            region=np.array([spelling[id_key(r)] for r in part.region.values], object)
        )
        for part in parts
    ]
    leading = parts[:1] if first_leads else parts
    regions = np.array(sorted({r for part in leading for r in part.region.values}), dtype=object)
    years = np.unique(np.concatenate([part.year.values for part in parts]))
    return xr.merge([part.reindex(region=regions, year=years) for part in parts], join="exact")
