"""The Ray actor. It runs one task at a time, in a thread, and is asked again and again how that is going."""

import ctypes
import os
import socket
import threading
import traceback
from time import monotonic
from typing import Any, NamedTuple

from trslds.errors import InputError, NumericalError
from trslds.finishing.tasks import Task
from trslds.running import Progress
from trslds.store import FitStore, StoreError
from trslds.version import __version__
from trslds_workers.faults import cause_of

# A task and its fit's location. It carries no data.
Order = tuple[Task, str]


class Failure(NamedTuple):
    cause: str
    of_store: bool
    trace: str | None  # of an error that nobody foresaw


class Reply(NamedTuple):
    progress: Progress | None
    ended: bool
    result: Any
    failure: Failure | None


def _return_freed_memory() -> None:
    """glibc keeps what a thread has freed in that thread's own heap, so an actor would grow from task to task."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _open(location: str) -> FitStore:
    try:
        return FitStore.open(location)
    except (InputError, StoreError) as error:
        raise StoreError(
            f"{error}; every node needs access to the store, as a folder shared at the same path or as s3:// with keys"
        ) from error


class Worker:
    def __init__(self, home: str | None, silence_seconds: float) -> None:
        if home is not None:
            # Ray ran under a private HOME. Numba's cache and the S3 keys are looked for in the user's own.
            os.environ["HOME"] = home
        self._silence_seconds = silence_seconds
        self._asked = monotonic()
        self._stop = threading.Event()
        self._ended = threading.Event()
        self._reply = Reply(None, False, None, None)

    def identify(self) -> tuple[str, str, int]:
        """Version, host and process. Plain values, so that any two versions understand each other this far."""
        return __version__, socket.gethostname(), os.getpid()

    def advance(self, order: Order | None, stop: bool, seconds: float) -> Reply:
        """Start a task, if one is given, and wait up to `seconds` for the current one to end."""
        self._asked = monotonic()
        if order is not None:
            self._stop.clear()
            self._ended.clear()
            self._reply = Reply(None, False, None, None)
            threading.Thread(target=self._work, args=order, daemon=True).start()
        if stop:
            self._stop.set()
        self._ended.wait(seconds)
        reply = self._reply
        if reply.ended:
            self._ended.wait()
        return reply

    def _work(self, task: Task, location: str) -> None:
        result = failure = None
        try:
            result = task.run(_open(location), self._note, self._stop, 1)
        except Exception as error:
            foreseen = isinstance(error, StoreError | InputError | NumericalError)
            trace = None if foreseen else traceback.format_exc()
            failure = Failure(cause_of(error), isinstance(error, StoreError), trace)
        _return_freed_memory()
        self._reply = Reply(self._reply.progress, True, result, failure)
        self._ended.set()

    def _note(self, progress: Progress) -> None:
        self._reply = Reply(progress, False, None, None)
        # Cut off from the scheduler, which will have given the chain to another.
        if monotonic() - self._asked > self._silence_seconds:
            self._stop.set()
