import json
import threading
import time
from contextlib import suppress
from itertools import count

import fsspec
import numpy as np
import pytest
import tomli_w
import xarray as xr

import agriscale
from agriscale.cli import main
from agriscale.data import changes
from agriscale.data.blocks import Blocks
from agriscale.data.large_arrays import LargeArrays
from agriscale.data.run_folder import RunFolder
from agriscale.data.storage import Place
from agriscale.errors import InputError, RunError
from agriscale.pipelines.reprice import kind
from tests import inputs
from tests.engine.folders import assert_same_results, files_in
from tests.pipelines import QUICK


class Killed(BaseException):
    pass


def publish(place, version, names):
    with RunFolder(place, names, [], version) as folder:
        for name in names:
            (folder.staged / name).write(version.encode())
        tops = sorted({name.split("/")[0] for name in names})
        summary = {"format_version": 1, "files": [*tops, "summary.json"], "version": version}
        (folder.staged / "summary.json").write(json.dumps(summary).encode())
        folder.publish()


def contents(place):
    system, inner = fsspec.core.url_to_fs(str(place))
    found = {name.removeprefix(inner): system.cat_file(name) for name in system.find(inner)}
    return {name: data for name, data in found.items() if ".agriscale" not in name}


@pytest.mark.parametrize("fault", [Killed, OSError])
@pytest.mark.parametrize("protocol", ["", "memory://"])
def test_a_fault_at_any_step_of_publishing_leaves_the_old_results_or_the_new(
    tmp_path, monkeypatch, protocol, fault
):
    def folder_with(name, *versions):
        place = Place.at(f"{protocol}{tmp_path}/{name}")
        (place / "mine.txt").write(b"mine")
        for version in versions:
            publish(
                place,
                version,
                ["summary.json", "a.csv", "b.zarr/0", f"b.zarr/{version}", f"{version}.csv"],
            )
        return place

    old, new = contents(folder_with("old", "1")), contents(folder_with("new", "2"))
    for step in count():
        place, calls = folder_with(f"step{step}", "1"), count()

        def failing(action, calls=calls, step=step):
            def act(*arguments):
                number = next(calls)
                if number == step or (number > step and fault is Killed):  # the dead tidy nothing
                    raise fault("No space left on device")
                return action(*arguments)

            return act

        with monkeypatch.context() as patch:
            for action in ("put_at", "remove", "write"):
                patch.setattr(Place, action, failing(getattr(Place, action)))
            with suppress(Killed, OSError, RunError):
                publish(place, "2", ["summary.json", "a.csv", "b.zarr/0", "b.zarr/2", "2.csv"])
        if fault is OSError or (place / "summary.json").exists():
            assert contents(place) in (old, new)
        for lock in (name for name in (place / ".agriscale").names() if name.startswith("lock")):
            (place / ".agriscale" / lock).remove()  # its holder is this very process
        with RunFolder(place, [], [], "3"):
            assert contents(place) in (old, new)
        if next(calls) <= step:
            break
    assert step > 15
    assert contents(place) == new


def test_a_second_run_on_a_folder_is_refused_until_the_first_is_gone(tmp_path):
    place = Place.at(tmp_path)
    with RunFolder(place, [], [], "1"), pytest.raises(RunError, match="Another run is writing"):
        publish(place, "2", ["summary.json"])

    lock = place / ".agriscale" / "lock-7"
    lock.write(json.dumps({"host": "elsewhere", "process": 1, "renewed": time.time()}).encode())
    with pytest.raises(RunError, match="process 1 on elsewhere"):
        publish(place, "2", ["summary.json"])
    lock.write(json.dumps({"host": "elsewhere", "renewed": time.time() - 1000}).encode())
    publish(place, "2", ["summary.json"])
    assert place.names() == ["summary.json"]


def test_a_run_that_lost_its_lease_replaces_nothing(tmp_path):
    with RunFolder(Place.at(tmp_path), [], [], "1") as folder:
        (folder.staged / "a.csv").write(b"1")
        (tmp_path / ".agriscale" / "lock-2").write_text('{"token": "another"}')
        with pytest.raises(RunError, match="took"):
            folder.publish()
    assert files_in(tmp_path) == {}


def test_a_file_that_appears_during_the_run_is_not_overwritten(tmp_path):
    with RunFolder(Place.at(tmp_path), ["a.csv"], [], "1") as folder:
        (folder.staged / "a.csv").write(b"1")
        (tmp_path / "a.csv").write_text("mine")
        with pytest.raises(InputError, match=r"holds a\.csv"):
            folder.publish()
    assert files_in(tmp_path) == {"a.csv": b"mine"}


def test_blocks_keep_every_bit_and_a_damaged_one_counts_as_absent(tmp_path):
    blocks, block = Blocks(Place.at(tmp_path)), {0.1: [np.array([np.pi, np.nan])], "n": 1 / 3}
    blocks.save("b", block)
    np.testing.assert_equal(blocks.load("b"), block)
    content = (tmp_path / "b.npz").read_bytes()
    for damaged in (content[:-30], content.replace(np.float64(np.pi).tobytes(), bytes(8))):
        (tmp_path / "b.npz").write_bytes(damaged)
        assert blocks.load("b") is None


def test_a_changed_sidecar_or_chunk_is_a_changed_input(tmp_path):
    (tmp_path / "grid.zarr").mkdir()
    names, seen = ("a.shp", "a.dbf", "grid.zarr/0.0"), set()
    for name in names:
        (tmp_path / name).write_text("1")
    for name in (*names, "grid.zarr/0.1"):
        time.sleep(0.02)  # past the clock's tick
        (tmp_path / name).write_text("2")
        seen.add(
            changes.digest_of_inputs(
                [f"{tmp_path}/a.shp", f"{tmp_path}/grid.zarr"], by_content=True
            )
        )
    assert len(seen) == 4


@pytest.fixture
def job(tmp_path):
    return inputs.scenario_job(tmp_path, *inputs.book(), **QUICK, bootstrap={"replicates": 4})


def test_an_input_that_changes_while_it_is_read_stops_the_run(job, tmp_path, client, monkeypatch):
    def read_then_change(*given, read=kind.read_inputs):
        panel = read(*given)
        inputs.scenario_job(tmp_path, *inputs.book(seed=1))
        return panel

    monkeypatch.setattr(kind, "read_inputs", read_then_change)
    with pytest.raises(RunError, match="changed while it was being read"):
        agriscale.run(job, tmp_path / "out", client)


def test_workers_that_cannot_reach_the_folder_leave_the_writing_to_the_client(
    job, tmp_path, client, monkeypatch
):
    in_memory = agriscale.run(job, client=client).dataset
    xr.testing.assert_equal(agriscale.run(job, tmp_path / "shared", client).dataset, in_memory)
    monkeypatch.setattr(LargeArrays, "is_reachable", lambda _: False)
    agriscale.run(job, tmp_path / "apart", client)
    assert files_in(tmp_path / "apart") == files_in(tmp_path / "shared")


def test_a_job_runs_from_and_to_object_storage_and_keeps_its_credentials(
    job, tmp_path, client, bucket, capsys, monkeypatch
):
    agriscale.run(job, tmp_path / "local", client)
    bucket.system.put_file(job["scenarios"]["path"], f"{bucket.url}/scenarios.csv")
    secret = {"storage_options": bucket.options}
    remote = job | {"scenarios": {"path": f"{bucket.url}/scenarios.csv"} | secret, "output": secret}
    (tmp_path / "job.toml").write_text(tomli_w.dumps(remote))
    writers, write = set(), LargeArrays.write
    monkeypatch.setattr(
        LargeArrays,
        "write",
        lambda *given: writers.add(threading.current_thread()) or write(*given),
    )
    options = [str(tmp_path / "job.toml"), "--log", "json", "--scheduler", client.scheduler.address]

    for seed in (1, 0):
        assert main(["run", *options, "--out", f"{bucket.url}/run", "--set", f"seed={seed}"]) == 0
    assert threading.current_thread() not in writers
    bucket.system.invalidate_cache()
    bucket.system.get(f"{bucket.url}/run/", str(tmp_path / "copy"), recursive=True)
    assert_same_results(tmp_path / "copy", tmp_path / "local")
    assert not (tmp_path / "copy" / ".agriscale").exists()
    assert main(["run", *options, "--out", "s3://no-such-bucket/run"]) == 1
    assert main(["run", *options, "--out", "out", "--set", "scenarios.path=s3://no/such.csv"]) == 2
    seen = "".join(capsys.readouterr()).encode() + b"".join(files_in(tmp_path / "copy").values())
    assert not any(bucket.options[name].encode() in seen for name in ("key", "secret"))
