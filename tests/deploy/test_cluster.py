"""cluster.sh with real Dask processes on loopback."""

import shlex
import signal
import socket
import ssl
import subprocess
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import tomli_w
import xarray as xr
from distributed import Client
from numba.core.caching import UserProvidedCacheLocator

import agriscale
from agriscale.cli import main
from tests import inputs
from tests.deploy import tools


def share_compiled_kernels(cache):
    """Link a numba cache to the one that the other tests fill, since compiling takes long."""
    cache.mkdir(parents=True)
    for module in Path(agriscale.__file__).parent.rglob("__init__.py"):
        (module.parent / "__pycache__").mkdir(exist_ok=True)
        name = UserProvidedCacheLocator.get_suitable_cache_subpath(str(module))
        (cache / name).symlink_to(module.parent / "__pycache__")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    tls, scratch = folder / "my tls", folder / "tmp"
    scratch.mkdir()
    share_compiled_kernels(folder / "cache" / "agriscale")
    script = psutil.Popen(
        [tools.SCRIPT, "start", tls, "--workers", "1", "--port", "0"],
        env=tools.environment(TMPDIR=str(scratch), XDG_CACHE_HOME=str(folder / "cache")),
        stdout=subprocess.PIPE,
        text=True,
    )
    try:
        options = shlex.split(script.stdout.readline())
        with Client(options[1], security=tools.credentials(tls), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            workers = client.scheduler_info()["workers"]
            doors = [options[1], *workers, *(worker["nanny"] for worker in workers.values())]
            yield SimpleNamespace(
                script=script, options=options, tls=tls, folder=folder, client=client, doors=doors
            )
    finally:
        if script.poll() is None:
            script.terminate()
        script.communicate(timeout=70)


def greeting(address, context):
    """The first bytes that a Dask server sends, unasked, to whom it admits."""
    port = int(address.rsplit(":", 1)[1])
    with socket.create_connection(("127.0.0.1", port), timeout=10) as plain:
        if context is None:
            plain.sendall(bytes(64))
            return plain.recv(1024).removeprefix(b"\x15")[6:]  # less a TLS alert
        with context.wrap_socket(plain) as secured:
            return secured.recv(1024)


def context_of(cluster, holder):
    context = ssl.create_default_context(cafile=cluster.tls / "ca.pem")
    context.check_hostname = False
    if holder:
        context.load_cert_chain(holder / "client.pem", holder / "client.key")
    return context


def is_admitted(address, context):
    try:
        return bool(greeting(address, context))
    except (ssl.SSLError, ConnectionError):
        return False


def test_a_job_runs_over_tls_and_gives_the_bits_of_a_local_run(cluster, client, tmp_path):
    job = inputs.scenario_job(
        tmp_path,
        *inputs.book(),
        contract={"method": "lp", "pooling": 0.0},
        validation={"scheme": "none"},
        bootstrap={"replicates": 4},
    )
    job["scenarios"]["path"] = "scenarios.csv"
    (tmp_path / "job.toml").write_text(tomli_w.dumps(job))
    local = agriscale.run(tmp_path / "job.toml", client=client).dataset
    command = ["run", str(tmp_path / "job.toml"), "--out", str(tmp_path / "out")]
    assert main([*command, *cluster.options]) == 0
    stored = xr.open_zarr(tmp_path / "out" / "results.zarr")
    assert stored["boot_premium"].values.any()
    assert stored["boot_premium"].values.tobytes() == local["boot_premium"].values.tobytes()
    assert any(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_scheduler_workers_and_nannies_admit_only_their_own_certificates(cluster, certificates):
    assert len(cluster.doors) == 3
    for door in cluster.doors:
        assert is_admitted(door, context_of(cluster, cluster.tls))
        assert not is_admitted(door, context_of(cluster, None))
        assert not is_admitted(door, context_of(cluster, certificates))
        assert not is_admitted(door, None)


def test_dask_clients_without_a_certificate_or_of_another_authority_are_refused(
    cluster, certificates
):
    address = cluster.options[1]
    stranger = tools.credentials(certificates, trusting=cluster.tls)
    for where, security in ((address, stranger), (address.replace("tls:", "tcp:"), None)):
        with pytest.raises(OSError, match=r"(?i)timed out|closed|certificate"):
            Client(where, security=security, timeout=0.3, set_as_default=False)


def test_every_port_is_on_loopback(cluster):
    ports = tools.listeners(cluster.script.children(recursive=True))
    assert {port.ip for port in ports} == {"127.0.0.1"}
    assert len(ports) == len(cluster.doors) + 2  # HTTP, of the scheduler and of the worker


def test_workers_run_one_thread_and_can_write_their_cache(cluster):
    cache = str(cluster.folder / "cache" / "agriscale")
    assert tools.worker_limits(cluster.client) == [({1}, cache)]
    assert set(cluster.client.nthreads().values()) == {1}


def test_ctrl_c_leaves_no_process_and_no_scratch(cluster):
    """The last in this file, since it stops the cluster."""
    processes = cluster.script.children(recursive=True)
    assert len(processes) >= 3
    cluster.client.close()
    cluster.script.send_signal(signal.SIGINT)
    assert cluster.script.wait(70) == 0
    assert tools.survivors(processes) == []
    assert list((cluster.folder / "tmp").iterdir()) == []
