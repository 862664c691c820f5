"""A fit's search and its chains, in threads of this process."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Annotated, TypeVar

from pydantic import Field

from trslds.options import Number, Options
from trslds.running.loop import memory_needed, run_chain
from trslds.running.machine import memory
from trslds.running.searching import next_searches, run_search, search_work
from trslds.store import FitStore

_REPORT_SECONDS = 0.1

# What is done, what is wanted, and the name of the work.
Report = Callable[[int, int, str], None]
Task = TypeVar("Task")


class Cores(Options):
    threads: Annotated[int, Field(ge=1, le=4096), Number] | None


def run_searches(store: FitStore, cores: int, report: Report) -> None:
    """Take the store's search to its end, if it has one. `report` gets the sweeps done and expected."""
    work = search_work(store)
    done = dict.fromkeys(work, 0)

    def run(name: str, stop: threading.Event, _threads: int) -> None:
        run_search(store, name, lambda progress: done.update({name: min(progress.done, work[name])}), stop)
        done[name] = work[name]

    while names := next_searches(store):
        _side_by_side(store, cores, run, names, lambda: report(sum(done.values()), sum(work.values()), "Searching"))


def run_chains(store: FitStore, cores: int, report: Report) -> None:
    """Take every chain to `store.wanted` draws. `report` gets the iterations done and wanted, over all chains."""
    last, done = store.spec.warmup + store.wanted, dict(enumerate(store.iterations().tolist()))

    def run(index: int, stop: threading.Event, threads: int) -> None:
        run_chain(store, index, threads=threads, report=lambda progress: done.update({index: progress.done}), stop=stop)

    unfinished = [index for index, iteration in done.items() if iteration < last]
    _side_by_side(store, cores, run, unfinished, lambda: report(sum(done.values()), last * len(done), "Sampling"))


def _side_by_side(
    store: FitStore,
    cores: int,
    run: Callable[[Task, threading.Event, int], None],
    tasks: list[Task],
    report: Callable[[], None],
) -> None:
    """An error in one task, or Ctrl-C, is raised once the others have stopped and committed what they drew."""
    report()
    if not tasks:
        return
    room = memory().available // memory_needed(store.trials, store.spec)
    at_once, stop = max(min(len(tasks), cores, room), 1), threading.Event()

    def unless_stopped(task: Task) -> None:
        if not stop.is_set():
            run(task, stop, cores // at_once)

    # Even one task gets a thread, so that Ctrl-C never lands in the middle of an iteration or a commit.
    with ThreadPoolExecutor(at_once, thread_name_prefix="trslds-chain") as pool:
        try:
            running = {pool.submit(unless_stopped, task) for task in tasks}
            while running:
                ended, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                for task in ended:
                    task.result()
                report()
        finally:
            stop.set()
