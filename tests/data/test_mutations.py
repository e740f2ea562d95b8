"""A damaged file is read, or refused with a message. It never gives a traceback."""

import gzip
import io
import json
import os
import random

import numpy as np
import pandas as pd
import pytest
import shapely

from agriscale import InputError
from agriscale.data.notes import Notes
from agriscale.data.panel import build_panel
from agriscale.data.scenarios import read_scenarios
from agriscale.data.settings import PanelSources, Scenarios
from tests.data.agency_samples import FAOSTAT, NASS, WEATHER
from tests.data.test_agencies import OLD_FAOSTAT
from tests.data.test_grid_sources import as_zipped_bil, write_outlines, write_raster
from tests.data.test_grids import SHAPES
from tests.data.test_layouts import WIDE_WEATHER, WIDE_YIELDS, YIELDS
from tests.inputs import grid, write_regions

ROUNDS = int(os.environ.get("AGRISCALE_MUTATIONS", "12"))  # for each sample
PIECES = [
    *(b"", b",", b";", b"\t", b"\n", b"\r", b'"', b" ", b"-", b".", b"\0", b"\xff", b"\xe9", b"#"),
    *(b"0", b"9" * 25, b"1e999", b"-9999", b"nan", b"null", b"[", b"{}", "٣²".encode(), b"year"),
]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, lines = rng.randrange(len(content) + 1), content.split(b"\n")
        one, other = rng.randrange(len(lines)), rng.randrange(len(lines))
        content = rng.choice(
            [
                content[:at],
                content[:at] + bytes([rng.randrange(256)]) + content[at + 1 :],
                content[:at] + rng.choice(PIECES) + content[at + rng.choice([0, 1, 4, 40]) :],
                content.replace(content[at : at + rng.choice([1, 3])] or b",", rng.choice(PIECES)),
                b"\n".join([*lines[:one], lines[other], *lines[one + 1 :]]),
                b"\n".join(lines[:one] + lines[other:]),
            ]
        )
    return content


class InPlace:
    """An engine that runs each task at once."""

    def share(self, value):
        return value

    def submit(self, function, *arguments):
        return function(*arguments)

    def collect(self, _, results):
        return iter(results)


def written(folder, name, write):
    write(folder / name)
    return (folder / name).read_bytes()


def as_workbook(table):
    content = io.BytesIO()
    table.to_excel(content, index=False, engine="openpyxl")
    return content.getvalue()


JUNE = grid(
    np.ones((1, 4, 4)), [40.5, 41.5, 42.5, 43.5], [-95.5, -94.5, -93.5, -92.5], "2001-06-01"
)
ONES = np.ones((4, 4), np.float32)
# The job's table, the file's name, and its content or a function that writes it.
SAMPLES = {
    **{name: ("weather", "file", text) for name, (text, _) in WEATHER.items()},
    **{
        f"weather by {name}": ("weather", "file", table[:40].to_csv(index=False))
        for name, (table, _) in WIDE_WEATHER.items()
    },
    **{
        f"yields by {name}": ("yields", "file", table.to_csv(index=False))
        for name, table in WIDE_YIELDS.items()
    },
    "quick stats": ("yields", "file", NASS),
    "faostat": ("yields", "file", FAOSTAT),
    "faostat, older": ("yields", "file", OLD_FAOSTAT.replace(b"Maize", b"Rice")),
    "gzip": ("yields", "file", gzip.compress(YIELDS.to_csv().encode(), mtime=0)),
    "parquet": ("yields", "file", YIELDS.to_parquet()),
    "workbook": ("yields", "file", as_workbook(YIELDS)),
    "scenarios": (
        "scenarios",
        "file",
        pd.DataFrame({"region": [*"AB"], "year": 1, "loss": 0.5, "index": 2}).to_csv(),
    ),
    "prices": ("prices", "file", "year,price\n2001,2.5\n2002,3\n"),
    "code changes": ("code_changes", "file", "old,new,year\n01001,01002,2002\n01002,01009,2003\n"),
    "crosswalk": (
        "crosswalk",
        "file",
        "fips,to,weight\n01001,40.5N_89.25W,1\n01002,40.5N_89.25W,2\n",
    ),
    "centres": ("regions", "file", "id,lat,lon\nwest,40,-95\nspeck,43,-92\n"),
    "geojson": ("regions", "r.json", lambda path: write_regions(path, **SHAPES)),
    "geoparquet": ("regions", "r.parquet", write_outlines),
    "zipped shapefile": ("regions", "r.zip", write_outlines),
    "geotiff": ("weather", "rain_20010601.tif", lambda path: write_raster(path, ONES)),
    "zipped bil": (
        "weather",
        "PRISM_ppt_stable_4kmD2_20010601_bil.zip",
        lambda path: as_zipped_bil(path.parent, 1, ONES),
    ),
    "zarr description": (
        "weather",
        "g.zarr/.zmetadata",
        lambda path: JUNE.to_zarr(path.parent, zarr_format=2),
    ),
}


def read(folder, section, name):
    source = {"path": str(folder / name.split("/")[0])}
    if section == "scenarios":
        return read_scenarios(Scenarios(**source), Notes())
    known = {key: {"path": str(folder / key)} for key in ("yields", "point", "june.nc")}
    job = {
        "weather": {"weather": [source]},
        "yields": {"yields": source},
        "regions": {
            "regions": source,
            "weather": [known["point" if name == "file" else "june.nc"]],
        },
        "crosswalk": {"weather": [known["point"] | {"crosswalk": source | {"weight": "weight"}}]},
    }.get(section, {"yields": known["yields"], section: source})
    is_grid = name != "file"
    season = {"start": "06-01", "end": "06-01"} if is_grid else {"months": [6]}
    return build_panel(PanelSources(**job, season=season), InPlace(), Notes())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, sample):
    section, name, content = SAMPLES[sample]
    content = written(tmp_path, name, content) if callable(content) else content
    content = content.encode() if isinstance(content, str) else content
    YIELDS.to_csv(tmp_path / "yields", index=False)
    (tmp_path / "point").write_text(WEATHER["prism monthly"][0])
    if section == "regions":
        JUNE.to_netcdf(tmp_path / "june.nc")
    refusals = []
    for number in range(ROUNDS):
        (tmp_path / name).write_bytes(mutated(content, random.Random(f"{sample} {number}")))
        try:
            panel = read(tmp_path, section, name)
        except InputError as error:
            refusals.append(str(error))
        else:
            assert not any(np.isinf(array).any() for array in panel.values())
    assert refusals
    assert all(len(message) < 2000 and message.endswith((".", "?")) for message in refusals)


@pytest.mark.parametrize(
    "geometry",
    [
        None,
        {"type": "Point", "coordinates": [1, 2]},
        {"type": "Polygon", "coordinates": [[[0, 0], [1e300, 0], [1, 1], [0, 0]]]},
        shapely.geometry.mapping(shapely.Polygon()),
    ],
)
def test_outlines_that_enclose_no_place_are_refused(tmp_path, geometry):
    JUNE.to_netcdf(tmp_path / "june.nc")
    (tmp_path / "r.json").write_text(json.dumps({"features": [{"id": "A", "geometry": geometry}]}))
    with pytest.raises(InputError, match=r"r.json (holds no polygons|has a coordinate)"):
        read(tmp_path, "regions", "r.json")
