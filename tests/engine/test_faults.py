"""Real scheduler, worker and client processes, which are killed on the way."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace

import dask
import psutil
import pytest
import tomli_w
from distributed import Client
from threadpoolctl import threadpool_info

import agriscale
from agriscale.cli import main
from agriscale.engine.cluster import Engine
from agriscale.errors import RunError
from tests import inputs
from tests.engine.folders import assert_same_results, files_in

REPLICATES = 600


@contextmanager
def process(*arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, text=True, **quiet | options) as started:
        try:
            yield started
        finally:
            with suppress(ProcessLookupError):
                os.killpg(started.pid, signal.SIGKILL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


@contextmanager
def running_scheduler(folder):
    file, loopback = (
        folder / "scheduler.json",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    with ExitStack() as opened:
        scheduler = opened.enter_context(
            process("dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", file)
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address, workers = json.loads(file.read_text())["address"], []
        client = opened.enter_context(Client(address, set_as_default=False))

        def keep_workers(count):
            workers[:] = [worker for worker in workers if worker.poll() is None]
            many_threads = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
            command = ("dask", "worker", address, *loopback, "--no-nanny", "--nthreads", 1)
            while len(workers) < count:
                workers.append(opened.enter_context(process(*command, env=many_threads)))
            wait_until(lambda: len(client.nthreads()) == count)
            return workers

        yield SimpleNamespace(
            address=address, client=client, keep_workers=keep_workers, scheduler=scheduler
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_scheduler(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture(scope="module")
def job(tmp_path_factory, client):
    """A job file, beside the folder `unbroken` with its results from a cluster of threads."""
    folder = tmp_path_factory.mktemp("job")
    inputs.scenario_job(folder, *inputs.book(30))
    settings = {
        "scenarios": {"path": "scenarios.csv"},
        "contract": {"frontier": [0.05], "pooling": 0.5, "method": "lp"},
        "validation": {"resamples": 10},
        "bootstrap": {"replicates": REPLICATES, "replicates_per_task": 15},
    }
    (folder / "job.toml").write_text(tomli_w.dumps(settings))
    agriscale.run(folder / "job.toml", folder / "unbroken", client)
    return folder / "job.toml"


def command(job, out, *options):
    return process(
        "agriscale", "run", job, "--out", out, "--log", "json", *options, stderr=subprocess.PIPE
    )


def kept(out, pattern):
    return list(out.glob(f".agriscale/run-*/{pattern}"))


def events(text):
    return {line["event"]: line for line in map(json.loads, text.splitlines())}


def test_workers_and_block_size_leave_every_bit_as_it_is(job, cluster, tmp_path):
    cluster.keep_workers(2)
    rebatched = agriscale.load_job(job, ["bootstrap.replicates_per_task=97"])
    agriscale.run(rebatched, tmp_path, cluster.client)
    assert_same_results(tmp_path, job.parent / "unbroken")


def test_tasks_run_on_one_thread_on_workers_that_were_started_with_more(cluster):
    cluster.keep_workers(2)
    with Engine(cluster.client) as engine:
        assert {pool["num_threads"] for pool in engine.submit(threadpool_info).result()} == {1}


def test_a_client_that_is_killed_again_and_again_ends_in_the_same_bits(
    job, cluster, tmp_path, capsys
):
    cluster.keep_workers(2)
    options = ("--scheduler", cluster.address)
    for pattern, count in (("blocks/fold-*", 1), ("blocks/replicates-*", 10), ("staged/*.csv", 1)):
        with command(job, tmp_path, *options) as client:
            wait_until(lambda: len(kept(tmp_path, pattern)) >= count)  # noqa: B023
            client.kill()
        assert not (tmp_path / "summary.json").exists()
    kept(tmp_path, "staged/results.zarr/boot_slope/3.0")[0].unlink()  # as a power cut might

    assert main(["run", str(job), "--out", str(tmp_path), "--log", "json", *options]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    tasks = {line["stage"]: line["total"] for line in lines if line["event"] == "progress"}
    assert (tasks["bootstrap"], "validation" in tasks) == (1, False)
    assert files_in(tmp_path) == files_in(job.parent / "unbroken")


@pytest.mark.parametrize("killed", [1, 2], ids=["one worker", "all workers"])
def test_killed_workers_are_survived(job, cluster, tmp_path, killed):
    workers = cluster.keep_workers(2)
    with command(job, tmp_path, "--scheduler", cluster.address) as client:
        wait_until(lambda: kept(tmp_path, "blocks/replicates-*"))
        for worker in workers[:killed]:
            worker.kill()
            worker.wait()
        assert len(kept(tmp_path, "blocks/replicates-*")) < REPLICATES / 15
        cluster.keep_workers(1)
        log = client.communicate()[1]
        assert client.returncode == 0, log
    assert killed == 1 or "retry" in events(log)
    assert files_in(tmp_path) == files_in(job.parent / "unbroken")


def test_a_worker_of_another_version_is_refused(job, cluster):
    def set_version(version):
        import agriscale

        agriscale.__version__ = version

    cluster.keep_workers(1)
    try:
        with Engine(cluster.client) as engine:
            assert engine.result(engine.submit(abs, -1)) == 1
            cluster.client.run(set_version, "0.0.1")
            with pytest.raises(RunError, match=r"A worker has version 0\.0\.1"):
                engine.result(engine.submit(abs, -1))
        with pytest.raises(RunError, match=r"worker at tcp://127.* has version 0\.0\.1"):
            agriscale.run(job, client=cluster.client)
    finally:
        cluster.client.run(set_version, agriscale.__version__)


def test_a_cluster_without_workers_and_a_scheduler_that_goes_are_named(job, tmp_path, capsys):
    with running_scheduler(tmp_path) as empty:
        run = ["run", str(job), "--out", str(tmp_path / "out"), "--scheduler", empty.address]
        assert main([*run, "--wait", "0.5"]) == 1
        assert "has no workers after 0.5 seconds" in capsys.readouterr().err
        threading.Timer(1, empty.scheduler.kill).start()
        with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
            assert main(run) == 1
        assert "scheduler" in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out" / "summary.json").exists()


def test_ctrl_c_leaves_no_process_and_nothing_stale_is_used_after_it(job, tmp_path, client, capsys):
    scenarios = tmp_path / "scenarios.csv"
    scenarios.write_text((job.parent / "scenarios.csv").read_text().replace(",0.0,", ",0.1,"))
    moved, out = f"scenarios.path={scenarios}", tmp_path / "out"
    with command(job, out, "--workers", 1, "--set", moved) as run:
        wait_until(lambda: kept(out, "blocks/replicates-*"))
        family = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        log = run.communicate(timeout=60)[1]
        assert run.returncode == 1
        wait_until(lambda: not any(p.is_running() and p.status() != "zombie" for p in family), 10)
    assert family
    assert "interrupted" in events(log)["error"]["message"]
    assert kept(out, "blocks/replicates-*")

    scenarios.write_bytes((job.parent / "scenarios.csv").read_bytes())
    agriscale.run(agriscale.load_job(job, [moved]), out, client)
    assert_same_results(out, job.parent / "unbroken")
    assert not (out / ".agriscale").exists()
