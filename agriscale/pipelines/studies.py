"""One job over a grid of settings, on one panel, with one table of results."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from agriscale.engine.events import log_event
from agriscale.errors import InputError
from agriscale.pipelines.job_file import Job, plain, set_key
from agriscale.pipelines.kinds import as_job
from agriscale.pipelines.result import Result
from agriscale.pipelines.work import Work

_MOST_VARIANTS = 10_000
_NO_FIGURES = ("kind", "format_version", "synthetic", "versions")


def variants_of(job: Job) -> list[tuple[dict[str, Any], Job]]:
    """Each combination of the study's values, and the job with them."""
    for key, values in job.study.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"In [study], {key} needs a list of values, as in [0.05, 0.1].")
        if not job.shares_panel(key):
            raise InputError(
                f"[study] cannot vary {key}: it is no setting that leaves the panel as it is. "
                "Check its spelling, or run a job for each value with --set."
            )
    if (count := math.prod(map(len, job.study.values()))) > _MOST_VARIANTS:
        raise InputError(f"[study] has {count:,} combinations. Keep to {_MOST_VARIANTS:,}.")
    variants = []
    for values in product(*job.study.values()) if job.study else ():
        settings, chosen = (
            plain(job.given() | {"study": {}}),
            dict(zip(job.study, values, strict=True)),
        )
        for key, value in chosen.items():
            set_key(settings, key, value)
        variants.append(
            (chosen, as_job(settings, Path.cwd(), f"[study] with {_described(chosen)}"))
        )
    return variants


def run_study(job: Job, run: Callable[[Job, Work], Result], work: Work) -> pd.DataFrame:
    variants, rows = variants_of(job), []
    for number, (chosen, variant) in enumerate(variants, 1):
        if (row := work.blocks.load(f"study-{number}")) is None:
            message = f"Study {number} of {len(variants)}: {_described(chosen)}"
            log_event("study", message, show=True, done=number - 1, total=len(variants))
            part = work.part(f"variant-{number}")
            try:
                summary = run(variant, part).summary
                row = {
                    "status": "ok",
                    **dict(_figures(summary)),
                    "warnings": " ".join(summary["warnings"]),
                }
            except InputError as error:  # one variant that cannot be priced spoils no other
                row = {"status": str(error)}
            work.blocks.save(f"study-{number}", row)
            if part.blocks.folder:
                part.blocks.folder.remove()
        rows.append({k: str(v) if isinstance(v, list) else v for k, v in chosen.items()} | row)
    table = pd.DataFrame(rows)
    counts = table.filter(like="regions_").columns  # a status that no region has is counted as 0
    table.loc[table["status"] == "ok", counts] = table[counts].fillna(0)
    return table


def _figures(summary: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in summary.items():
        if isinstance(value, dict) and key not in _NO_FIGURES:
            yield from _figures(value, f"{prefix}{key}_")
        elif not isinstance(value, list | str) and key not in _NO_FIGURES:
            yield prefix + key, value


def _described(chosen: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in chosen.items())
