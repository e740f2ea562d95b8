"""Writing a result to a folder."""

from pathlib import Path

from agriscale.data import stores
from agriscale.data.run_folder import PANEL, SUMMARY
from agriscale.pipelines.result import Result

COMMON_FILES = (PANEL, "results.zarr", "report.html", "results.xlsx", "job.toml", SUMMARY)


def write_result(result: Result, documents: dict[str, bytes], folder: Path) -> None:
    stores.write_store(result.panel, folder / PANEL)
    stores.write_store(result.dataset, folder / "results.zarr")
    for name, table in result.tables.items():
        stores.write_csv(table, folder / f"{name}.csv")
    for name, content in documents.items():
        (folder / name).write_bytes(content)
    (folder / "job.toml").write_text(result.job.to_toml(), encoding="utf-8")
    result.summary["files"] = sorted([SUMMARY, *(entry.name for entry in folder.iterdir())])
    stores.write_json(result.summary, folder / SUMMARY)
