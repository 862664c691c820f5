"""How busy one scheduler keeps many slots, with chains that only sleep.

    python -m benchmarks.cluster.busy_slots [--slots 256] [--rounds 4] [--seconds 10]

The scheduler, its driver, Ray's calls and the job's store are real. But one Ray actor stands in for all the workers,
since each would need a core. The time runs from the job's submission to its end.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from trslds.running import Progress
from trslds.spec import MAX_CHAINS, Spec
from trslds.store import save_trials
from trslds.store.journal import Marker, marker_key
from trslds.trials import Trials
from trslds.version import __version__
from trslds_workers import Plan, Scheduler
from trslds_workers.actor import Reply
from trslds_workers.link import Node


class Sleepers:
    def __init__(self, seconds):
        self.seconds, self.running = seconds, {}

    async def identify(self):
        return __version__, "a stand-in", 0

    async def advance(self, slot, order, _stop, seconds):
        if order is not None:
            # In a thread, or the disk would hold up all the other slots, as it cannot with a worker for each.
            written = asyncio.create_task(asyncio.to_thread(write_marker, *order))
            self.running[slot] = written, time.monotonic() + self.seconds
        written, end = self.running[slot]
        await asyncio.sleep(min(seconds, end - time.monotonic()))
        if time.monotonic() < end:
            return Reply(Progress(0, 0), False, None, None)
        await written
        return Reply(Progress(1, 1), True, True, None)


def write_marker(task, location):
    (marker := Path(location, marker_key(task.index))).parent.mkdir(parents=True)
    marker.write_bytes(Marker(1, 1).encode())


def drive(slots, seconds):
    """The driver's process, with the stand-in for its actors."""
    from trslds_workers import driver

    async def do(self, verb, slot, arguments):
        if not self._actors:
            actor_class = driver.ray.remote(max_concurrency=2 * slots, **driver.ACTOR_OPTIONS)(Sleepers)
            self._actors[0] = actor_class.remote(seconds)
        if verb == "advance":
            return await self._actors[0].advance.remote(slot, *arguments)
        return await self._actors[0].identify.remote()

    driver.Driver._do, driver.nodes = do, lambda: [Node(slots, 1 << 50)]
    driver.main()


def cpu_seconds():
    [driver] = psutil.Process().children()
    return np.array([sum(process.cpu_times()[:2]) for process in (psutil.Process(), driver)])


def run(scheduler, folder, name, chains):
    """In as many jobs as that takes."""
    jobs = {f"{name}{at}": min(chains - at, MAX_CHAINS) for at in range(0, chains, MAX_CHAINS)}
    for job, count in jobs.items():
        spec = Spec(latent_dim=2, leaves=1, chains=count, warmup=0, draws=1, moves="paper")
        scheduler.submit(job, Plan(f"{folder}/data", f"{folder}/{job}", spec))
    for job in jobs:
        if (status := scheduler.wait(job)).state != "succeeded":
            raise RuntimeError(status.error)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--seconds", type=float, default=10)
    args, popen = parser.parse_args(), subprocess.Popen
    # Ray lowers its workers' priority, so any other program would starve the one that stands in for them all.
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112
    script = f"from benchmarks.cluster.busy_slots import drive; drive({args.slots}, {args.seconds})"

    def spawn(command, **settings):
        return popen([sys.executable, "-c", script, *command[-2:]], **settings)

    with tempfile.TemporaryDirectory() as folder, patch("trslds_workers.runtime.subprocess", Popen=spawn, PIPE=-1):
        save_trials(f"{folder}/data", Trials.of(np.random.default_rng(0).normal(size=(20, 2))))
        with Scheduler(workers=1) as scheduler:
            run(scheduler, folder, "warm", 1)
            before, began = cpu_seconds(), time.perf_counter()
            run(scheduler, folder, "timed", args.slots * args.rounds)
            wall = time.perf_counter() - began
            scheduling, driving = (cpu_seconds() - before) / wall
    print(f"{args.slots} slots, {args.rounds} chains each: {wall:.1f} s, {args.rounds * args.seconds / wall:.1%} busy")
    print(f"share of a core: scheduler {scheduling:.1%}, driver {driving:.1%}")


if __name__ == "__main__":
    main()
