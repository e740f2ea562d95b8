"""Tasks whose results are kept, so that a run that is cut short does not repeat them."""

from collections.abc import Callable, Sequence
from typing import Any

from agriscale.engine.cluster import Engine
from agriscale.pipelines.work import Work


def map_kept(
    engine: Engine,
    work: Work,
    label: str,
    function: Callable[..., Any],
    items: Sequence[Any],
    *shared: Any,
) -> list[Any]:
    """``function(item, *shared)`` for each item. The results must be arrays or JSON values."""
    names = [f"{label.lower().replace(' ', '-')}-{number}" for number in range(len(items))]
    kept = work.blocks.names()
    results = [work.blocks.load(name) if name in kept else None for name in names]
    if missing := [number for number, result in enumerate(results) if result is None]:
        sent = [engine.share(value) if _is_large(value) else value for value in shared]
        found = engine.map(label, function, [items[number] for number in missing], *sent)
        for number, result in zip(missing, found, strict=True):
            work.blocks.save(names[number], result)
            results[number] = result
    return results


def _is_large(value: Any) -> bool:
    return not isinstance(value, int | float | str)
