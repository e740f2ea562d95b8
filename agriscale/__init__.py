"""Design and price weather-index crop insurance."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "actuarial",
    "contracts",
    "farm",
    "index",
    "load_job",
    "risk",
    "run",
    "search",
]

_HOMES = {"InputError": "errors", "load_job": "pipelines.jobs", "run": "pipelines.jobs"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `agriscale --help` does not wait for NumPy and Dask.
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
