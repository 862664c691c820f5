"""The scheduler's hold on Ray: a driver process, started again whenever it or Ray dies."""

import asyncio
import itertools
import logging
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from trslds_workers.environment import embedded_environment, joining_environment, private_folder
from trslds_workers.faults import Lost, cause_of
from trslds_workers.link import Node, Setup, end_session, receive, send
from trslds_workers.policy import Policy

log = logging.getLogger("trslds.workers")


class Runtime:
    def __init__(self, address: str | None, workers: int | None, policy: Policy) -> None:
        self.embedded = address is None
        self.problem: str | None = "Ray is starting"
        self.failed_starts = 0  # in a row
        self.restarts = 0
        self.nodes: list[Node] = []
        self._address = address
        self._workers = workers
        self._policy = policy
        self._writer: asyncio.StreamWriter | None = None
        self._was_up = False
        self._requests = itertools.count()
        self._answers: dict[int, asyncio.Future[Any]] = {}

    async def keep_up(self, on_change: Callable[[], None]) -> None:
        """Run until cancelled. `on_change` hears when Ray comes or goes, and when its nodes change."""
        name = "Ray" if self.embedded else f"the Ray cluster at {self._address}"
        while True:
            self._was_up = False
            try:
                await self._run_driver(on_change)
            except (Lost, OSError) as error:
                self.problem = f"{name} is down: {cause_of(error)}"
            log.warning(self.problem)
            self.restarts += 1
            self.failed_starts += not self._was_up
            on_change()
            await asyncio.sleep(self._policy.pause(self.failed_starts + 1))

    async def _run_driver(self, on_change: Callable[[], None]) -> None:
        folder = private_folder()
        ours, theirs = socket.socketpair()
        driver = writer = None
        try:
            with theirs:
                driver = self._spawn(theirs, folder)
            reader, writer = await asyncio.open_connection(sock=ours)
            home = str(Path.home()) if self.embedded else None
            send(writer, Setup(self._address, self._workers, str(folder), home, self._policy.silence_seconds))
            await self._listen(reader, writer, on_change)
        except (EOFError, ConnectionError):
            raise Lost(f"its driver process ended. {_last_line(folder / 'driver.log')}".strip()) from None
        finally:
            self._disconnect()
            (writer or ours).close()
            if driver is not None:
                with driver:
                    end_session(driver.pid)
            shutil.rmtree(folder, ignore_errors=True)

    def _spawn(self, channel: socket.socket, folder: Path) -> subprocess.Popen[bytes]:
        with (folder / "driver.log").open("wb") as output:
            return subprocess.Popen(
                # With -P, no file in the working folder is ever imported in place of a package.
                [sys.executable, "-P", "-m", "trslds_workers.driver", str(channel.fileno()), str(folder)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[channel.fileno()],
                env=embedded_environment(folder) if self.embedded else joining_environment(),
                # Out of reach of Ctrl-C, so that chains can commit before Ray stops.
                start_new_session=True,
            )

    async def _listen(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, on_change: Callable[[], None]
    ) -> None:
        while True:
            try:
                async with asyncio.timeout(self._policy.start_seconds if self._writer is None else None):
                    request, value, fault = await receive(reader)
            except TimeoutError:
                raise Lost(f"it did not come up within {self._policy.start_seconds:g} s") from None
            if request is None and fault is not None:
                raise Lost(fault)
            if request is None:
                self._writer, self.nodes, self.problem, self.failed_starts = writer, value, None, 0
                self._was_up = True
                on_change()
            elif (answer := self._answers.pop(request, None)) is not None and not answer.done():
                if fault is None:
                    answer.set_result(value)
                else:
                    answer.set_exception(Lost(fault))

    def _disconnect(self) -> None:
        self._writer, self.nodes = None, []
        self.problem = self.problem or "Ray has stopped"
        for answer in self._answers.values():
            if not answer.done():
                answer.set_exception(Lost("Ray stopped"))
        self._answers.clear()

    async def ask(self, verb: str, actor: int, *arguments: Any) -> Any:
        if self._writer is None:
            raise Lost("Ray stopped")
        request = next(self._requests)
        answer = self._answers[request] = asyncio.get_running_loop().create_future()
        send(self._writer, (request, verb, actor, arguments))
        return await answer

    def kill(self, actor: int) -> None:
        if self._writer is not None:
            send(self._writer, (next(self._requests), "kill", actor, ()))


def _last_line(path: Path) -> str:
    try:
        return "".join(path.read_text(errors="replace").strip().splitlines()[-1:])[:500]
    except OSError:
        return ""
