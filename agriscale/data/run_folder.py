"""An output folder. New results are written aside, and replace the old only when whole."""

import json
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from agriscale.data.files import is_url
from agriscale.errors import InputError, RunError, some

SUMMARY, PANEL = "summary.json", "panel.zarr"
# The old summary goes by this name while files are swapped, so that a folder whose swap was cut
# short is known for ours, and is not taken for complete.
_RETIRED_SUMMARY = ".summary.replaced.json"


class RunFolder:
    """Checks at once, before any work, that writing `outputs` would lose nothing of the user's."""

    def __init__(self, path: str | Path, outputs: Collection[str], inputs: Collection[str]) -> None:
        if is_url(str(path)):
            raise InputError("Results go to a folder on this machine. Give a path, not a URL.")
        self.path = Path(path).expanduser().resolve()
        nearest = next(folder for folder in (self.path, *self.path.parents) if folder.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file. Choose a folder for the results.")
        self._earlier = self._earlier_outputs()
        if SUMMARY not in outputs and SUMMARY in self._earlier:
            raise InputError(
                f"{self.path} holds a run, which would no longer match its panel. Choose another "
                "folder."
            )
        taken = [n for n in outputs if n not in self._earlier and (self.path / n).exists()]
        replaced = [self.path / name for name in {*outputs, *self._earlier}]
        taken += [p.name for p in replaced if any(Path(i).is_relative_to(p) for i in inputs)]
        if taken:
            raise InputError(
                f"{self.path} holds {some(taken)}, which the results would overwrite. Choose "
                "another folder, or move them."
            )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """A scratch folder whose contents move into place if the block ends without an error."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".writing-", dir=self.path) as scratch:
                fresh = Path(scratch, "new")
                fresh.mkdir()
                yield fresh
                self._swap_in(fresh, Path(scratch))
        except OSError as error:
            raise RunError(
                f"The results cannot be written to {self.path}: {error}. Free some space or "
                "choose another folder."
            ) from None

    def _swap_in(self, fresh: Path, discard: Path) -> None:
        names = sorted((entry.name for entry in fresh.iterdir()), key=SUMMARY.__eq__)
        if (self.path / SUMMARY).exists():
            (self.path / SUMMARY).replace(self.path / _RETIRED_SUMMARY)
        elif SUMMARY in names and not (self.path / _RETIRED_SUMMARY).exists():
            shutil.copy(fresh / SUMMARY, self.path / _RETIRED_SUMMARY)
        for name in {*names, *self._earlier}:
            if (self.path / name).exists():
                (self.path / name).rename(discard / name)
        for name in names:
            (fresh / name).rename(self.path / name)
        (self.path / _RETIRED_SUMMARY).unlink(missing_ok=True)

    def _earlier_outputs(self) -> set[str]:
        """The names in the folder that an earlier run or ingest wrote."""
        for name in (SUMMARY, _RETIRED_SUMMARY):
            summary = _read_json(self.path / name)
            if "format_version" in summary and isinstance(summary.get("files"), list):
                return {
                    entry.name for entry in self.path.iterdir() if entry.name in summary["files"]
                }
        return (
            {PANEL} if "agriscale_version" in _read_json(self.path / PANEL / ".zattrs") else set()
        )


def _read_json(path: Path) -> dict:
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}
