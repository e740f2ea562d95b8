"""What features fit on a record. The panel keeps it, so that a later season is measured alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from agriscale.arrays import Floats
from agriscale.data.notes import Notes
from agriscale.data.region_ids import id_key
from agriscale.errors import InputError, counted
from agriscale.weather import spi
from agriscale.weather.geography import EARTH_RADIUS_KM, unit_vectors
from agriscale.weather.statistics import SPI
from agriscale.weather.windows import Window

FIT = "fit_"
_SAME_CELL_KM = 0.05
_PLACES_AT_ONCE = 50_000


@dataclass
class Fits:
    """Each fit is a small table, and in a panel a variable on two dimensions of its own."""

    earlier: xr.Dataset | None
    study_years: Sequence[int] | None
    notes: Notes
    prefix: str = ""
    variables: dict[str, xr.DataArray] = field(default_factory=dict)

    def recall(self, name: str) -> pd.DataFrame | None:
        key = FIT + self.prefix + name
        if self.earlier is None or key not in self.earlier:
            return None
        return self.keep(name, self.earlier[key].to_pandas())

    def keep(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        key = FIT + self.prefix + name
        labels = {f"{key}_column": table.columns.to_numpy(object)}
        if not isinstance(table.index, pd.RangeIndex):
            labels[f"{key}_row"] = table.index.to_numpy(object)
        self.variables[key] = xr.DataArray(
            table.to_numpy(float), labels, (f"{key}_row", f"{key}_column")
        )
        return table

    def get(self, name: str, fit: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """The earlier panel's fit if there is an earlier panel, and else a new one."""
        if self.earlier is None:
            return self.keep(name, fit())
        if (table := self.recall(name)) is None:
            raise InputError(
                f"The earlier panel holds no {FIT}{self.prefix}{name}, so this weather cannot be "
                "measured as its weather was. Use the same features and the same kind of source."
            )
        return table

    def in_baseline(self, window: Window) -> bool:
        first, last = window.feature.baseline or self.study_years or (0, 9999)
        return first <= window.year <= last

    def standardise(
        self, windows: Sequence[Window], values: Floats, places: list[str] | Floats
    ) -> None:
        """Turn the SPI windows' totals into the index, in place.

        `values` is by (window, place). `places` are ids, or the latitudes and longitudes of cells.
        """
        for feature in dict.fromkeys(w.feature for w in windows if w.feature.statistic == SPI):
            own = [n for n, window in enumerate(windows) if window.feature == feature]
            baseline = [number for number in own if self.in_baseline(windows[number])]
            table = self.get(
                f"spi_{feature.name}", partial(_fit_spi, feature.name, values, baseline, places)
            )
            parameters = _at(table, places)[list(spi.PARAMETERS)].to_numpy()
            unfitted = np.isnan(parameters[:, 0]) & np.isfinite(values[own]).any(axis=0)
            if unfitted.any():
                self.notes.warn(
                    f"Feature {feature.name!r} is missing at "
                    f"{counted(int(unfitted.sum()), 'place')} "
                    f"with too little rain or record for an SPI, which needs {spi.FEWEST_YEARS} "
                    f"years, {spi.FEWEST_WET_YEARS} of them wet."
                )
            for number in own:
                values[number] = spi.spi(values[number], parameters)


def _fit_spi(
    name: str, totals: Floats, baseline: list[int], places: list[str] | Floats
) -> pd.DataFrame:
    if len(baseline) < spi.FEWEST_YEARS:
        raise InputError(
            f"Feature {name!r} is an SPI, which needs {spi.FEWEST_YEARS} years of weather to fit "
            f"on, and has {len(baseline)}. Give a longer record, or widen its baseline."
        )
    starts = range(0, len(places), _PLACES_AT_ONCE)
    fitted = np.concatenate(
        [spi.fit_spi(totals[baseline, n : n + _PLACES_AT_ONCE]) for n in starts]
    )
    if isinstance(places, list):
        return pd.DataFrame(fitted, places, spi.PARAMETERS)
    return pd.DataFrame(np.c_[places, fitted], columns=["lat", "lon", *spi.PARAMETERS])


def _at(table: pd.DataFrame, places: list[str] | Floats) -> pd.DataFrame:
    """A fit's row for each place; empty for a place that it does not have."""
    if isinstance(places, list) == ("lat" in table):
        raise InputError(
            "The earlier panel's SPI was fitted on another kind of source. Give weather of the "
            "same kind."
        )
    if isinstance(places, list):
        return table.set_axis([id_key(place) for place in table.index]).reindex(
            [*map(id_key, places)]
        )
    tree = KDTree(unit_vectors(table["lat"].to_numpy(), table["lon"].to_numpy()))
    reach = _SAME_CELL_KM / EARTH_RADIUS_KM
    return table.reindex(tree.query(unit_vectors(*places.T), distance_upper_bound=reach)[1])
