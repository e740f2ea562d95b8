"""An area-yield job, from its panel to its result."""

import xarray as xr

from agriscale.data import stores
from agriscale.data.notes import Notes
from agriscale.engine.cluster import Engine
from agriscale.pipelines.area_yield import outputs
from agriscale.pipelines.area_yield.checks import checked_rating, trend_effect
from agriscale.pipelines.area_yield.farms import farm_figures, farm_table
from agriscale.pipelines.area_yield.rating import bootstrap
from agriscale.pipelines.area_yield.settings import AreaYieldJob
from agriscale.pipelines.area_yield.survival import survival
from agriscale.pipelines.result import Result
from agriscale.pipelines.summary import summarise
from agriscale.pipelines.work import Work
from agriscale.report.area_yield.overview import overview
from agriscale.report.headlines import as_text

FILES = ("premiums.csv", "reserves.csv", "districts.csv", "book.csv", "totals.csv", "farms.csv")


def describe_inputs(job: AreaYieldJob, panel: xr.Dataset, notes: Notes) -> None:
    trend_effect(job, panel, checked_rating(job, panel, notes), notes)
    if job.farms:
        farm_table(job.farms, job.yields.trend, job.yields.price, panel, notes)


def run(job: AreaYieldJob, panel: xr.Dataset, engine: Engine, notes: Notes, work: Work) -> Result:
    rating = checked_rating(job, panel, notes)
    trend = trend_effect(job, panel, rating, notes)
    ends, replicates = bootstrap(job, rating, engine, work)
    future = survival(job, rating, engine, notes, work)

    tables = {
        "premiums": outputs.premiums(job, rating, ends),
        "reserves": future.table,
        "districts": outputs.districts(job, rating),
        "book": outputs.book(job, rating, ends),
        "totals": outputs.totals(job, rating, replicates),
    }
    if job.farms:
        tables["farms"] = farm_table(job.farms, job.yields.trend, job.yields.price, panel, notes)
    insured = tables["book"]["status"] == "ok"
    figures = {
        "insured_year": rating.record.years[-1] + 1,
        "regions": tables["districts"]["status"].value_counts().to_dict(),
        "book": {"farmers": insured.sum(), "unpriced": (~insured).sum(), "loading": job.put.loading}
        | tables["totals"].iloc[0].to_dict(),
        "bootstrap": job.bootstrap.model_dump(),
        "trend": trend,
        "reserves": future.figures,
        "farms": farm_figures(tables["farms"]) if job.farms else None,
    }
    summary = summarise(job, figures, notes)
    arrays = stores.stamped(
        outputs.dataset(job, rating, replicates, future.flows), synthetic=job.synthetic
    )
    return Result(job, summary, tables, arrays, panel, as_text(overview(summary), summary))
