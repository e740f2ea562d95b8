"""The errors that users see, and help with their wording."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A bad job file, input or argument. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A failure that is not the input's fault, with a message that needs no traceback."""


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 region', '1,053 regions'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def which(names: Collection[object], noun: str = "region") -> str:
    """'2 regions (17001, 17003)'."""
    return f"{counted(len(names), noun)} ({some(names)})"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A question that offers the nearest choice, with a leading space; empty if none is near."""
    nearest = get_close_matches(name, list(choices), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
