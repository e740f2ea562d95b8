"""How functions are compiled."""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with numba: one thread, no GIL, cached on disk where a cache can be written."""
    # numba checks only a function's own file for changes, so a cached caller would go on running
    # an old callee from another file. The cache's file name follows the qualified name.
    function.__qualname__ += f"_{_digest_of_compiled_sources()}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install with no writable home
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """Compile as a part of the `compiled` functions that call it, which is much quicker."""
    return cast(Function, register_jitable(error_model="numpy")(function))


@cache
def _digest_of_compiled_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return sha256(b"".join(text for text in sources if b"agriscale.compiled" in text)).hexdigest()[
        :8
    ]
