"""What the tests of deploy/ share."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
from distributed import Security

from agriscale import cli

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SCRIPT = DEPLOY / "cluster.sh"
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def environment(*stand_ins, **variables):
    """As in an activated environment, whose libraries would take many threads if they could."""
    path = os.pathsep.join(map(str, [*stand_ins, Path(sys.executable).parent, os.environ["PATH"]]))
    kept = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return kept | dict.fromkeys(THREADS, "4") | {"PATH": path} | variables


def call(*command, env=None, **options):
    env = env or environment()
    program = shutil.which(command[0], path=env["PATH"])
    assert program, f"{command[0]} is not installed"
    return subprocess.run(
        [program, *map(str, command[1:])],
        env=env,
        capture_output=True,
        text=True,
        timeout=120,
        **options,
    )


def write_program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/usr/bin/env bash\n{body}\n")
    path.chmod(0o755)


def broken(text, old, new):
    assert old in text
    return text.replace(old, new)


def parse_agriscale(words):
    """Raises SystemExit where the real parser refuses the command, or it shortens an option."""
    assert words[0] == "agriscale"
    arguments = cli._parser().parse_args(words[1:])
    for option in (word.split("=")[0] for word in words if word.startswith("--")):
        if not hasattr(arguments, option[2:].replace("-", "_")):
            raise SystemExit(f"{option} is not the full name of an option")
    return arguments


def credentials(folder, trusting=None):
    return Security(
        require_encryption=True,
        tls_ca_file=str((trusting or folder) / "ca.pem"),
        tls_client_cert=str(folder / "client.pem"),
        tls_client_key=str(folder / "client.key"),
    )


def listeners(processes):
    connections = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):  # the script's `sleep`
            connections += process.net_connections()
    return [each.laddr for each in connections if each.status == psutil.CONN_LISTEN]


def survivors(processes, seconds=1):
    """Those that still run after a while, which are then killed. A zombie has ended."""

    def runs(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + seconds
    while (alive := list(filter(runs, processes))) and time.monotonic() < deadline:
        time.sleep(0.02)
    for process in alive:
        process.kill()
    return alive


def worker_limits(client):
    """For each worker, the sizes of its thread pools, and its numba cache if it can be written."""

    def look():
        import os

        import numba
        from threadpoolctl import threadpool_info

        pools = [pool["num_threads"] for pool in threadpool_info()]
        assert pools
        cache = numba.config.CACHE_DIR
        return {*pools, numba.config.NUMBA_NUM_THREADS}, os.access(cache, os.W_OK) and cache

    return list(client.run(look).values())
