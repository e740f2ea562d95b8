"""Keeping the client small."""

import ctypes
import gc
import sys
from contextlib import suppress

_LARGE_BYTES = 50_000_000


def release_freed(n_bytes: int) -> None:
    """After work on that much data, hand back what the allocators would hoard, thread by thread."""
    if n_bytes < _LARGE_BYTES:
        return
    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError):  # glibc alone has it
        ctypes.CDLL("libc.so.6").malloc_trim(0)
