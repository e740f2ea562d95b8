"""What a job reports on its way, through the logger "agriscale"."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

LOG = logging.getLogger("agriscale")
LOG.addHandler(logging.NullHandler())
_NOTICE = logging.INFO + 5  # worth a line beside the progress bars


def log_event(event: str, message: str, *, show: bool = False, **fields: Any) -> None:
    LOG.log(
        _NOTICE if show else logging.INFO, message, extra={"fields": {"event": event, **fields}}
    )


def log_problem(event: str, message: str) -> None:
    level = logging.ERROR if event == "error" else logging.WARNING
    LOG.log(level, message, extra={"fields": {"event": event}})


def _without_credentials(text: str) -> str:
    """A library's message may quote a URL whole."""
    return re.sub(
        r"(://[^\s?'\"]*)\?[^\s'\"]*=[^\s'\"]*", r"\1", re.sub(r"(?<=://)[^/\s]*@", "", text)
    )


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"agriscale: {_without_credentials(record.getMessage())}"


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": "info" if record.levelno < logging.WARNING else record.levelname.lower(),
            "event": "library",
            "message": _without_credentials(record.getMessage()),
        }
        if record.exc_info:
            line["traceback"] = _without_credentials(self.formatException(record.exc_info))
        return json.dumps(line | getattr(record, "fields", {}))


@contextmanager
def showing_events(*, as_json: bool) -> Iterator[None]:
    """Send events to standard error: all of them as JSON, or else those that a person needs."""
    handler, level = logging.StreamHandler(), LOG.level
    handler.setFormatter(_JsonLines() if as_json else _Text())
    handler.addFilter(_is_for_machines if as_json else _is_for_people)
    LOG.setLevel(logging.INFO)
    # With a handler on the root, Dask installs none of its own, which would write plain text.
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(as_json)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(handler)
        LOG.setLevel(level)


def _is_for_machines(record: logging.LogRecord) -> bool:
    return record.name == LOG.name or record.levelno >= logging.WARNING


def _is_for_people(record: logging.LogRecord) -> bool:
    """Warnings are left to the summary."""
    return record.name == LOG.name and record.levelno in (_NOTICE, logging.ERROR)
