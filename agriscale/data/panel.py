"""From a job's sources to its panel: yields and weather features on (region, year)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from agriscale.data import files
from agriscale.data.crosswalks import Recoding, read_code_changes
from agriscale.data.notes import Notes
from agriscale.data.pivot import by_region_and_year
from agriscale.data.places import read_places
from agriscale.data.prices import read_prices
from agriscale.data.records.features import feature_attributes, features_of, plan_features
from agriscale.data.records.fits import Fits
from agriscale.data.records.regional import Regionaliser
from agriscale.data.records.seasons import Seasons
from agriscale.data.records.sources import Opened, open_sources
from agriscale.data.records.tables import WeatherTable
from agriscale.data.region_ids import id_key, spellings
from agriscale.data.settings import PanelSources, Weather
from agriscale.data.yields import read_yields
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, counted, some, which
from agriscale.weather.seasons import Step
from agriscale.weather.statistics import SPI, Feature
from agriscale.weather.windows import Window, find_windows

REFERENCE = "reference_"  # before a feature's name, for its value in the reference weather


def feature_names(panel: xr.Dataset) -> list[str]:
    return [str(name) for name, array in panel.items() if "statistic" in array.attrs]


def build_panel(
    sources: PanelSources,
    engine: Engine,
    notes: Notes,
    *,
    region_columns: Sequence[str] = (),
    years: Sequence[int] | None = None,
    fitted_like: xr.Dataset | None = None,
    reuse: xr.Dataset | None = None,
) -> xr.Dataset:
    """The regions are those of the yields; else those of `fitted_like`; else the weather's.

    Each of the yields' `region_columns` becomes a coordinate `about_<column>` of text. `years`
    are the first and the last season to build; one that the weather lacks is NaN. `fitted_like` is
    an earlier panel of the same job: what it fitted on its record (its variables `fit_*`) is used
    in place of a new fit. `reuse` is an earlier panel too: a grid's season is copied from it where
    nothing that it rests on has changed, with the same bits as if it were read.
    """
    return _PanelBuilder(sources, engine, notes, region_columns, years, fitted_like, reuse).build()


class _Part(NamedTuple):
    name: str
    dataset: xr.Dataset
    everywhere: bool = False


class _PanelBuilder:
    def __init__(
        self,
        sources: PanelSources,
        engine: Engine,
        notes: Notes,
        region_columns: Sequence[str],
        years: Sequence[int] | None,
        earlier: xr.Dataset | None,
        reuse: xr.Dataset | None,
    ) -> None:
        self.sources, self.notes, self.years, self.earlier = sources, notes, years, earlier
        self.study_years = sources.yields.years if sources.yields else None
        self.seasons = Seasons(reuse)
        self.fitted: dict[str, xr.DataArray] = {}
        recoding = (
            read_code_changes(sources.code_changes, notes) if sources.code_changes else Recoding()
        )
        self.yields, self.wanted, wanted_by = None, None, "The earlier panel"
        if sources.yields:
            self.yields = recoding.join_yields(
                read_yields(sources.yields, notes, region_columns), notes
            )
            self.wanted, wanted_by = (
                self.yields.region.values.tolist(),
                files.short_name(sources.yields.path),
            )
        elif earlier is not None:
            self.wanted = earlier.region.values.tolist()
            recoding.in_use |= set(map(id_key, self.wanted))
        self.places = read_places(sources.regions, notes, recoding) if sources.regions else None
        self.regionaliser = Regionaliser(
            sources, self.places, self.wanted, wanted_by, recoding, engine, notes, self.seasons
        )

    def build(self) -> xr.Dataset:
        sources = self.sources
        panel = self._align(self._weather(sources.weather), self.yields)
        if names := feature_names(panel):
            self.notes.say(
                f"Season: {sources.season.period.describe()}. {counted(len(names), 'feature')}: "
                f"{some(names, 12)}."
            )
            self._say_what_is_missing(panel, names)
        if self.earlier is not None:
            self._check_like_earlier(panel)
        if sources.reference_weather:
            panel = self._with_reference(panel, names)
        self.regionaliser.warn_of_unused_tables()
        if sources.prices:
            panel["price"] = read_prices(sources.prices, panel, self.notes)
        panel = self.places.locate(panel, self.notes) if self.places else panel
        return panel.assign(self.fitted).assign_attrs(self.seasons.attributes)

    def _check_like_earlier(self, panel: xr.Dataset) -> None:
        assert self.earlier is not None
        for name in feature_names(self.earlier):
            was = self.earlier[name].attrs
            if name not in panel:
                raise InputError(
                    f"The weather gives no feature {name!r}, which the earlier panel has. Give a "
                    f"file with the variable {was['variable']} by "
                    f"{was.get('step', 'the same step')}."
                )
            if (unit := panel[name].attrs["units"]) != was["units"]:
                raise InputError(
                    f"Feature {name!r} is in {unit}, and in the earlier panel in {was['units']}. "
                    f"Give {was['variable']} the same unit with weather.units."
                )

    def _weather(self, sources: Sequence[Weather], prefix: str = "") -> list[_Part]:
        if not sources:
            return []
        season = self.sources.season.period
        features = features_of(self.sources.features, season)
        opened = open_sources(sources, features, self.notes, self._lone_step())
        plans = plan_features([each.record for each in opened], features, season, self.notes)
        fits = Fits(self.earlier, self.study_years, self.notes, prefix, self.fitted)
        return [
            self._features(each, plan, fits)
            for each, plan in zip(opened, plans, strict=True)
            if plan
        ]

    def _lone_step(self) -> Step:
        """A file with a single date does not show its step, but the earlier panel does."""
        steps = {array.attrs.get("step") for array in (self.earlier or {}).values()}
        return "year" if "year" in steps else "month" if "month" in steps else "day"

    def _features(self, opened: Opened, features: list[Feature], fits: Fits) -> _Part:
        record, windows = opened.record, self._windows(opened, features, fits)
        taken = self.regionaliser.take(opened, windows, fits, any_place=bool(fits.prefix))
        kept = [n for n, window in enumerate(windows) if self._is_wanted(window)]
        years = np.unique([windows[number].year for number in kept]).astype(int)
        arrays = {f.name: np.full((len(taken.regions), len(years)), np.nan) for f in features}
        for number in kept:
            feature, year, *_ = windows[number]
            arrays[feature.name][:, np.searchsorted(years, year)] = taken.values[number]
        dataset = by_region_and_year(arrays, taken.regions, years)
        for feature in features:
            dataset[feature.name].attrs = feature_attributes(feature, record)
            if np.isfinite(error := taken.station_errors.get(feature.name, np.nan)):
                dataset[feature.name].attrs["station_error"] = error
        if taken.centres is not None and not (self.places or fits.prefix):
            dataset = dataset.assign_coords(
                lat=("region", taken.centres[:, 0]), lon=("region", taken.centres[:, 1])
            )
        return _Part(record.name, dataset, taken.everywhere)

    def _is_wanted(self, window: Window) -> bool:
        first, last = self.years or self.study_years or (0, 9999)
        return first <= window.year <= last

    def _within(self) -> str:
        if self.years:
            return f" in {' to '.join(dict.fromkeys(map(str, self.years)))}"
        return " within yields.years" if self.study_years else ""

    def _windows(self, opened: Opened, features: list[Feature], fits: Fits) -> list[Window]:
        """Those of the years wanted, and of the years that a new fit needs."""
        record, stations = opened.record, self.sources.stations
        kriged = isinstance(record, WeatherTable) and stations and stations.method == "kriging"
        windows = find_windows(features, record.axis, self.sources.season.period)
        complete = {window.feature for window in windows if self._is_wanted(window)}
        if lacking := [feature for feature in features if feature not in complete]:
            complaint = (
                f"{record.name} ({record.axis.describe()}) has no year{self._within()} with all of "
                f"{lacking[0].period.describe()}, which feature {lacking[0].name!r} needs."
            )
            if not self.years:
                raise InputError(
                    f"{complaint} Set [season] to months that the file covers, or give weather for "
                    "the study's years."
                )
            self.notes.warn(complaint)
        return [
            window
            for window in windows
            if self._is_wanted(window)
            or (
                self.earlier is None
                and (kriged or window.feature.statistic == SPI)
                and fits.in_baseline(window)
            )
        ]

    def _align(self, parts: list[_Part], lead: xr.Dataset | None) -> xr.Dataset:
        """Join by the labels of regions and years. The regions of `lead` are the panel's."""
        datasets = [part.dataset for part in parts if not part.everywhere]
        regions = self.wanted if lead is None else lead.region.values.tolist()
        everyone = [region for dataset in datasets for region in dataset.region.values]
        if regions is None:
            regions = everyone or (
                self.places.ids if self.places else parts[0].dataset.region.values.tolist()
            )
        # An earlier panel's spelling stands. Otherwise an id has the zeros that any file kept.
        spelling = spellings([*regions, *(everyone if self.earlier is None else ())])
        if self.earlier is not None:
            spelling |= {id_key(region): region for region in self.earlier.region.values.tolist()}
        ids = np.array(sorted({spelling[id_key(region)] for region in regions}), dtype=object)

        datasets = [] if lead is None else [lead]
        for name, dataset, everywhere in parts:
            if everywhere:
                dataset = self._everywhere(name, dataset, ids)
            datasets.append(dataset)
        years = np.unique(np.concatenate([dataset.year.values for dataset in datasets]))
        if self.years:
            years = np.arange(self.years[0], self.years[1] + 1)
        aligned = [by_region_and_year({}, ids.tolist(), years)]
        for dataset in datasets:
            own = [spelling.get(id_key(region), region) for region in dataset.region.values]
            aligned.append(
                dataset.assign_coords(region=np.array(own, object)).reindex(region=ids, year=years)
            )
        return xr.merge(
            aligned, join="exact", compat="override", combine_attrs="override"
        ).drop_attrs(deep=False)

    def _everywhere(self, name: str, dataset: xr.Dataset, ids: np.ndarray) -> xr.Dataset:
        if len(ids) > 1:
            earlier = [self.earlier[n] for n in dataset if self.earlier and n in self.earlier]
            if any(
                "one_place" not in array.attrs for array in earlier if "statistic" in array.attrs
            ):
                raise InputError(
                    f"{name} is the weather of one place, and in the earlier panel each region had "
                    "its own. Give a file with a column of regions, and name it with "
                    "weather.region."
                )
            self.notes.warn(
                f"{name} is the weather of one place, which stands for all {len(ids):,} regions."
            )
            dataset = dataset.drop_vars(["lat", "lon"], errors="ignore")
            for array in dataset.values():
                array.attrs["one_place"] = 1
        return dataset.isel(region=np.zeros(len(ids), int)).assign_coords(region=ids)

    def _with_reference(self, panel: xr.Dataset, names: list[str]) -> xr.Dataset:
        """Add the same features from the reference weather. A single place serves every region."""
        parts = [
            part._replace(dataset=part.dataset.rename({n: f"{REFERENCE}{n}" for n in part.dataset}))
            for part in self._weather(self.sources.reference_weather, REFERENCE)
        ]
        both = self._align(parts, panel).sel(year=panel.year)
        if absent := [name for name in names if REFERENCE + name not in both]:
            raise InputError(
                f"[[reference_weather]] gives no {some(absent)}. It needs the same variables as "
                "[[weather]], under the same names, which `rename` can give them."
            )
        for name in names:
            units = {both[each].attrs["units"] for each in (name, REFERENCE + name)}
            if len(units) > 1:
                raise InputError(
                    f"{name} is in {' and in '.join(sorted(units))} in [[weather]] and "
                    "[[reference_weather]]. Give the unit that is missing with `units`."
                )
        reference = {REFERENCE + n: both[REFERENCE + n].drop_attrs(deep=False) for n in names}
        return both[list(panel)].assign(reference)

    def _say_what_is_missing(self, panel: xr.Dataset, names: list[str]) -> None:
        known = np.array([panel[name].notnull().values for name in names])
        if empty := [name for name, each in zip(names, known, strict=True) if not each.any()]:
            self.notes.warn(
                f"No region has a whole period of weather for {which(empty, 'feature')}."
            )
        needed = panel["yield"].notnull().values if "yield" in panel else known.any(axis=0)
        needed = needed & known.any(axis=(0, 1))
        if count := np.count_nonzero(needed & ~known.all(axis=0)):
            self.notes.say(
                f"{count:,} of {needed.sum():,} region-years lack a feature, most often "
                f"{names[(needed & ~known).sum(axis=(1, 2)).argmax()]}: a period with a missing "
                "step is missing."
            )
