"""The size of the report at 3,100 regions, the time to make it and to open it; and at 200,000.

The book is synthetic, as large as a national one: 98 years, 18 features, and outlines of about
30 corners. The huge book repeats its regions, since only the rendering is measured.
"""

import dataclasses
import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

import agriscale
from agriscale.pipelines.reprice.presentation import render
from benchmarks.common import Targets
from tests import inputs
from tests.report.browser import chromium, find_chromium

REGIONS, YEARS, HUGE_REGIONS, HUGE_YEARS, OPENINGS = 3100, 98, 200_000, 40, 5
_STAGES = {
    "first paint": "paint",
    "table and search": "ready",
    "first map": "premium_map",
    "three maps": "maps",
    "every chart": "drawn",
}
_STOPWATCH = """
window.seconds = {};
new MutationObserver((changes) => {
  for (const { target: { dataset } } of changes) seconds[dataset.figure ?? dataset.state] = performance.now() / 1000;
}).observe(document, { subtree: true, attributeFilter: ["data-state"] });
"""  # noqa: E501


def national_result(folder):
    rng = np.random.default_rng(0)
    yields, weather = inputs.farm_tables(REGIONS, YEARS)
    weather = weather[weather["month"].between(4, 9)]
    weather = weather.assign(pdsi=rng.normal(0, 2, len(weather)).round(2))
    job = inputs.farm_job(folder, yields, weather) | {
        "synthetic": True,
        "regions": inputs.write_regions(
            folder / "regions.geojson",
            **dict(zip(yields["region"].unique(), _outlines(rng), strict=True)),
        ),
        "season": {"months": [4, 5, 6, 7, 8, 9]},
        # A quick design: the report is as large whatever the method.
        "contract": {"method": "lp", "uncertainty_load": 0.0, "frontier": [0.02, 0.1]},
        "bootstrap": {"replicates": 20},
        "validation": {"folds": 2, "resamples": 20},
    }
    return agriscale.run(job)


def _outlines(rng):
    land = shapely.box(-120, 30, -75, 48)
    seeds = shapely.multipoints(rng.uniform((-120, 30), (-75, 48), (REGIONS, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), land)
    return shapely.transform(
        shapely.segmentize(cells, 0.08), lambda xy: (xy + 0.03 * np.sin(25 * xy[:, ::-1])).round(5)
    )


def repeated(result):
    rows, years = np.arange(HUGE_REGIONS) % REGIONS, slice(-HUGE_YEARS, None)
    names = np.array([f"R{number:06d}" for number in range(HUGE_REGIONS)], object)
    dataset, panel = (
        data.isel(year=years).isel(region=rows).assign_coords(region=names)
        for data in (result.dataset, result.panel)
    )
    tables = dict(result.tables)
    for name in ("contracts", "formula"):
        each = len(tables[name]) // REGIONS
        table = pd.concat([tables[name]] * (HUGE_REGIONS // REGIONS + 1), ignore_index=True)
        tables[name] = table.head(each * HUGE_REGIONS).assign(region=names.repeat(each))
    # Or the largest regions would be copies of a few, and compress too well.
    tables["contracts"]["exposure"] *= np.random.default_rng(0).lognormal(0, 3, HUGE_REGIONS)
    return dataclasses.replace(result, tables=tables, dataset=dataset, panel=panel)


def measure_rendering(name, result):
    start = time.perf_counter()
    documents = render(result)
    seconds = time.perf_counter() - start
    sizes = ", ".join(f"{file} {len(content) / 1e6:.1f} MB" for file, content in documents.items())
    print(f"{name}: {sizes}, made in {seconds:.1f} s", flush=True)
    return documents["report.html"], seconds


def peak_mb(result):
    tracemalloc.start()
    render(result)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def seconds_to_open(path):
    """The median time to each stage, each opening in a fresh browser context."""
    openings = []
    with chromium(find_chromium()) as browser:
        for _ in range(OPENINGS):
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.add_init_script(_STOPWATCH)
            page.wait_for_timeout(1000)  # for the browser's own start to settle
            page.goto(path.as_uri())
            page.wait_for_function("() => seconds.drawn", polling=500)
            seconds = page.evaluate("seconds")
            seconds["paint"] = page.evaluate(
                "performance.getEntriesByType('paint')[0].startTime / 1e3"
            )
            seconds["maps"] = max(time for name, time in seconds.items() if name.endswith("_map"))
            openings.append(seconds)
            page.close()
    return {name: statistics.median(o[key] for o in openings) for name, key in _STAGES.items()}


def measure(result, folder):
    targets = Targets()
    page, _ = measure_rendering(f"{REGIONS:,} regions", result)
    (folder / "report.html").write_bytes(page)
    stages = seconds_to_open(folder / "report.html")
    print("; ".join(f"{name} {seconds:.2f} s" for name, seconds in stages.items()))
    targets.at_most("MB of the page", len(page) / 1e6, 10)
    targets.at_most("seconds to the first screen and the table", stages["table and search"], 3)
    targets.at_most("seconds until every chart is drawn", stages["every chart"], 3)

    huge = repeated(result)
    page, seconds = measure_rendering(f"{HUGE_REGIONS:,} regions", huge)
    targets.at_most("MB of the huge book's page", len(page) / 1e6, 10)
    targets.at_most("seconds to make its documents", seconds, 10)
    targets.at_most("MB allocated to make them", peak_mb(huge), 100)
    targets.finish()


def main():
    if find_chromium() is None:
        raise SystemExit("Install Chromium, or name it in AGRISCALE_CHROMIUM.")
    with tempfile.TemporaryDirectory() as scratch:
        measure(national_result(Path(scratch)), Path(scratch))


if __name__ == "__main__":
    main()
