"""Stopping work that nobody waits for any more. Long loops call `check`, and whoever began the work may stop it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Interrupted(Exception):
    """The work was stopped before it had an answer."""


class Stop:
    def __init__(self) -> None:
        self.flag = bytearray(1)

    def set(self) -> None:
        self.flag[0] = 1

    def is_set(self) -> bool:
        return bool(self.flag[0])


_stop: ContextVar[Stop | None] = ContextVar("trslds_stop", default=None)


@contextmanager
def interruptible(stop: Stop | None = None) -> Iterator[Stop]:
    """Once the stop is set, `check` raises in this context, and in any thread that was given a copy of it."""
    token = _stop.set(stop := stop or Stop())
    try:
        yield stop
    finally:
        _stop.reset(token)


def flag() -> bytearray:
    """One byte that turns 1 at a stop, for a compiled loop to watch. Call `check` when that loop has returned."""
    return (_stop.get() or Stop()).flag


def check() -> None:
    if flag()[0]:
        raise Interrupted
