"""Starting a local cluster on loopback, or reaching a scheduler and checking its workers."""

import logging
import pkgutil
import re
import signal
import ssl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

import agriscale
from agriscale.engine.events import log_event
from agriscale.engine.tasks import other_version
from agriscale.errors import InputError, RunError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10


def local_client(opened: ExitStack, workers: int | None, processes: bool) -> Any:
    cores = workers or CPU_COUNT
    with _deaf_children() if processes else nullcontext():
        cluster = opened.enter_context(
            LocalCluster(
                n_workers=cores if processes else 1,
                threads_per_worker=1 if processes else cores,
                processes=processes,
                host=_LOOPBACK,
                protocol="tcp://",
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        )
    return opened.enter_context(Client(cluster, set_as_default=False))


def remote_client(opened: ExitStack, address: str, tls: str | None) -> Any:
    shown = re.sub(r"[^/]*@", "", address)
    if tls and not address.startswith("tls://"):
        raise InputError(f"--tls needs an address that begins with tls://, not {shown}.")
    try:
        security = _security(Path(tls)) if tls else None
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cure = (
            "that --tls names the folder with this cluster's certificates"
            if address.startswith("tls://")
            else "whether it needs tls://"
        )
        reason = "" if shown != address else f" ({error})"
        raise RunError(
            f"Cannot connect to a Dask scheduler at {shown}{reason}. Check the address and {cure}, "
            "or leave out --scheduler to run on this machine."
        ) from None
    return opened.enter_context(client)


def await_workers(client: Any, seconds: float) -> None:
    deadline, said = time.monotonic() + seconds, False
    while not count_threads(client):
        if time.monotonic() >= deadline:
            raise RunError(
                f"The scheduler at {client.scheduler.address} has no workers after {seconds:g} "
                "seconds. Start one with `dask worker`, or give --wait more seconds."
            )
        if not said:
            log_event("waiting", f"Waiting up to {seconds:g} seconds for a worker.", show=True)
        said = True
        time.sleep(0.2)


def count_threads(client: Any) -> int:
    try:
        if client.status == "running":
            return int(sum(client.nthreads().values()))
    except OSError:
        pass
    raise scheduler_lost()


def scheduler_lost() -> RunError:
    return RunError(
        "The Dask scheduler went away. Start it again, and repeat the command to resume."
    )


def check_versions(client: Any) -> None:
    """Asked through the standard library, so that a machine without the package can answer."""
    question, ours = (pkgutil.resolve_name, "agriscale:__version__"), agriscale.__version__
    answers = client.run(*question, on_error="return")
    answers = {f"The worker at {address}": answer for address, answer in answers.items()}
    try:
        client.run_on_scheduler(*question)
    except ImportError as error:
        answers["The scheduler"] = error
    for who, answer in answers.items():
        if isinstance(answer, ImportError | AttributeError):
            raise other_version(who, "no version", ours)
        if isinstance(answer, str) and answer != ours:
            raise other_version(who, f"version {answer}", ours)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started here do not hear Ctrl-C: the client stops them, with no tracebacks."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _security(folder: Path) -> Any:
    authority, certificate, key = (str(folder / n) for n in ("ca.pem", "client.pem", "client.key"))
    try:
        ssl.create_default_context(cafile=authority).load_cert_chain(certificate, key)
    except OSError as error:
        raise InputError(
            f"--tls {folder}: its certificates cannot be loaded ({error}). The folder needs "
            "ca.pem, client.pem and client.key."
        ) from None
    return Security(
        require_encryption=True,
        tls_ca_file=authority,
        tls_client_cert=certificate,
        tls_client_key=key,
    )
