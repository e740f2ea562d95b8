"""A synthetic daily grid of 5 GB to monthly means of the US counties, on two workers.

Against exactextract and xagg on the same means, and against only reading the chunks.
Usage: python -m benchmarks.grids FOLDER [make] [ours] [peers] [memory]. The grid stays in FOLDER.
"""

import multiprocessing
import os
import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from agriscale import load_job
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel
from agriscale.engine.cluster import Engine
from benchmarks.common import Targets, watch_command

DATA = Path(os.environ.get("AGRISCALE_DATA", Path(__file__).parents[2] / "shared" / "data"))
COUNTIES = DATA / "boundaries" / "us_counties.geojson"
SHAPE, CHUNK, YEARS, CELL = (621, 1405), (73, 207, 281), 4, 1 / 24  # PRISM's 4 km cells
LAT, LON = 49.9166667 - CELL * np.arange(SHAPE[0]), -125 + CELL * np.arange(SHAPE[1])
MONTH_OF_DAY = np.repeat(np.arange(12), [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def create_store(path, years):
    """A store without values, in Zarr's default codec."""
    time = (
        "time",
        np.arange(365 * years),
        {"units": "days since 2001-01-01", "calendar": "noleap"},
    )
    xr.Dataset(coords={"time": time, "lat": LAT, "lon": LON}).to_zarr(
        path, mode="w", consolidated=False
    )
    return zarr.open_group(path).create_array(
        "tmax",
        shape=(365 * years, *SHAPE),
        chunks=CHUNK,
        dtype="float32",
        fill_value=np.nan,
        dimension_names=("time", "lat", "lon"),
        attributes={"units": "degC"},
    )


def make(folder):
    """Made-up temperatures to 0.01 degrees. The stores of other lengths link to their chunks."""
    array, rng = create_store(folder / "grid.zarr", YEARS), np.random.default_rng(0)
    climate = (45 - 0.7 * LAT[:, None] + 3 * np.sin(LON / 2)).astype(np.float32)
    for first in range(0, array.shape[0], CHUNK[0]):
        days = np.arange(first, first + CHUNK[0])
        cycle = (rng.normal(0, 3, len(days)) - 10 * np.cos(2 * np.pi * days / 365)).astype("f4")
        noise = rng.standard_normal((len(days), *SHAPE), dtype=np.float32)
        array[first : first + CHUNK[0]] = (noise + climate + cycle[:, None, None]).round(2)
    for years in (1, 10):
        create_store(folder / f"grid_{years}.zarr", years)
        for step, row, column in product(range(5 * years), range(3), range(5)):
            link = folder / f"grid_{years}.zarr/tmax/c/{step}/{row}/{column}"
            link.parent.mkdir(parents=True, exist_ok=True)
            link.hardlink_to(folder / f"grid.zarr/tmax/c/{step % (5 * YEARS)}/{row}/{column}")


def write_job(folder, store):
    job = folder / f"{store}.toml"
    job.write_text(
        f"synthetic = true\n[[weather]]\npath = '{store}'\n[regions]\npath = '{COUNTIES}'\n"
    )
    return job


def contiguous_counties():
    import geopandas

    counties = geopandas.read_file(COUNTIES)
    counties["fips"] = counties["STATE"] + counties["COUNTY"]
    kept = counties[~counties["STATE"].isin(["02", "15", "72"])].sort_values("fips")
    return kept.assign(geometry=kept.geometry.make_valid(method="structure"))[
        ["fips", "geometry"]
    ].reset_index(drop=True)


def touched_chunks():
    counties, size = contiguous_counties(), np.array(CHUNK[1:]) * CELL
    corners = {
        (r, c): (LON[0] - CELL / 2 + c * size[1], LAT[0] + CELL / 2 - r * size[0])
        for r in range(3)
        for c in range(5)
    }
    return [
        key for key, (x, y) in corners.items() if len(counties.cx[x : x + size[1], y - size[0] : y])
    ]


def read_chunks(step, path, tiles):
    array = zarr.open_array(path / "tmax", mode="r")
    return sum(array.blocks[step, row, column].nbytes for row, column in tiles)


def monthly(daily):
    """From (county, day) to (county, year, month)."""
    by_year = daily.reshape(len(daily), -1, 365)
    return np.stack([by_year[..., month == MONTH_OF_DAY].mean(axis=-1) for month in range(12)], -1)


def extract(fields, counties):
    from exactextract import exact_extract
    from exactextract.raster import NumPyRasterSource

    extent = (LON[0] - CELL / 2, LAT[-1] - CELL / 2, LON[-1] + CELL / 2, LAT[0] + CELL / 2)
    bands = [NumPyRasterSource(field, *extent, name=f"b{n}") for n, field in enumerate(fields)]
    with warnings.catch_warnings(action="ignore"):
        table = exact_extract(
            bands, counties, "mean(coverage_weight=area_spherical_m2)", output="pandas"
        )
    return table.to_numpy()


def extract_days(step, path, counties):
    return extract(zarr.open_array(path / "tmax", mode="r").blocks[step], counties)


def extract_months(year, path, counties):
    """The days are first averaged by month in each cell, which is right for means alone."""
    array, totals = zarr.open_array(path / "tmax", mode="r"), np.zeros((12, *SHAPE))
    for step in range(5):
        for month, field in zip(
            MONTH_OF_DAY[73 * step :], array.blocks[5 * year + step], strict=False
        ):
            totals[month] += field
    return extract(totals / np.bincount(MONTH_OF_DAY)[:, None, None], counties)


def xagg_days(path, steps, results):
    import xagg

    dataset, counties = xr.open_zarr(path, consolidated=False, chunks=None), contiguous_counties()
    with xagg.set_options(silent=True, impl="numba"), warnings.catch_warnings(action="ignore"):
        weights, means = xagg.pixel_overlaps(dataset, counties, impl="for_loop"), []
        for step in steps:
            part = dataset.isel(time=slice(73 * step, 73 * step + 73)).load()
            means.append(
                xagg.aggregate(part, weights)
                .to_dataset()["tmax"]
                .transpose("poly_idx", "time")
                .values
            )
    results.put((steps[0], np.hstack(means)))


def xagg_within(path, seconds):
    """xagg's means on two processes, or None if it is not done in time."""
    context = multiprocessing.get_context("spawn")
    results, halves = context.Queue(), np.array_split(np.arange(5 * YEARS), 2)
    workers = [context.Process(target=xagg_days, args=(path, half, results)) for half in halves]
    deadline, parts = time.perf_counter() + seconds, {}
    for worker in workers:
        worker.start()
    while len(parts) < 2 and time.perf_counter() < deadline:
        if any(worker.exitcode for worker in workers):
            raise SystemExit("xagg failed")
        parts |= dict([results.get()]) if not results.empty() else {}
        time.sleep(0.1)
    for worker in workers:
        worker.terminate()
    return monthly(np.hstack([parts[key] for key in sorted(parts)])) if len(parts) == 2 else None


def timed(function, repeats=1):
    """The least time of some calls, and the result."""
    times = []
    for _ in range(repeats):
        start, result = time.perf_counter(), function()
        times.append(time.perf_counter() - start)
    return min(times), result


def speed(folder, targets, with_peers):
    path, steps, tiles = folder / "grid.zarr", range(5 * YEARS), touched_chunks()
    job = load_job(write_job(folder, "grid.zarr"))
    with Engine(workers=2, processes=True) as engine:
        reading, size = timed(lambda: sum(engine.map("", read_chunks, steps, path, tiles)), 2)
        ours, panel = timed(lambda: build_panel(job, engine, Notes()), 2)
        print(
            f"only reading the {size / 1e9:.2f} GB of chunks that counties touch: {reading:.1f} s"
        )
        print(f"agriscale, with reading the outlines and finding the weights: {ours:.1f} s")
        targets.at_most("time over that of only reading", ours / reading, 2)
        if not with_peers:
            return
        counties = contiguous_counties()
        means = (
            panel.sel(region=counties["fips"].tolist())
            .to_dataarray()
            .transpose(..., "variable")
            .values
        )
        shared = engine.share(counties)
        peer, days = timed(lambda: np.hstack([*engine.map("", extract_days, steps, path, shared)]))
        shortcut, _ = timed(lambda: [*engine.map("", extract_months, range(YEARS), path, shared)])
    print(f"exactextract: {peer:.1f} s; on monthly means taken first by NumPy: {shortcut:.1f} s")
    targets.at_most(
        f"largest difference from exactextract, {len(counties):,} counties",
        np.abs(means - monthly(days)).max(),
        1e-3,
    )
    other, answer = timed(lambda: xagg_within(path, peer))
    print(f"xagg: {'stopped unfinished after ' * (answer is None)}{other:.1f} s")
    if answer is not None:
        targets.at_most("largest difference from xagg", np.abs(means - answer).max(), 1e-3)
    targets.at_least("times as fast as the faster peer", min(peer, other) / ours, 3)


def memory(folder, targets):
    peaks = [
        watch_command(
            "ingest",
            write_job(folder, f"grid_{years}.zarr"),
            "--out",
            folder / "out",
            "--workers",
            2,
        ).worker_mb
        for years in (1, 10)
    ]
    print(f"a worker's peak: {peaks[0]:.0f} MB for 1 year, {peaks[1]:.0f} MB for 10")
    targets.at_most("MB a worker", max(peaks), 1000)
    targets.at_most("a worker's memory for 10 years over 1", peaks[1] / peaks[0], 1.1)


def main():
    folder, parts, targets = (
        Path(sys.argv[1]).absolute(),
        sys.argv[2:] or ["peers", "memory"],
        Targets(),
    )
    if "make" in parts or not (folder / "grid_10.zarr").exists():
        make(folder)
    if "ours" in parts or "peers" in parts:
        speed(folder, targets, "peers" in parts)
    if "memory" in parts:
        memory(folder, targets)
    targets.finish()


if __name__ == "__main__":
    main()
