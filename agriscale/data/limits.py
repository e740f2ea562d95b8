"""Limits on the size of what a job reads and makes, so that a mistake fails fast."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from agriscale.data.section import Positive, Section
from agriscale.errors import InputError

MEGABYTE = 1_000_000
_RAISED = re.compile(r"^[^#\n]{0,200}?\bjob_file_mb *= *(\d[\d_]{0,12}(?:\.\d+)?)", re.MULTILINE)


class Limits(Section):
    job_file_mb: Positive = 4.0
    table_mb: Positive = 2_000.0
    result_mb: Positive = 20_000.0

    def check_table(self, name: str, n_bytes: float, *, so_far: bool = False) -> None:
        """Refuse a table by its unpacked size. With `so_far`, there may be more of it."""
        if n_bytes > self.table_mb * MEGABYTE:
            size = "more than" if so_far else f"{_megabytes(n_bytes)} MB, over"
            raise InputError(
                f"{name} unpacks to {size} the limit of {self.table_mb:,g} MB for a table. Cut it "
                "down, or raise limits.table_mb if this machine has the memory."
            )

    def check_result(self, what: str, n_values: float, cure: str) -> None:
        """Refuse a result before it is made. `what` would hold `n_values` numbers of 8 bytes."""
        if 8 * n_values > self.result_mb * MEGABYTE:
            raise InputError(
                f"{what} would take {_megabytes(8 * n_values)} MB, over the limit of "
                f"{self.result_mb:,g} MB for a result. {cure}, or raise limits.result_mb."
            )


def read_job_bytes(file: Path, overrides: Iterable[str] = ()) -> bytes:
    """A job file's content. Its limit is raised by an override, or near the top of the file."""
    limit = Limits().job_file_mb
    with file.open("rb") as stream:
        content = stream.read(int(limit * MEGABYTE) + 1)
        start = content[:100_000].replace(b"\0", b"").decode(errors="replace")
        if raised := _RAISED.findall("\n".join([start, *overrides])):
            limit = float(raised[-1].replace("_", ""))
        parts, size = [content], len(content)
        while size <= limit * MEGABYTE and (block := stream.read(MEGABYTE)):
            parts.append(block)
            size += len(block)
    if size > limit * MEGABYTE:
        raise InputError(
            f"{file.name} is over the limit of {limit:,g} MB for a job file. If it is a job file, "
            "and not a file of data, raise limits.job_file_mb at its top or with --set."
        )
    return b"".join(parts)


def _megabytes(n_bytes: float) -> str:
    megabytes = n_bytes / MEGABYTE
    return f"{math.ceil(megabytes):,}" if megabytes >= 10 else f"{megabytes:.2g}"
