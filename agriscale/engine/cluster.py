"""Where tasks run: the caller's client, a scheduler, or a local cluster on loopback."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from types import TracebackType
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from agriscale.errors import RunError

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


class Engine:
    """Runs tasks on Dask. It connects on first use, and closes only what it opened.

    `processes` chooses the kind of local cluster. Threads need no ``__main__`` guard in the
    caller's script, and the compiled kernels release the GIL.
    """

    def __init__(
        self,
        client: Any = None,
        *,
        scheduler: str | None = None,
        workers: int | None = None,
        processes: bool = False,
        progress: bool = False,
    ) -> None:
        self._given, self._scheduler = client, scheduler
        self._workers, self._processes, self._progress = workers, processes, progress
        self._opened = ExitStack()

    def __enter__(self) -> "Engine":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._opened.close()

    @cached_property
    def client(self) -> Any:
        from distributed import Client  # slow to import, and `check` seldom needs it

        if self._given is not None:
            return self._given
        if self._scheduler is None:
            cluster = self._opened.enter_context(self._local_cluster())
            return self._opened.enter_context(Client(cluster, set_as_default=False))
        try:
            client = Client(self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RunError(
                f"No Dask scheduler answers at {self._scheduler} ({error}). Check the address, "
                "or leave out --scheduler to run on this machine."
            ) from None
        self._opened.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise RunError(
                f"The scheduler at {self._scheduler} has no workers after {_WORKER_WAIT_SECONDS} "
                "seconds. Start one with `dask worker`."
            ) from None
        return client

    def share(self, value: object) -> Any:
        """Send a large value to the workers once, to be passed to many tasks."""
        return self.client.scatter([value], hash=False, broadcast=True)[0]

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task. Futures among the arguments are replaced by their results."""
        return self.client.submit(function, *arguments, pure=False)

    def collect(self, label: str, futures: list[Any]) -> Iterator[Any]:
        """Yield results in the order given, under a progress bar.

        The list is emptied on the way, so that workers can drop what has been collected.
        """
        with tqdm(
            desc=f"{label:<12}",
            total=len(futures),
            disable=not self._progress or not futures,
            mininterval=0.1 if sys.stderr.isatty() else 10,
            bar_format="{desc} {percentage:3.0f}%|{bar:30}| {n}/{total} tasks, {elapsed}",
        ) as bar:
            futures.reverse()
            while futures:
                result = futures.pop().result()
                bar.update()
                yield result

    def map(
        self, label: str, function: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> Iterator[Any]:
        """Yield ``function(item, *shared)`` for each item, in order."""
        return self.collect(label, [self.submit(function, item, *shared) for item in items])

    def _local_cluster(self) -> Any:
        from dask.system import CPU_COUNT
        from distributed import LocalCluster

        cores = self._workers or CPU_COUNT
        if not self._processes:  # Dask limits the thread pools of worker processes itself
            self._opened.enter_context(threadpool_limits(1))
        return LocalCluster(
            n_workers=cores if self._processes else 1,
            threads_per_worker=1 if self._processes else cores,
            processes=self._processes,
            host=_LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
