"""Run a function in a process of its own, so that a crash, a hang or a huge allocation ends that process alone."""

import contextlib
import multiprocessing
import os
import resource
import signal
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import psutil

Result = TypeVar("Result")

# Forking the service itself would copy its threads' locks, and starting Python anew costs seconds of imports.
_CONTEXT = multiprocessing.get_context("forkserver")


class Crashed(Exception):
    """The process died without an answer."""


def prepare(modules: Sequence[str]) -> None:
    """Start importing, once for all later calls, what the functions will need."""
    # So that no file in the working folder is ever imported in place of a package.
    os.environ["PYTHONSAFEPATH"] = "1"
    _CONTEXT.set_forkserver_preload(list(modules))
    forkserver.ensure_running()


def isolated(function: Callable[[], Result], *, memory: int, seconds: int) -> Result:
    """What `function` returns or raises; or MemoryError past `memory` more bytes, TimeoutError or Crashed."""
    ours, theirs = _CONTEXT.Pipe()
    child = _CONTEXT.Process(target=_answer, args=(function, theirs, memory, seconds), daemon=True)
    with ours:
        with theirs:
            child.start()
        try:
            if not ours.poll(seconds):
                raise TimeoutError
            result, error, cause = ours.recv()
        except (EOFError, ConnectionError):
            child.join()
            raise _cause_of_death(child.exitcode or 0) from None
        finally:
            child.kill()
            child.join()
    if error is not None:
        raise error from cause
    return result  # type: ignore[no-any-return]


def _cause_of_death(code: int) -> Exception:
    if code == -signal.SIGKILL:
        return MemoryError()
    if code == -signal.SIGALRM:
        return TimeoutError()
    return Crashed(signal.strsignal(-code) if code < 0 else f"exit code {code}")


def _answer(function: Callable[[], Any], pipe: Connection, memory: int, seconds: int) -> None:
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    # Ends even an orphan that is stuck in C code, where the thread above cannot run.
    signal.alarm(seconds + 1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the service's to handle
    _confine(memory)
    try:
        pipe.send((function(), None, None))
    except Exception as error:
        # Pickling drops an error's cause, and that tells a full disk or a lack of memory from a damaged file.
        cause = error.__cause__
        error.add_note(traceback.format_exc())
        if isinstance(error, MemoryError) or isinstance(cause, MemoryError):
            pipe.send((None, MemoryError(), None))
        else:
            pipe.send((None, error, OSError(cause.errno, cause.strerror) if isinstance(cause, OSError) else None))


def _end_with_parent(pipe: Connection) -> None:
    pipe.poll(None)
    os._exit(1)


def _confine(memory: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # Linux alone has these. Should the machine run out of memory before the cap is met, this process goes first.
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    if psutil.LINUX:
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        cap = psutil.Process().memory_info().data + memory
        resource.setrlimit(resource.RLIMIT_DATA, (cap if soft == resource.RLIM_INFINITY else min(cap, soft), hard))
