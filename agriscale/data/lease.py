"""One writer at a time for a folder, on a disk or on object storage.

A lease is a numbered file that only one process can create. An abandoned one is superseded by the
next number, and not replaced, so that two newcomers cannot both win it.
"""

import json
import os
import re
import socket
import threading
import time
from contextlib import suppress
from typing import Any
from uuid import uuid4

import psutil

from agriscale.data.storage import Place
from agriscale.errors import RunError

_RENEW_SECONDS, _EXPIRY_SECONDS = 15, 120


class Lease:
    def __init__(self, folder: Place, name: str) -> None:
        """`name` is what messages call the thing that is guarded."""
        self._folder, self._name, self._released = folder, name, threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)
        self._holder = {
            "host": socket.gethostname(),
            "process": os.getpid(),
            "started": psutil.Process().create_time(),
            "token": uuid4().hex,
        }

    def __enter__(self) -> "Lease":
        number = self._highest()
        holder = self._holder_of(number)
        self._number = number + 1
        if _is_alive(holder) or not self._file(self._number).create(self._content()):
            who = f" (process {holder.get('process')} on {holder.get('host')})" if holder else ""
            raise RunError(
                f"Another run is writing to {self._name}{who}. Wait for it, or choose another "
                f"folder. If it died on another machine, try again in {_EXPIRY_SECONDS} seconds."
            )
        self._renewing.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewing.join()
        with suppress(OSError, RunError):  # then it expires
            if self.is_held():
                for number in self._numbers():
                    self._file(number).remove()

    def is_held(self) -> bool:
        return self._file(self._highest()).read_json().get("token") == self._holder["token"]

    def confirm(self) -> None:
        if not self.is_held():
            raise RunError(
                f"Another run took {self._name} over while this one was stalled, so nothing was "
                "replaced. Repeat the command when it has finished."
            )

    def _renew(self) -> None:
        while not self._released.wait(_RENEW_SECONDS):
            with suppress(OSError, RunError):
                if self.is_held():
                    self._file(self._number).write(self._content())

    def _holder_of(self, number: int) -> dict[str, Any]:
        if self._file(number).read() == b"":  # being written, or its writer was killed
            time.sleep(1)
        return self._file(number).read_json()

    def _content(self) -> bytes:
        return json.dumps(self._holder | {"renewed": time.time()}).encode()

    def _file(self, number: int) -> Place:
        return self._folder / f"lock-{number}"

    def _numbers(self) -> list[int]:
        return sorted(int(n[5:]) for n in self._folder.names() if re.fullmatch(r"lock-\d+", n))

    def _highest(self) -> int:
        return max(self._numbers(), default=0)


def _is_alive(holder: dict[str, Any]) -> bool:
    try:
        if time.time() > holder["renewed"] + _EXPIRY_SECONDS:
            return False
        if holder["host"] != socket.gethostname():
            return True
        process = psutil.Process(holder["process"])
        is_same = abs(process.create_time() - holder["started"]) < 2
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except (KeyError, TypeError, ValueError, psutil.Error):
        return False
