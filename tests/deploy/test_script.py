"""cluster.sh by itself: its certificates, its refusals, and how it ends."""

import shutil
import signal
import subprocess

import psutil
import pytest

from tests.deploy import tools
from tests.deploy.tools import SCRIPT, call

RUN = [SCRIPT, "run", "--", "agriscale", "run", "my job.toml", "--out", "out"]


def test_shellcheck_passes_the_script_and_rejects_a_broken_copy():
    done = call("shellcheck", SCRIPT)
    assert done.returncode == 0, done.stdout
    unquoted = tools.broken(SCRIPT.read_text(), 'mkdir -p "$tls"', "mkdir -p $tls")
    assert "SC2086" in call("shellcheck", "-", input=unquoted).stdout


def test_keys_are_private_under_any_umask_and_the_authoritys_is_not_kept(certificates):
    roles = ("client", "scheduler", "worker")
    names = ["ca.pem", *(f"{role}.{end}" for role in roles for end in ("key", "pem"))]
    assert sorted(path.name for path in certificates.iterdir()) == names
    assert not any(path.stat().st_mode & 0o077 for path in [certificates, *certificates.iterdir()])
    assert len({(certificates / f"{role}.key").read_text() for role in roles}) == 3


@pytest.mark.parametrize(("role", "serves"), [("scheduler", True), ("client", False)])
def test_a_client_cannot_pose_as_a_server(certificates, role, serves):
    verify = ["openssl", "verify", "-purpose", "sslserver", "-CAfile", "ca.pem", f"{role}.pem"]
    assert (call(*verify, cwd=certificates).returncode == 0) == serves


def test_certificates_are_never_overwritten(certificates):
    before = (certificates / "ca.pem").read_text()
    done = call(SCRIPT, "certificates", certificates)
    assert (done.returncode, "not an empty folder" in done.stderr) == (2, True)
    assert (certificates / "ca.pem").read_text() == before


def test_unfit_certificates_are_named(certificates, idle_dask, tmp_path):
    def complaint(folder):
        done = call(SCRIPT, "scheduler", folder, env=idle_dask | {"STAY": "false"})
        return done.returncode, done.stderr

    tls = tmp_path / "tls"
    assert call(SCRIPT, "certificates", tls, "--days", "5").returncode == 0
    assert "expires within 30 days" in complaint(tls)[1]
    for spoil, words in (
        (lambda: shutil.copy(certificates / "ca.pem", tls), "does not belong"),
        (lambda: (tls / "scheduler.key").chmod(0o644), "Every user can read"),
        (lambda: (tls / "scheduler.pem").unlink(), "scheduler.pem is missing"),
    ):
        spoil()
        status, message = complaint(tls)
        assert (status, words in message) == (2, True)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("launch", "cluster.sh start DIR"),
        ("start --workers 2", "Name the folder"),
        ("start tls --workers 0", "whole number"),
        ("start tls --port 70000", "0 to 65535"),
        ("start tls --host", "needs a value"),
        ("start tls --days 3", "does not take --days"),
        ("worker tls --scheduler tcp://127.0.0.1:8786", "tls://HOST:PORT"),
        ("run --workers 2", "needs a command"),
    ],
)
def test_a_bad_command_line_exits_2(command, words, idle_dask, tmp_path):
    done = call(SCRIPT, *command.split(), env=idle_dask, cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True)
    assert not (tmp_path / "tls").exists()


@pytest.mark.parametrize("status", [0, 2])
def test_run_hands_the_cluster_to_the_command_and_passes_on_its_status(status, idle_dask, tmp_path):
    assert call(*RUN, env=idle_dask | {"STATUS": str(status)}).returncode == status
    arguments = tools.parse_agriscale((tmp_path / "agriscale.words").read_text().splitlines())
    assert (arguments.job, arguments.scheduler) == ("my job.toml", "tls://127.0.0.1:8786")
    assert str(arguments.tls).startswith(str(tmp_path / "tmp"))
    assert list((tmp_path / "tmp").iterdir()) == []


def test_a_cache_that_cannot_be_written_is_replaced(idle_dask, tmp_path):
    (tmp_path / "file").touch()
    done = call(*RUN, env=idle_dask | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")})
    assert (done.returncode, "cannot be written" in done.stderr) == (0, True)
    assert f"NUMBA_CACHE_DIR={tmp_path / 'tmp'}" in (tmp_path / "worker.env").read_text()


@pytest.mark.parametrize("fault", ["terminated", "killed", "workers lost"])
def test_a_run_that_is_cut_short_fails_and_leaves_no_process(fault, idle_dask, tmp_path):
    if fault == "killed" and not shutil.which("setpriv"):
        pytest.skip("only setpriv ties the children to a script that is killed")
    with psutil.Popen(RUN, env=idle_dask | {"STATUS": "never"}, stdout=subprocess.PIPE) as script:
        assert script.stdout.readline() == b"started\n"
        processes = script.children(recursive=True)
        assert len(processes) >= 3
        if fault == "workers lost":
            psutil.Process(int((tmp_path / "worker.pid").read_text())).kill()
        else:
            script.send_signal(signal.SIGKILL if fault == "killed" else signal.SIGTERM)
        assert script.wait(30) == (-signal.SIGKILL if fault == "killed" else 1)
        assert tools.survivors(processes) == []
