"""Running tasks on the caller's client, a scheduler or a local cluster, and outliving faults."""

import sys
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import cached_property
from types import TracebackType
from typing import Any, TypeVar
from uuid import uuid4

from tqdm import tqdm

from agriscale.engine.events import log_event
from agriscale.engine.tasks import build, run_task, single_threaded
from agriscale.errors import RunError

T = TypeVar("T")
_ATTEMPTS = 4
_POLL_SECONDS, _TRANSFER_SECONDS, _PROGRESS_SECONDS = 2, 300, 10


class Engine:
    """Runs tasks on Dask. It connects on first use, and closes only what it opened.

    `processes` chooses the kind of local cluster. Threads need no ``__main__`` guard in the
    caller's script, and the compiled kernels release the GIL. `wait` is how many seconds the
    cluster may be without workers.
    """

    def __init__(
        self,
        client: Any = None,
        *,
        scheduler: str | None = None,
        tls: str | None = None,
        workers: int | None = None,
        processes: bool = False,
        wait: float = 60,
        progress: bool = False,
    ) -> None:
        self._given, self._scheduler, self._tls, self._wait = client, scheduler, tls, wait
        self._workers, self._processes, self._progress = workers, processes, progress
        self._opened = ExitStack()
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()

    def __enter__(self) -> "Engine":
        self._opened.enter_context(single_threaded())
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._opened.close()

    @property
    def is_local(self) -> bool:
        return self._given is None and self._scheduler is None

    @cached_property
    def client(self) -> Any:
        from agriscale.engine import connection  # slow to import, and `check` seldom needs it

        if self.is_local:
            return connection.local_client(self._opened, self._workers, self._processes)
        client = self._given or connection.remote_client(
            self._opened, str(self._scheduler), self._tls
        )
        connection.await_workers(client, self._wait)
        connection.check_versions(client)
        return client

    def share(self, value: object) -> Any:
        """Send a large value to the workers once, to be passed to many tasks."""
        client = self.client
        try:
            return client.scatter([value], hash=False, broadcast=True, direct=self.is_local)[0]
        except (OSError, KeyError, AssertionError) as error:  # a worker went in mid-transfer
            raise CancelledError from error

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a task. Futures among the arguments are replaced by their results."""
        key = f"{getattr(function, '__name__', 'task').strip('_<>')}-{uuid4().hex}"
        future = self.client.submit(run_task, build(), function, *arguments, key=key)
        self._futures.add(future)
        return future

    def collect(self, label: str, futures: list[Any]) -> Iterator[Any]:
        """Yield results in the order given, under a progress bar.

        The list is emptied on the way, so that workers can drop what has been collected.
        """
        total, start, logged = len(futures), time.monotonic(), time.monotonic()
        with tqdm(
            desc=f"{label:<12}",
            total=total,
            disable=not self._progress or not futures,
            mininterval=0.1 if sys.stderr.isatty() else _PROGRESS_SECONDS,
            bar_format="{desc} {percentage:3.0f}%|{bar:30}| {n}/{total} tasks, {elapsed}",
        ) as bar:
            futures.reverse()
            while futures:
                result = self.result(futures.pop())
                bar.update()
                if not futures or time.monotonic() > logged + _PROGRESS_SECONDS:
                    logged, done = time.monotonic(), total - len(futures)
                    figures: dict[str, Any] = {
                        "done": done,
                        "total": total,
                        "seconds": round(logged - start, 3),
                    }
                    log_event("progress", f"{label}: {done}/{total}", stage=label, **figures)
                yield result

    def map(
        self, label: str, function: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> Iterator[Any]:
        """Yield ``function(item, *shared)`` for each item, in order."""
        return self.collect(label, [self.submit(function, item, *shared) for item in items])

    def result(self, future: Any) -> Any:
        """A task's result, for as long as the cluster has workers."""
        while True:
            try:
                if future.exception(timeout=_POLL_SECONDS) is None:
                    return future.result(timeout=_TRANSFER_SECONDS)
            except TimeoutError:
                self._await_workers()
            else:
                return future.result()  # raises what the task raised

    def gather(self, futures: list[Any]) -> list[Any]:
        """The results of small tasks, in one transfer."""
        for future in futures:
            while not future.done():
                try:
                    future.exception(timeout=_POLL_SECONDS)
                except TimeoutError:
                    self._await_workers()
        return list(self.client.gather(futures))

    def surviving(self, work: Callable[[], T]) -> T:
        """Do `work`, and do it again if lost workers took shared values with them.

        Dask itself computes lost results again, but it cannot send a shared value twice.
        """
        for _ in range(_ATTEMPTS):
            try:
                return work()
            except BaseException as error:
                self._cancel_tasks()
                self._raise_unless_lost_data(error)
            log_event("retry", "Workers were lost with shared data. Sending it again.", show=True)
            self._await_workers()
        raise RunError(
            "Workers keep being lost. See their logs, then repeat the command to resume."
        )

    def _raise_unless_lost_data(self, error: BaseException) -> None:
        if "client" not in vars(self):
            raise error
        from distributed import KilledWorker

        from agriscale.engine.connection import scheduler_lost

        if isinstance(error, KilledWorker):
            raise RunError(
                f"The task {str(error.task).rsplit('-', 1)[0]} took down every worker that ran it, "
                "most likely for want of memory. Give the workers more, and repeat the command."
            ) from None
        if isinstance(error, Exception) and self.client.status != "running":
            raise scheduler_lost() from None
        if not isinstance(error, CancelledError):
            raise error

    def _await_workers(self) -> None:
        from agriscale.engine.connection import await_workers

        await_workers(self.client, self._wait)

    def _cancel_tasks(self) -> None:
        """So that a failed job does not go on computing and writing on the caller's cluster."""
        pending = [future for future in self._futures if not future.done()]
        if pending and self.client.status == "running":
            with suppress(OSError):
                self.client.cancel(pending)
