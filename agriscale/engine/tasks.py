"""What surrounds every task on a worker, so that its result does not depend on the worker."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import agriscale
from agriscale.errors import RunError


def build() -> str:
    """The version, and a digest of the source: two commits may share a version number."""
    return f"{agriscale.__version__}+{_digest_of_source()}"


def run_task(clients_build: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if build() != clients_build:  # here too, since a worker may join in the middle of a run
        raise other_version("A worker", f"version {build()}", clients_build)
    single_threaded()
    return function(*arguments)


def other_version(who: str, theirs: str, ours: str) -> RunError:
    return RunError(
        f"{who} has {theirs} of agriscale, and this client has version {ours}. Install the same "
        "one everywhere, and start the cluster again."
    )


def single_threaded() -> Any:
    """Cap the libraries' thread pools, which would crowd the cores and could change sums' order."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be capped)

    return threadpool_limits(1)


@cache
def _digest_of_source() -> str:
    digest = sha256()
    for path in sorted(Path(agriscale.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
