"""The process that talks to Ray for the scheduler, and decides nothing.

Ray ends a driver whose head has died, takes over its signals and reads its settings from the environment. In a
process of its own, none of that touches the service, which simply starts another.
"""

import asyncio
import os
import shutil
import socket
import sys
import threading
from typing import Any, NoReturn

import psutil
import ray

from trslds_workers.actor import Worker
from trslds_workers.connecting import connect, nodes
from trslds_workers.link import Setup, end_session, receive, send

_WATCH_SECONDS = 0.5
# Ray would otherwise report every poll to the head, for a dashboard.
ACTOR_OPTIONS: dict[str, Any] = {"enable_task_events": False}


class Driver:
    def __init__(self, setup: Setup, writer: asyncio.StreamWriter) -> None:
        self._setup = setup
        self._writer = writer
        self._actor_class: Any = ray.remote(**ACTOR_OPTIONS)(Worker)
        self._actors: dict[int, Any] = {}

    async def serve(self, reader: asyncio.StreamReader) -> None:
        async with asyncio.TaskGroup() as answers:
            while True:
                answers.create_task(self._answer(*await receive(reader)))

    async def _answer(self, request: int, verb: str, actor: int, arguments: tuple[Any, ...]) -> None:
        try:
            send(self._writer, (request, await self._do(verb, actor, arguments), None))
        except Exception as error:
            send(self._writer, (request, None, _last_words(error)))

    async def _do(self, verb: str, actor: int, arguments: tuple[Any, ...]) -> Any:
        if verb == "start":
            # Until there is room for it, the actor is a demand that the autoscaler sees.
            sized = self._actor_class.options(num_cpus=1, memory=arguments[0])
            self._actors[actor] = sized.remote(self._setup.home, self._setup.silence_seconds)
            return await self._actors[actor].identify.remote()
        if verb == "advance":
            return await self._actors[actor].advance.remote(*arguments)
        return await asyncio.to_thread(ray.kill, self._actors.pop(actor))

    async def watch_nodes(self) -> None:
        told = None
        while True:
            try:
                current = await asyncio.wait_for(asyncio.to_thread(nodes), self._setup.silence_seconds)
            except TimeoutError:
                raise ConnectionError("the head does not answer") from None
            if current != told:
                send(self._writer, (None, told := current, None))
            await asyncio.sleep(2 * _WATCH_SECONDS)


async def _watch_processes(vital: list[psutil.Process]) -> None:
    """Ray itself would take a minute to notice."""
    while all(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in vital):
        await asyncio.sleep(_WATCH_SECONDS)
    raise ConnectionError("one of Ray's own processes died")


def _last_words(error: BaseException) -> str:
    """Ray's messages run to pages. The first line says what happened, and the last reason given says why."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    reasons = [line for line in lines[1:] if "Error: " in line or "because" in line]
    return " ".join([lines[0], *reasons[-1:]])[:400]


async def _drive(channel: socket.socket, folder: str) -> NoReturn:
    reader, writer = await asyncio.open_connection(sock=channel)
    try:
        setup = await receive(reader)
        vital = connect(setup)
        driver = Driver(setup, writer)
        await asyncio.gather(driver.serve(reader), driver.watch_nodes(), _watch_processes(vital))
    except Exception as error:
        send(writer, (None, None, _last_words(error)))
    finally:
        _end(folder)


def _end_with_parent(folder: str) -> None:
    # The scheduler holds the other end of stdin, which closes however its process ends.
    os.read(sys.stdin.fileno(), 1)
    _end(folder)


def _end(folder: str) -> NoReturn:
    end_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def main() -> None:
    channel, folder = socket.socket(fileno=int(sys.argv[1])), sys.argv[2]
    channel.set_inheritable(False)
    threading.Thread(target=_end_with_parent, args=(folder,), daemon=True).start()
    asyncio.run(_drive(channel, folder))


if __name__ == "__main__":
    main()
