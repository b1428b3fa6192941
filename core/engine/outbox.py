"""How an action, on any thread or machine, hands things to the thread that owns the output files and the log."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Callable

WARNINGS, SIGHTINGS, NOTES = "warnings", "sightings", "notes"
_current = threading.local()


def post(address: str, *message: Any) -> None:
    _current.messages.append((address, message))


def warn(text: str) -> None:
    """Warn the user once, however many tiles say it."""
    post(WARNINGS, text)


def note(topic: str, value: Any) -> None:
    """Leave a value for the calling thread, which gets all those on a topic from ``Run.take_notes``."""
    post(NOTES, topic, value)


def check_cancel() -> None:
    """Raise if the run no longer wants the result of an action that takes long."""
    _current.check_cancel()


def cancel_check() -> Callable[[], None]:
    """Return the function behind ``check_cancel``, for an action that performs another."""
    return _current.check_cancel


@contextmanager
def collecting(check_cancel: Callable[[], None] = lambda: None) -> Iterator[list[tuple[str, tuple[Any, ...]]]]:
    outer = getattr(_current, "messages", None), getattr(_current, "check_cancel", None)
    _current.messages = []
    _current.check_cancel = check_cancel
    try:
        yield _current.messages
    finally:
        _current.messages, _current.check_cancel = outer
