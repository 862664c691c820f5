"""Stopping work that nobody waits for any more. Long loops call `check`, and whoever began the work may stop it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_stop: ContextVar[threading.Event | None] = ContextVar("trslds_stop", default=None)


class Interrupted(Exception):
    """The work was stopped before it had an answer."""


@contextmanager
def interruptible() -> Iterator[threading.Event]:
    """Once the event is set, `check` raises in this context, and in any thread that was given a copy of it."""
    stop = threading.Event()
    token = _stop.set(stop)
    try:
        yield stop
    finally:
        _stop.reset(token)


def check() -> None:
    if (stop := _stop.get()) is not None and stop.is_set():
        raise Interrupted
