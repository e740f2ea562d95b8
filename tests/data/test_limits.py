import gzip
import lzma
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from agriscale import InputError
from agriscale.data import files
from agriscale.data.limits import read_job_bytes
from tests.inputs import grid, panel_of

HEADER, ROW = b"region,year,yield\n", b"17001,2001,150.25\n"
TWO_MEGABYTES = HEADER + ROW * 111_000


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", TWO_MEGABYTES)


def in_two_files(path):
    for name in (path.name, path.name + "2"):
        path.with_name(name).write_bytes(TWO_MEGABYTES[: 18 * 45_000])


def one_far_cell(path):
    book = openpyxl.Workbook()
    book.active.append(["region", "year", "yield"])
    book.active.append(["A", 2001, 1])
    for column, value in ((1, "B"), (2, 2001), (3, 1), (500, "a remark")):
        book.active.cell(500, column, value)
    book.save(path)


def few_records_far_apart(path):
    rows = [f"R{number},{1000 + number},1\n" for number in range(500)]
    path.write_text(HEADER.decode() + "".join(rows))


LARGE = {
    "plain": lambda path: path.write_bytes(TWO_MEGABYTES),
    "gzip": lambda path: path.write_bytes(gzip.compress(TWO_MEGABYTES)),
    "xz": lambda path: path.write_bytes(lzma.compress(TWO_MEGABYTES, preset=0)),
    "zip": zipped,
    "glob": in_two_files,
    "parquet": lambda path: pd.DataFrame(
        {"region": "A", "year": 2001, "yield": np.ones(99_000)}
    ).to_parquet(path),
    "workbook": one_far_cell,
    "sparse": few_records_far_apart,
}


@pytest.mark.parametrize("write", LARGE.values(), ids=LARGE)
def test_a_table_past_its_limit_is_refused_until_the_limit_is_raised(tmp_path, write):
    write(tmp_path / "table")
    job = {"yields": {"path": tmp_path / "table*"}}
    with pytest.raises(InputError, match=r"table.* limit of 1 MB for a table.*limits.table_mb"):
        panel_of(job | {"limits": {"table_mb": 1}})
    assert panel_of(job | {"limits": {"table_mb": 5}})[0]["yield"].notnull().any()


def test_refusing_what_unpacks_too_far_keeps_none_of_it(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_KEPT_WHILE_COUNTING", 1_000_000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(bytes(10_000_000)) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the limit of 100 MB"):
            panel_of({"yields": {"path": tmp_path / "t.gz"}, "limits": {"table_mb": 100}})
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_a_panel_past_its_limit_is_refused_before_the_grid_is_read(tmp_path):
    grid(np.ones((365, 40, 40)), range(40), range(2, 42)).to_netcdf(tmp_path / "g.nc")
    with pytest.raises(InputError, match=r"12 features and years for 1,600 regions.*result_mb"):
        panel_of({"weather": [{"path": tmp_path / "g.nc"}], "limits": {"result_mb": 0.1}})


def test_a_job_file_past_its_limit_can_raise_it(tmp_path):
    path, comments = tmp_path / "job.toml", b"# job_file_mb = 99\n" * 250_000
    path.write_bytes(comments)
    with pytest.raises(InputError, match=r"job.toml is over the limit of 4 MB.*job_file_mb"):
        read_job_bytes(path)
    assert read_job_bytes(path, ["limits.job_file_mb=5"]) == comments
    path.write_bytes(b"[limits]\njob_file_mb = 5\n" + comments)
    assert read_job_bytes(path).endswith(comments)
