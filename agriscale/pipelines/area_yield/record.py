"""The districts' record as the put sees it: drought years, restated yields and references."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from agriscale.actuarial.drought_put import reference_yields
from agriscale.arrays import Floats, Ints, Mask, known_mean, last_known, ratio
from agriscale.index.trend import fit_trend, trend_fits
from agriscale.pipelines.area_yield.settings import AreaYieldJob


@dataclass(frozen=True)
class Record:
    """Tables are (district, year), in consecutive years. A year needs a yield and a flag."""

    regions: np.ndarray
    years: Ints
    yields: Floats
    drought: Floats
    references: Floats
    """With one more year: the one that is insured."""
    status: np.ndarray

    @property
    def reference(self) -> Floats:
        return self.references[:, -1]

    @property
    def known(self) -> Mask:
        return np.isfinite(self.drought)

    @property
    def normal_yields(self) -> Floats:
        return np.where(self.drought == 0, self.yields, np.nan)

    def in_reference(self, n_years: int) -> Mask:
        normal = self.drought == 0
        return normal & (normal[:, ::-1].cumsum(axis=1)[:, ::-1] <= n_years)


def drought_flags(job: AreaYieldJob, panel: xr.Dataset) -> xr.DataArray:
    if job.drought.below is None:
        return panel["drought_flag"]
    feature = panel[job.drought.feature]
    return (feature < job.drought.below).where(feature.notnull())


def build_record(job: AreaYieldJob, panel: xr.Dataset, trend: str) -> Record:
    flags = drought_flags(job, panel)
    with_both = panel.year.values[(flags.notnull() & panel["yield"].notnull()).values.any(axis=0)]
    with_both = with_both if with_both.size else panel.year.values
    years = np.arange(with_both[0], with_both[-1] + 1)
    yields, drought = (each.reindex(year=years).values for each in (panel["yield"], flags))
    known = np.isfinite(yields + drought)
    n_normal = (known & (drought == 0)).sum(axis=1)

    yields = yields * restating_factors(np.where(known, yields, np.nan), drought == 0, years, trend)
    usable = np.isfinite(yields + drought)
    yields, drought = np.where(usable, yields, np.nan), np.where(usable, drought, np.nan)
    references = reference_yields(yields, drought, job.put.reference_years)
    reasons = {
        "no-data": ~known.any(axis=1),
        "too-few-non-drought-years": n_normal < job.put.reference_years,
        "too-few-years": known.sum(axis=1) < job.yields.min_years,
        "trend-does-not-fit": np.isnan(references[:, -1]),
        "zero-reference": references[:, -1] == 0,
    }
    status = np.select(list(reasons.values()), list(reasons), "ok").astype(object)
    references[status != "ok"] = np.nan
    return Record(panel.region.values, years, yields, drought, references, status)


def restating_factors(yields: Floats, fitted: Mask, years: Ints, trend: str) -> Floats:
    """What brings each yield to the trend of the year after its row's last; NaN if it does not fit.

    The trend is fitted to the years marked `fitted`, so that a run of droughts cannot bend it.
    """
    if trend == "none":
        return np.ones(yields.shape)
    sample = np.pad(np.where(fitted, yields, np.nan), ((0, 0), (0, 1)), constant_values=np.nan)
    line = fit_trend(sample, np.append(years, years[-1] + 1), trend)
    line = np.where(trend_fits(sample, line), line, np.nan)
    last = last_known(np.where(np.isfinite(yields), np.arange(len(years)), np.nan))
    ahead = np.take_along_axis(line, np.nan_to_num(last).astype(int)[:, None] + 1, axis=1)
    return ahead / line[:, :-1]


def drift(record: Record) -> tuple[Floats, Floats]:
    """The yearly growth of non-drought yields, as a share of their mean, and its t-value."""
    yields = record.normal_yields
    times = np.where(np.isfinite(yields), record.years, np.nan)
    times, mean = times - known_mean(times)[:, None], known_mean(yields)
    slope = ratio(known_mean(times * yields), known_mean(times**2))
    noise = known_mean((yields - mean[:, None] - slope[:, None] * times) ** 2)
    freedom = np.maximum(np.isfinite(yields).sum(axis=1) - 2, 0)
    precision = ratio(freedom * known_mean(times**2), noise + (1e-9 * mean) ** 2)
    return ratio(slope, mean), slope * np.sqrt(precision)
