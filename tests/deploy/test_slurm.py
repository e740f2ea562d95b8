"""slurm.py, with stand-ins for sbatch and scancel that run the job script on loopback."""

import runpy
import signal
import socket
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client

from agriscale import cli
from tests.deploy import tools

slurm = runpy.run_path(str(tools.DEPLOY / "slurm.py"))
COMMAND = ["--", "agriscale", "run", "job.toml", "--out", "out"]


@pytest.fixture
def site(certificates, tmp_path, monkeypatch):
    """The options for this machine."""
    tools.write_program(
        tmp_path / "bin" / "sbatch",
        f"""
        cp "$1" {tmp_path}/job.sh
        set -m
        bash {tmp_path}/job.sh &> {tmp_path}/job.log &
        echo "Submitted batch job $!" | tee {tmp_path}/submitted
        """,
    )
    tools.write_program(tmp_path / "bin" / "scancel", 'kill -- "-$1"')
    (tmp_path / "node").mkdir()
    variables = {"TMPDIR": str(tmp_path / "node"), "NUMBA_CACHE_DIR": str(tmp_path / "absent")}
    for name, value in tools.environment(tmp_path / "bin", **variables).items():
        monkeypatch.setenv(name, value)
    handler = signal.getsignal(signal.SIGTERM)
    yield ["--tls", str(certificates), "--interface", socket.if_indextoname(1)]
    signal.signal(signal.SIGTERM, handler)


def test_a_submitted_worker_joins_over_tls_and_is_cancelled(site, tmp_path, monkeypatch):
    processes = []

    def look_at_the_cluster(words):
        arguments = tools.parse_agriscale(["agriscale", *words])
        assert arguments.scheduler.startswith("tls://127.0.0.1:")
        security = tools.credentials(Path(arguments.tls))
        with Client(arguments.scheduler, security=security, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            [(threads, cache)] = tools.worker_limits(client)
            http = client.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.http_server.address
            )
        assert (threads, http) == ({1}, "127.0.0.1")
        assert cache.startswith(str(tmp_path / "node"))
        job = psutil.Process(int((tmp_path / "submitted").read_text().split()[-1]))
        processes.extend([job, *job.children(recursive=True)])
        assert {port.ip for port in tools.listeners(processes)} == {"127.0.0.1"}
        return 2

    monkeypatch.setattr(cli, "main", look_at_the_cluster)
    assert slurm["main"]([*site, "--cores", "1", "--memory", "2GB", *COMMAND]) == 2
    assert tools.survivors(processes, seconds=20) == []
    assert list((tmp_path / "node").glob("agriscale.*")) == []


def test_the_job_script_passes_shellcheck_and_a_broken_copy_does_not(site, tmp_path, capsys):
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["module load python"]}):
        assert slurm["main"]([*site, "--queue", "long", "--cores", "4", "--dry-run"]) == 0
    script = capsys.readouterr().out
    assert not (tmp_path / "submitted").exists()
    for words in ("-p long", "--cpus-per-task=4", "module load", "--nworkers 4", "--nthreads 1"):
        assert words in script
    done = tools.call("shellcheck", "-", input=script)
    assert done.returncode == 0, done.stdout
    misspelt = tools.broken(script, "scratch=$(", "scrach=$(")
    assert "SC2154" in tools.call("shellcheck", "-", input=misspelt).stdout


def test_a_job_that_slurm_refuses_is_reported_at_once(site, tmp_path, capsys):
    tools.write_program(tmp_path / "bin" / "sbatch", "echo invalid partition >&2; exit 1")
    assert slurm["main"]([*site, *COMMAND]) == 1
    message = capsys.readouterr().err
    assert message.startswith("slurm.py: the cluster did not start.")
    assert message.endswith("invalid partition\n")


def test_bad_options_are_refused_before_anything_is_submitted(certificates, tmp_path, capsys):
    for arguments, words in (
        (["--tls", str(tmp_path), *COMMAND], "ca.pem is missing"),
        (["--tls", str(tmp_path / "a b"), *COMMAND], "without spaces"),
        (["--tls", str(certificates)], "end with the command"),
    ):
        with pytest.raises(SystemExit):
            slurm["parse"](arguments)
        assert words in capsys.readouterr().err
