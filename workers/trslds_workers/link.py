"""What the scheduler and its driver process share: their messages, and the way to end all that Ray started."""

import asyncio
import os
import pickle
import signal
import time
from contextlib import suppress
from typing import Any, NamedTuple

import psutil

_HEADER_BYTES = 8
_KILL_SECONDS = 10.0


class Setup(NamedTuple):
    address: str | None
    workers: int | None
    folder: str  # private, for Ray's sockets and logs
    home: str | None  # the user's own, where Ray is given another
    silence_seconds: float


class Node(NamedTuple):
    cpus: int
    memory: int


def send(writer: asyncio.StreamWriter, message: Any) -> None:
    body = pickle.dumps(message)
    writer.write(len(body).to_bytes(_HEADER_BYTES) + body)


async def receive(reader: asyncio.StreamReader) -> Any:
    """The next message. The other end of the socket pair is our own parent or child, and nobody else."""
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(_HEADER_BYTES))))


def end_session(session: int) -> None:
    """Kill every other process of the driver's session. Ray's stay in it even when their parents die."""
    deadline = time.monotonic() + _KILL_SECONDS
    while (members := _members(session)) and time.monotonic() < deadline:
        for pid in members:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)


def _members(session: int) -> list[int]:
    members = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if pid != os.getpid() and os.getsid(pid) == session and psutil.Process(pid).status() != "zombie":
                members.append(pid)
    return members
