"""Comparing run folders."""

import json

import xarray as xr


def files_in(folder):
    """The content of each file that is not work in progress."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    found = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return {name: data for name, data in found.items() if not name.startswith(".agriscale")}


def assert_same_results(folder, other):
    """To the last bit, though the jobs may name other paths or batches."""
    ours, theirs = (xr.open_zarr(each / "results.zarr").load() for each in (folder, other))
    xr.testing.assert_identical(ours, theirs)
    for table in other.glob("*.csv"):
        assert (folder / table.name).read_bytes() == table.read_bytes()
    ours, theirs = (json.loads((each / "summary.json").read_text()) for each in (folder, other))
    for key in ("portfolio", "validation", "bootstrap", "warnings", "files"):
        assert ours[key] == theirs[key]
