"""An area-yield job's files, as one panel."""

import xarray as xr

from agriscale.data import district_tables, keyed
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel, feature_names
from agriscale.data.places import read_places
from agriscale.engine.cluster import Engine
from agriscale.errors import InputError, did_you_mean, some
from agriscale.pipelines.area_yield.settings import AreaYieldJob


def read_inputs(
    job: AreaYieldJob, engine: Engine, notes: Notes, reuse: xr.Dataset | None = None
) -> xr.Dataset:
    about = [job.pooling.group] if job.pooling.group else []
    if job.yields.parcel:
        panel = _of_parcels(job, engine, notes, about, reuse)
    else:
        # Prices here are per unit of area, so the price matters even where no area is given.
        sources = job.model_copy(update={"yields": job.yields.model_copy(update={"price": 1.0})})
        panel = build_panel(sources, engine, notes, region_columns=about, reuse=reuse)
    if (feature := job.drought.feature) is None:
        flags = district_tables.read_flags(job.drought, job.yields, panel, notes)
        panel["drought_flag"] = ("region", "year"), flags
    elif feature not in (names := feature_names(panel)):
        raise InputError(
            f"drought.feature = {feature!r} is no feature.{did_you_mean(feature, names)} Define it "
            f"under [[features]], or take one of: {some(names, 20)}."
        )
    if job.book:
        panel = panel.assign(district_tables.read_book(job.book, notes).data_vars)
    if job.farms:
        panel = panel.assign(district_tables.read_farms(job.farms, panel, notes).data_vars)
    return panel


def _of_parcels(
    job: AreaYieldJob, engine: Engine, notes: Notes, about: list[str], reuse: xr.Dataset | None
) -> xr.Dataset:
    panel = district_tables.read_parcels(job.yields, notes, about)
    if job.weather:
        weather = build_panel(job.model_copy(update={"yields": None}), engine, notes, reuse=reuse)
        rows = keyed.positions(panel.region.values, weather.region.values)
        if weather.region.values.tolist() == ["all"]:
            notes.warn("The weather is that of one place, which stands for every district.")
            rows[:] = 0
        for name in feature_names(weather):
            values = keyed.taken(weather[name].reindex(year=panel.year).values, rows)
            panel[name] = ("region", "year"), values, weather[name].attrs
    return read_places(job.regions, notes).locate(panel, notes) if job.regions else panel
