"""A stamp of all that a season's features rest on, to tell when it need not be read again."""

import hashlib
import re
import uuid
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from agriscale.data import files
from agriscale.data.grids.datasets import open_zarr_group, reading_grid
from agriscale.data.grids.description import Grid
from agriscale.data.grids.series import Part
from agriscale.weather.windows import Window


def season_stamps(grid: Grid, windows: Sequence[Window], context: bytes) -> dict[int, str]:
    """For each year, a hash of the context, the features, and the files or chunks that it reads."""
    digests = defaultdict[int, Any](lambda: hashlib.sha256(context))
    steps = defaultdict[tuple[int, str], set[int]](set)
    for feature, year, start, stop in windows:
        digests[year].update(repr(feature).encode())
        for name in feature.variables:
            steps[year, name].update(range(start, stop))

    @cache
    def identities(name: str, number: int) -> tuple[int, dict[int, str]]:
        return _identities(grid.series[name].parts[number])

    for (year, name), touched in sorted(steps.items()):
        series, own = grid.series[name], sorted(touched)
        numbers, places = series.part_of_slot[own], series.place_of_slot[own]
        digests[year].update(
            grid.axis.stamps[own].tobytes() + places.tobytes() + series.daily.encode()
        )
        for number in dict.fromkeys(numbers[numbers >= 0].tolist()):
            length, by_chunk = identities(name, number)
            chunks = np.unique(places[numbers == number] // length).tolist()
            about = (
                replace(series.parts[number], frame=()),
                [by_chunk.get(c) for c in (-1, *chunks)],
            )
            digests[year].update(repr(about).encode())
    return {year: digest.hexdigest() for year, digest in digests.items()}


def _identities(part: Part) -> tuple[int, dict[int, str]]:
    """The steps in a stored piece, and what identifies the pieces at each place along time.

    Under -1 is what holds for all of them: a single file, or a store's description.
    """
    system, inner = files.file_system(part.path)
    with reading_grid(part.path, "a grid"):
        if part.dimensions is None or not files.is_folder(part.path):
            beside = [inner[:-4] + suffix for suffix in (".hdr", ".prj") if inner.endswith(".bil")]
            whole = [_identity(system.info(p)) for p in (inner, *filter(system.exists, beside))]
            return 2**31 - 1, {-1: str(whole)}
        array = open_zarr_group(part.path)[part.stored_name]
        about = array.metadata.to_dict()
        names = about.get("dimension_names") or array.attrs["_ARRAY_DIMENSIONS"]
        time, folder = list(names).index(part.dimensions[0]), f"{inner}/{part.stored_name}/"
        found = defaultdict(str, {-1: repr(about | {"shape": None})})
        for path, info in sorted(system.find(folder, detail=True).items()):
            key = re.fullmatch(
                r"(?:c[./])?(\d+(?:[./]\d+)*)", path.rpartition(f"/{part.stored_name}/")[2]
            )
            if key:
                found[int(re.split("[./]", key[1])[time])] += f"{key[1]} {_identity(info)}\n"
        return (array.shards or array.chunks)[time], found


def _identity(info: dict[str, Any]) -> str:
    """A store that says nothing of a file but its size cannot show that it is unchanged."""
    keys = ("ETag", "etag", "generation", "mtime", "created", "LastModified", "last_modified")
    marks = [str(info[key]) for key in keys if info.get(key)]
    return f"{info.get('size')} {marks or uuid.uuid4()}"
