"""Each farm under area-yield cover, beside individual cover."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from agriscale.actuarial.area_cover import compare_covers
from agriscale.arrays import ratio
from agriscale.data import keyed
from agriscale.data.district_tables import Farms
from agriscale.data.notes import Notes
from agriscale.errors import which
from agriscale.pipelines.area_yield.record import restating_factors

_CURES = {
    "unknown-district": "the yields have no such district. Check its spelling",
    "too-few-years": "fewer than farms.min_years have both its yield and the area's",
    "never-pays": "the area's yield never fell to the trigger, so there is no critical beta",
}


def farm_table(
    settings: Farms, trend: str, price: float, panel: xr.Dataset, notes: Notes
) -> pd.DataFrame:
    yields, regions = panel["farm_yield"].values, panel["farm_region"].values
    if settings.area_yield == "farms":
        means = pd.DataFrame(yields).groupby(regions).mean()
        areas, rows = means.to_numpy(), keyed.positions(regions, means.index.to_numpy())
    else:
        areas, rows = panel["yield"].values, keyed.positions(regions, panel.region.values)
    factors = keyed.taken(restating_factors(areas, True, panel.year.values, trend), rows)
    farm, area = yields * factors, keyed.taken(areas, rows) * factors
    n_years = np.isfinite(farm + area).sum(axis=1)
    farm[n_years < settings.min_years] = np.nan
    found = compare_covers(farm, area, settings.area_coverage, settings.individual_coverage)

    reasons = [rows < 0, n_years < settings.min_years, np.isnan(found.critical_beta)]
    status, names = np.select(reasons, list(_CURES), "ok"), panel["farm_name"].values
    for each, cure in _CURES.items():
        if (status == each).any():
            notes.warn(f"{which(names[status == each], 'farm')}, {each}: {cure}.")
    table = pd.DataFrame(
        {"farm": names, "region": regions, "status": status, "years": n_years, **asdict(found)}
    )
    for cover in ("area", "individual"):
        table[f"{cover}_premium"] *= price
        table[f"{cover}_share_removed"] = ratio(table[f"{cover}_variance_removed"], found.variance)
    return table


def farm_figures(table: pd.DataFrame) -> dict[str, Any]:
    compared = table.dropna(subset="variance")
    total = compared["variance"].sum()
    return {
        "compared": len(compared),
        "helped_by_area_cover": int((compared["area_variance_removed"] > 0).sum()),
        "area_share_removed": ratio(compared["area_variance_removed"].sum(), total).item(),
        "individual_share_removed": ratio(
            compared["individual_variance_removed"].sum(), total
        ).item(),
        "area_premium": compared["area_premium"].mean(),
        "individual_premium": compared["individual_premium"].mean(),
    }
