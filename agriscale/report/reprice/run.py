"""A reprice result, and the figures that its report adds. A huge book is read in blocks."""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.arrays import Floats, Ints, as_floats, ratio
from agriscale.report.maps import MOST_SHAPES
from agriscale.risk import cvar_of_known

MOST_LISTED = MOST_SHAPES
# Term sheets must fit in what Plotly and the maps leave of 10 MB. The costs are measured ones.
_SHEET_BUDGET, _BYTES_PER_SHEET, _BYTES_PER_FEATURE = 4_500_000, 760, 18
_VALUES_AT_ONCE = 200_000
_MOST_CHARTED = 400_000  # region-years


@dataclass(frozen=True)
class Protection:
    """The share of tail risk that the contracts removed in held-out years."""

    by_region: Floats
    """At the premiums of `validation.cvar_reduction`, which is its mean weighted by `at_risk`."""
    at_risk: Floats
    after_whole_premium: float


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    dataset: xr.Dataset
    panel: xr.Dataset
    job: str
    """The job file's text, without credentials."""
    season: str | None
    """None for the user's own index."""

    @cached_property
    def settings(self) -> dict[str, Any]:
        return tomllib.loads(self.job)

    @property
    def contracts(self) -> pd.DataFrame:
        return self.tables["contracts"]

    @cached_property
    def exposure(self) -> Floats:
        """NaN for a region without a contract."""
        return (self.contracts["exposure"] + 0 * self.contracts["premium"]).to_numpy(float)

    @property
    def money(self) -> str:
        """The unit of exposure. No input names a currency."""
        yields = self.settings.get("yields")
        if (self.exposure[np.isfinite(self.exposure)] == 1).all():
            return "regional sums insured"
        unpriced = yields and yields["price"] == 1 and "prices" not in self.settings
        return "yield \N{MULTIPLICATION SIGN} area" if unpriced else "currency units"

    @property
    def tail(self) -> float:
        return float(self.settings["contract"]["tail"])

    @property
    def level(self) -> str:
        return f"{100 * self.summary['bootstrap']['level']:g}%"

    @property
    def features(self) -> list[str]:
        return self.dataset["feature"].values.tolist() if "feature" in self.dataset.coords else []

    @property
    def is_tested(self) -> bool:
        return "heldout_payout" in self.dataset

    @cached_property
    def listed(self) -> Ints:
        """The regions in the page's table, each with a term sheet: all, or the largest."""
        room = _SHEET_BUDGET // (_BYTES_PER_SHEET + _BYTES_PER_FEATURE * len(self.features))
        return np.sort(np.argsort(-self.exposure, kind="stable")[: min(room, MOST_LISTED)])

    @property
    def listing_note(self) -> str:
        if len(self.listed) == len(self.contracts):
            return ""
        return (
            f"Only the {len(self.listed):,} largest of the {len(self.contracts):,} regions, by "
            "exposure, are listed; the CSV files have them all."
        )

    @cached_property
    def charted(self) -> Ints:
        """The regions behind the charts of region-years: all with a contract, or a sample."""
        rows = np.flatnonzero(np.isfinite(self.exposure))
        size = min(len(rows), max(_MOST_CHARTED // self.dataset.sizes["year"], 1))
        return np.sort(np.random.default_rng(0).choice(rows, size, replace=False))

    @property
    def charting_note(self) -> str:
        is_all = len(self.charted) == np.isfinite(self.exposure).sum()
        return "" if is_all else f" Drawn from a random {len(self.charted):,} of the regions."

    def values(self, name: str, rows: Ints | slice) -> Floats:
        return as_floats(self.dataset[name].isel(region=rows).values)

    @cached_property
    def protection(self) -> Protection:
        n_regions, n_years = len(self.contracts), self.dataset.sizes["year"]
        before, rescaled, charged = np.full((3, n_regions), np.nan)
        loss_ratio = self.summary["validation"]["loss_ratio"] or 0.0
        factor = self.settings["contract"]["loading"] * loss_ratio
        step = max(_VALUES_AT_ONCE // n_years, 1)
        for start in range(0, n_regions if self.is_tested else 0, step):
            rows = slice(start, start + step)
            loss, paid, premium = (
                self.values(name, rows) for name in ("loss", "heldout_payout", "heldout_premium")
            )
            before[rows] = cvar_of_known(loss + 0 * (paid + premium), self.tail)
            rescaled[rows] = cvar_of_known(loss - paid + factor * premium, self.tail)
            charged[rows] = cvar_of_known(loss - paid + premium, self.tail)
        exposure = self.contracts["exposure"].to_numpy(float)
        whole = 1 - ratio(np.nansum(exposure * charged), np.nansum(exposure * before))
        return Protection(1 - ratio(rescaled, before), exposure * before, float(whole))

    def rows_of(self, table: str, **wanted: str) -> pd.DataFrame:
        """The rows with these values; none if the run has no such table."""
        rows = self.tables.get(table, pd.DataFrame(columns=list(wanted)))
        for column, value in wanted.items():
            rows = rows[rows[column] == value]
        return rows
