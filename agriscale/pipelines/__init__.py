"""The kinds of job: their settings, and the steps from inputs to results."""

from pathlib import Path

DEFAULT_KIND = "reprice"
# Found without importing them, so that `agriscale --help` stays quick.
KINDS = tuple(
    sorted(
        path.parent.name.replace("_", "-") for path in Path(__file__).parent.glob("*/template.toml")
    )
)
