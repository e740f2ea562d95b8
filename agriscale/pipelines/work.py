"""Where a run keeps what it has finished, so that it can resume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from agriscale.data.blocks import Blocks
from agriscale.data.storage import Place
from agriscale.engine.cluster import Engine

T = TypeVar("T")


@dataclass(frozen=True)
class Work:
    """By default nothing is kept, and all results stay in memory."""

    blocks: Blocks = field(default_factory=Blocks)
    store: Place | None = None  # the Zarr group to which workers write large arrays

    def part(self, name: str) -> "Work":
        """Room for a run inside this one."""
        blocks = self.blocks / name
        return Work(blocks, blocks.folder and blocks.folder / "arrays.zarr")

    def collect(
        self,
        engine: Engine,
        label: str,
        kind: Callable[..., T],
        plans: Mapping[str, Callable[[], Any]],
    ) -> list[T]:
        """A dataclass for each name: the kept one, or else the result of its plan's future."""
        kept = {name: self.blocks.load(name) for name in plans}
        found = {name: kind(**block) for name, block in kept.items() if block is not None}
        missing = [name for name in plans if name not in found]
        finished = engine.collect(label, [plans[name]() for name in missing])
        for name, result in zip(missing, finished, strict=True):
            self.blocks.save(name, result)
            found[name] = result
        return [found[name] for name in plans]
