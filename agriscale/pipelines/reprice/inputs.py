"""A reprice job's inputs: read them, lay them out as a study, and check that it can be priced."""

import re

import numpy as np
import xarray as xr

from agriscale.arrays import Floats, last_known
from agriscale.data.notes import Notes
from agriscale.data.panel import REFERENCE, build_panel, feature_names
from agriscale.data.pivot import ABOUT, about_numbers
from agriscale.data.places import read_places
from agriscale.data.scenarios import read_scenarios
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, did_you_mean, some
from agriscale.index.terms import FeatureLayout
from agriscale.pipelines.reprice import checks
from agriscale.pipelines.reprice.offers import plan_folds
from agriscale.pipelines.reprice.settings import RepriceJob
from agriscale.pipelines.reprice.study import Fold, Study, fit_losses
from agriscale.weather.geography import neighbour_weights, spatial_lag, unit_vectors


def read_inputs(
    job: RepriceJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None
) -> xr.Dataset:
    columns = job.portfolio.region_columns
    if not job.scenarios:
        return build_panel(job, engine, notes, region_columns=columns, reuse=reuse)
    panel = read_scenarios(job.scenarios, notes, region_columns=columns)
    return read_places(job.regions, notes).locate(panel, notes) if job.regions else panel


def describe_inputs(job: RepriceJob, panel: xr.Dataset, notes: Notes) -> None:
    if lacking := _lacking(job):
        notes.warn(f"The job can be ingested, but a run needs {lacking} too.")
    else:
        checked_study(job, panel, notes)


def checked_study(
    job: RepriceJob, panel: xr.Dataset, notes: Notes
) -> tuple[Study, Fold, list[Fold]]:
    """The study, all its years as the fold of the run itself, and the folds of the validation."""
    if lacking := _lacking(job):
        raise InputError(f"A run needs {lacking} too. Add it to the job file, or use [scenarios].")
    study = _as_study(job, panel)
    whole = Fold(study.all_years, study.all_years, job.min_years)
    fit = fit_losses(study, whole)
    checks.check_study(study, fit, notes)
    scorable = (np.isfinite(fit.book.loss) & np.isfinite(fit.book.index)).any(axis=0)
    return study, whole, plan_folds(job, study.years, scorable)


def _lacking(job: RepriceJob) -> str | None:
    if job.scenarios or (job.yields and job.weather):
        return None
    return "[[weather]]" if job.yields else "[yields]"


def _as_study(job: RepriceJob, panel: xr.Dataset) -> Study:
    size: Floats | None
    if job.scenarios:
        outcome, features, size = panel["loss"].values, ["index"], panel["exposure"].values
    else:
        outcome = (panel["yield"] * panel.get("price", 1.0)).values
        features, size = (
            _features(job, panel),
            last_known(panel["area"].values) if "area" in panel else None,
        )
    layout = feature_layout(panel, features)
    places = unit_vectors(panel.lat.values, panel.lon.values) if "lat" in panel.coords else None

    def stacked(prefix: str) -> Floats:
        tables = [panel[prefix + name].values for name in features]
        weather = np.stack(tables, axis=-1) if len(tables) > 1 else tables[0][..., None]
        if places is None or not job.mars.bandwidth_km:
            return weather
        lagged = spatial_lag(neighbour_weights(places, job.mars.bandwidth_km), weather)
        return np.concatenate([weather, lagged], axis=-1)

    weather, reference = stacked(""), stacked(REFERENCE) if job.reference_weather else None
    names = features + [f"neighbours_{name}" for name in features if job.mars.bandwidth_km]
    regions, years = panel.region.values, panel.year.values
    group, share = job.portfolio.group, job.portfolio.share
    about = (
        None if group is None else panel[ABOUT + group].values,
        None if share is None else about_numbers(panel, share),
    )
    return Study(
        job, regions, years, outcome, weather, names, layout, size, reference, places, *about
    )


def _features(job: RepriceJob, panel: xr.Dataset) -> list[str]:
    names, wanted = feature_names(panel), job.index.feature
    if wanted is not None and wanted not in names:
        raise InputError(
            f"index.feature = {wanted!r} is no feature.{did_you_mean(wanted, names)} Define it "
            f"under [[features]], or take one of: {some(names, 20)}."
        )
    return names if wanted is None else [wanted]


def feature_layout(panel: xr.Dataset, features: list[str]) -> FeatureLayout:
    """A yearly column such as rain_07 has no period of its own, so its name tells."""
    series, periods = [], []
    for name in features:
        about = panel[name].attrs
        numbered = None if "period" in about else re.fullmatch(r"(.+)_(\d\d?)", name)
        described = tuple(about.get(key) for key in ("variable", "statistic", "threshold"))
        series.append(numbered[1] if numbered else described)
        periods.append(int(numbered[2]) if numbered else about.get("period"))
    return FeatureLayout(series, periods)
