"""Seasons of a grid that an earlier panel holds already, and that need not be read again."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from agriscale import __version__
from agriscale.arrays import Floats
from agriscale.data.grids.averaging import GridByRegion
from agriscale.data.grids.stamps import season_stamps
from agriscale.data.region_ids import id_key
from agriscale.engine.events import log_event
from agriscale.errors import which
from agriscale.weather.statistics import SPI
from agriscale.weather.windows import Window

_ATTRIBUTE = "season_stamps"


@dataclass
class Seasons:
    """Under each season's stamp is what its warnings need: thinly covered regions, and zeros."""

    earlier: xr.Dataset | None
    stamped: dict[str, Any] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, str]:
        return {_ATTRIBUTE: json.dumps(self.stamped)} if self.stamped else {}

    def values(self, source: GridByRegion, windows: Sequence[Window], prefix: str) -> Floats:
        """Each window's value in each region. `prefix` comes before the features' names."""
        years = np.array([window.year for window in windows], dtype=int)
        stamps = season_stamps(source.grid, windows, _context(source, prefix))
        known = self._known(windows, prefix, stamps)
        is_new = ~np.isin(years, list(known))
        values = np.empty((len(windows), len(source.regions)))
        values[is_new], thin, n_zeros = source.read([w for w in windows if w.year not in known])
        if known:
            self._copy(values, windows, ~is_new, source.regions, prefix)
            read = sorted(set(years[is_new].tolist()))
            log_event(  # not a note: a resumed run must write what an unbroken one does
                "ingest",
                f"{source.grid.name}: kept {which(sorted(known), 'unchanged season')} from the "
                f"earlier panel, and read {which(read, 'season') if read else 'none'}.",
                show=True,
            )
        for year in set(years[is_new].tolist()):
            own = years[is_new] == year
            known[year] = [np.flatnonzero(thin[own].any(axis=0)).tolist(), int(n_zeros[own].sum())]
        self.stamped |= {stamps[year]: known[year] for year in sorted(known)}
        source.warn(
            {n for regions, _ in known.values() for n in regions}, sum(z for _, z in known.values())
        )
        return values

    def _known(
        self, windows: Sequence[Window], prefix: str, stamps: dict[int, str]
    ) -> dict[int, Any]:
        earlier, features = self.earlier, {window.feature for window in windows}
        # An SPI rests on every season.
        if earlier is None or any(
            f.statistic == SPI or prefix + f.name not in earlier for f in features
        ):
            return {}
        before, years = json.loads(earlier.attrs.get(_ATTRIBUTE, "{}")), earlier.year.values
        return {
            year: before[stamp]
            for year, stamp in stamps.items()
            if stamp in before and year in years
        }

    def _copy(
        self,
        values: Floats,
        windows: Sequence[Window],
        kept: np.ndarray,
        regions: list[str],
        prefix: str,
    ) -> None:
        assert self.earlier is not None
        number = {id_key(region): n for n, region in enumerate(self.earlier.region.values)}
        rows = np.array([number.get(id_key(region), -1) for region in regions])
        columns, arrays = self.earlier.year.values.tolist(), dict[str, Floats]()
        for position in np.flatnonzero(kept).tolist():
            feature, year, *_ = windows[position]
            if (name := prefix + feature.name) not in arrays:
                arrays[name] = self.earlier[name].transpose("region", "year").values
            # A cell without any data is not among a panel's regions.
            values[position] = np.where(rows >= 0, arrays[name][rows, columns.index(year)], np.nan)


def _context(source: GridByRegion, prefix: str) -> bytes:
    weights, axis = source.weights, source.grid.axis
    settings = (__version__, prefix, source.regions, source.min_coverage, axis.step, axis.calendar)
    digest = hashlib.sha256(repr(settings).encode())
    for array in (weights.data, weights.indices, weights.indptr):
        digest.update(array.tobytes())
    return digest.digest()
