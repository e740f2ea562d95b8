"""Job files: TOML to checked settings, with a plain message for every mistake, and back."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
import tomli_w
from pydantic import BaseModel, BeforeValidator, Field, ValidationError
from pydantic_core import ErrorDetails

from agriscale.data import files
from agriscale.data.delimited import decode
from agriscale.data.limits import read_job_bytes
from agriscale.data.settings import Limited, Section, as_given, sources_of
from agriscale.errors import InputError, did_you_mean

AnyJob = TypeVar("AnyJob", bound="Job")


class Output(Section):
    storage_options: dict[str, Any] = Field(default={})


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads ``contract.tail = [...]`` as nested tables."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


class Job(Limited):
    """The keys that every kind of job has."""

    kind: str
    seed: Annotated[int, Field(ge=0)] = 0
    synthetic: bool = False
    output: Output = Field(Output(), exclude=True, repr=False)
    study: Annotated[dict[str, Any], BeforeValidator(_dotted)] = Field(default={})

    def input_paths(self) -> list[str]:
        return [source.location for _, source in sources_of(self) if source.path]

    def given(self) -> dict[str, Any]:
        """The keys that were set, credentials included."""
        output = {"output": self.output.model_dump()} if self.output.storage_options else {}
        return as_given(self) | output

    def shares_panel(self, key: str) -> bool:
        """Whether the panel stays the same when this key changes."""
        return key == "seed"

    def to_toml(self) -> str:
        """The job with every default filled in, and no credentials."""
        settings = self.filled_in()
        for table in _tables_with_paths(settings):
            table["path"] = files.without_secrets(table["path"])
        return tomli_w.dumps(settings)

    def filled_in(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude=None if self.study else {"study"})


def read_job_file(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> dict[str, Any]:
    file = Path(path).expanduser()
    try:
        text, guessed = decode(read_job_bytes(file, overrides), file.name, None)
        if guessed:
            raise InputError(f"{file.name} is not UTF-8 text. Save it as UTF-8.")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(
            f"The job file {path} cannot be read: {error.strerror}. Check the path, or make a job "
            "file with `agriscale init`."
        ) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{file.name} is not valid TOML: {error}. Correct that line: text needs quotes, and a "
            "Windows path needs single ones."
        ) from None


def plain(value: Any) -> Any:
    """A copy of a mapping from Python in the types that TOML would give."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def apply_override(settings: dict[str, Any], override: str) -> None:
    """Apply one ``table.key=value``. The value is TOML, or else plain text."""
    dotted, equals, text = override.partition("=")
    if not (equals and all(dotted.strip().split("."))):
        raise InputError(f"--set {dotted}: write table.key=value, as in contract.tail=0.05.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = text.strip()
    set_key(settings, dotted, value)


def set_key(settings: dict[str, Any], dotted: str, value: Any) -> None:
    *tables, key = dotted.strip().split(".")
    place: Any = settings
    for name in [*tables, None]:
        if isinstance(place, list):
            if name is not None and name.isdecimal() and int(name) < len(place):
                place = place[int(name)]
                continue
            if len(place) != 1 or (name or "").isdecimal():
                raise InputError(
                    f"--set {dotted}: say which by its number from 0, as in weather.0.path."
                )
            place = place[0]
        if not isinstance(place, dict):
            raise InputError(f"--set {dotted}: that is a value, not a table. Shorten the key.")
        place = place if name is None else place.setdefault(name, {})
    place[key] = value


def validate(model: type[AnyJob], settings: dict[str, Any], folder: Path, name: str) -> AnyJob:
    try:
        return model.model_validate(settings, context={"folder": folder})
    except ValidationError as invalid:
        # A misspelt key also makes the right one missing, and is the better thing to report.
        errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(f"{name}: {_explain(errors, model, settings)}") from None


def _explain(errors: Sequence[ErrorDetails], model: type[Job], settings: dict[str, Any]) -> str:
    error = errors[0]
    steps = _steps_in(settings, error["loc"], missing=error["type"] == "missing")
    key = ".".join(map(str, steps))
    if error["type"] == "extra_forbidden":
        known = _keys_of(model, steps[:-1])
        return (
            f"unknown key {key}.{did_you_mean(str(steps[-1]), known)} The keys there are: "
            f"{', '.join(known)}."
        )
    if error["type"] == "missing":
        return f"the key {key} is missing. Add it."
    if error["type"] == "list_type" and isinstance(error["input"], dict):
        return f"[{key}] needs double brackets, since there may be several: write [[{key}]]."
    if error["type"] == "model_type":
        return f"{key} must be one table: write [{key}], with its keys on the lines below."
    same_place = [e for e in errors if _steps_in(settings, e["loc"], missing=False) == steps]
    wishes = (e["msg"].removeprefix("Value error, ").rstrip(".") for e in same_place)
    wish = ", or ".join(dict.fromkeys(wishes)).replace("Input should", "it should")
    if isinstance(error["input"], dict):
        return f"in [{key}], {wish}." if key else f"{wish}."
    given = error["input"]
    if "storage_options" in steps or (
        isinstance(given, list) and any(isinstance(i, dict) for i in given)
    ):
        return f"{key} is not allowed as it is: {wish}."  # it may hold credentials
    given = files.without_secrets(given) if isinstance(given, str) else given
    return f"{key} = {given!r:.80} is not allowed: {wish}."


def _steps_in(settings: Any, location: Sequence[int | str], *, missing: bool) -> list[int | str]:
    """An error's location, less the names that pydantic adds for the members of a union."""
    steps = []
    for step in location:
        if isinstance(settings, list) and isinstance(step, int):
            settings = settings[step]
        elif isinstance(settings, dict) and (missing or step in settings):
            settings = settings.get(step)
        else:
            break
        steps.append(step)
    return steps


def _keys_of(model: type[BaseModel], steps: Sequence[int | str]) -> list[str]:
    for step in steps:
        if isinstance(step, str):
            kind: Any = model.model_fields[step].annotation
            model = next(k for k in (kind, *get_args(kind)) if hasattr(k, "model_fields"))
    return list(model.model_fields)


def _tables_with_paths(value: Any) -> list[dict[str, Any]]:
    own = [value] if isinstance(value, dict) and isinstance(value.get("path"), str) else []
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return own + [table for item in inside for table in _tables_with_paths(item)]
