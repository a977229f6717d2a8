"""Keeping the libraries' log lines and warnings off the terminal."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def _collect(record: logging.LogRecord) -> bool:
    messages = _collected.get()
    if messages is not None and record.levelno >= logging.WARNING:
        messages.append(record.getMessage())
    return messages is None


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Yield the list that receives what the libraries log, often their only sign of lost data."""
    for name in ("tifffile", "imagecodecs"):
        logging.getLogger(name).addFilter(_collect)
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield messages
    finally:
        _collected.reset(token)
