"""Figures and lists as people read them."""

import re
import textwrap
from collections.abc import Sequence

_WIDTH = 100
SYNTHETIC = "SYNTHETIC DATA: these figures describe no real place."


def amount(value: float | None) -> str:
    """Money, or a count of unit exposures."""
    if value is None or value != value:
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def brief(value: float | None) -> str:
    """Money at a glance: 5.54 billion."""
    if value is not None:
        for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
            if abs(value) >= 0.9995 * size:
                scaled = float(f"{value / size:.3g}")
                return f"{scaled:,.{(abs(scaled) < 100) + (abs(scaled) < 10)}f} {word}"
    return amount(value)


def percent(value: float | None, digits: int = 1) -> str:
    return "n/a" if value is None or value != value else f"{value:z.{digits}%}"


def printable(text: str) -> str:
    """Without the control characters by which a name in a file could command a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)


def bullets(heading: str, sentences: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    )
    return [f"{heading}:", *map(wrapper.fill, sentences)] if sentences else []
