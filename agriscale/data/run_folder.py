"""An output folder. New results are written aside, and replace the old only when whole.

Work in progress lives in the hidden folder `.agriscale`, which a finished run removes.
"""

import json
from collections.abc import Collection
from contextlib import ExitStack, suppress
from pathlib import PurePath

from agriscale.data.blocks import Blocks
from agriscale.data.lease import Lease
from agriscale.data.storage import PARTIAL, Place
from agriscale.errors import InputError, RunError, some

SUMMARY, PANEL, RESULTS, JOB = "summary.json", "panel.zarr", "results.zarr", "job.toml"
_WORK = ".agriscale"


class RunFolder:
    """Holds a folder for one run. On entry it checks that `outputs` would overwrite no user's file.

    What the run has finished is kept under its `fingerprint` until it is published.
    """

    def __init__(
        self, place: Place, outputs: Collection[str], inputs: Collection[str], fingerprint: str
    ) -> None:
        self.place, self._outputs, self._inputs = place, outputs, inputs
        self._work, self._own = place / _WORK, f"run-{fingerprint[:24]}"
        self._journal, self._previous = self._work / "swap.json", self._work / "previous"
        self.staged = self._work / self._own / "staged"
        self.blocks = Blocks(self._work / self._own / "blocks")
        self._lease, self._opened = Lease(self._work, str(place)), ExitStack()

    def __enter__(self) -> "RunFolder":
        with self.place.explaining_failures(), ExitStack() as opened:
            if not self.place.is_remote:
                opened.callback(_remove_if_empty, _folders_to_make(self._work))
            opened.enter_context(self._lease)
            self._undo_swap()
            check_folder(self.place, self._outputs, self._inputs)
            self._opened = opened.pop_all()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: object) -> None:
        with self._opened, suppress(OSError, RunError):
            if not self._lease.is_held():
                return
            if error is None:
                self.discard_other_work()
            if error is None or isinstance(error, InputError) or not self.blocks.names():
                (self._work / self._own).remove()

    def discard_other_work(self) -> None:
        """Remove what runs of other inputs, settings or versions left unfinished."""
        for name in set(self._work.names()) - {self._own}:
            if name.startswith(("run-", "previous")) or name.endswith(PARTIAL):
                (self._work / name).remove()

    def publish(self, subfolder: str = "") -> None:
        """Move what is staged into the folder, or into a new folder inside it."""
        with self.place.explaining_failures():
            self._lease.confirm()
            target, new = self._target(subfolder), self.staged.names()
            check_folder(target, new, self._inputs)
            old = sorted(earlier_outputs(target), key=SUMMARY.__ne__)
            journal = {"folder": subfolder, "from": self._own, "old": old, "new": new}
            try:
                self._swap(target, old, sorted(new, key=SUMMARY.__eq__), json.dumps(journal))
            except BaseException:
                with suppress(OSError, RunError):  # then the next run puts them back
                    self._undo_swap()
                raise

    def _swap(self, target: Place, old: list[str], new: list[str], journal: str) -> None:
        """The summary leaves first and arrives last, and the journal outlives a kill between."""
        self._previous.remove()
        if not target.is_remote:
            for unfinished in list(self.staged.path.rglob(f"*{PARTIAL}")):
                unfinished.unlink(missing_ok=True)
            self._journal.write(journal.encode())
        for name in old:
            (target / name).put_at(self._previous / name)
        if target.is_remote:  # those were copies, so nothing needed undoing until now
            self._journal.write(journal.encode())
            for name in old:
                (target / name).remove()
        for name in new:
            (self.staged / name).put_at(target / name)
        self._journal.remove()

    def _undo_swap(self) -> None:
        """Put back the results that an unfinished swap was replacing."""
        journal = self._journal.read_json()
        names = [journal.get("from"), *journal.get("old", ()), *journal.get("new", ())]
        if all(map(_is_plain_name, [*names, journal.get("folder") or "this"])):
            target, staged = (
                self._target(journal["folder"]),
                self._work / journal["from"] / "staged",
            )
            if not (target / SUMMARY).exists():
                # A name that is still in `previous`, or never was old, holds new content if any.
                for name in journal["new"]:
                    is_new = name not in journal["old"] or (self._previous / name).exists()
                    if is_new and target.is_remote:
                        (target / name).remove()
                    elif is_new and (target / name).exists() and not (staged / name).exists():
                        (target / name).put_at(staged / name)
                for name in reversed(journal["old"]):
                    if (self._previous / name).exists():
                        (self._previous / name).put_at(target / name)
        self._journal.remove()

    def _target(self, subfolder: str) -> Place:
        return self.place / subfolder if subfolder else self.place


def check_folder(place: Place, outputs: Collection[str], inputs: Collection[str]) -> None:
    """Refuse a folder in which writing `outputs` would lose something of the user's."""
    earlier, present = earlier_outputs(place), place.names()
    if outputs and SUMMARY not in outputs and SUMMARY in earlier:
        raise InputError(
            f"{place} holds a run, which would no longer match its panel. Choose another folder."
        )
    read = [name for name in {*outputs, *earlier} if _holds_any(place / name, inputs)]
    if taken := sorted({name for name in outputs if name in present} - earlier | set(read)):
        raise InputError(
            f"{place} holds {some(taken)}, which the results would overwrite. Choose another "
            "folder, or move them."
        )


def earlier_outputs(place: Place) -> set[str]:
    """The names in the folder that an earlier run or ingest wrote."""
    summary = (place / SUMMARY).read_json()
    if "format_version" in summary and isinstance(summary.get("files"), list):
        return {name for name in place.names() if name in summary["files"]}
    return {PANEL} if "agriscale_version" in (place / PANEL / ".zattrs").read_json() else set()


def _holds_any(place: Place, paths: Collection[str]) -> bool:
    return any(PurePath(str(path)).is_relative_to(place.path) for path in paths)


def _is_plain_name(name: object) -> bool:
    return isinstance(name, str) and name not in ("", "..") and PurePath(name).name == name


def _folders_to_make(work: Place) -> list[Place]:
    """The work folder, and those above it that do not exist yet."""
    missing = [folder for folder in work.path.parents if not folder.exists()]
    nearest = (missing[-1] if missing else work.path).parent
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Choose a folder for the results.")
    return [work, *map(Place.at, missing)]


def _remove_if_empty(folders: list[Place]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.path.rmdir()
