"""What a job understood, and what its user should be warned of."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Notes:
    understood: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)  # a fingerprint of each file

    def say(self, sentence: str) -> None:
        if sentence not in self.understood:
            self.understood.append(sentence)

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)
