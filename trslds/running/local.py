"""A fit's search and its chains, in threads of this process."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Annotated

from pydantic import Field

from trslds.options import Number, Options
from trslds.running.loop import memory_needed, run_chain, run_search, search_sweeps
from trslds.running.machine import memory
from trslds.store import FitStore

_REPORT_SECONDS = 0.1

# What is done, what is wanted, and the name of the work.
Report = Callable[[int, int, str], None]


class Cores(Options):
    threads: Annotated[int, Field(ge=1, le=4096), Number] | None


def settle_options(store: FitStore, report: Report) -> None:
    """Search for the options that are open, if any are. `report` gets the sweeps done and expected."""
    expected, done = search_sweeps(store), [0]

    def run(_: int, stop: threading.Event, _threads: int) -> None:
        if found := run_search(store, lambda progress: done.append(min(progress.done, expected)), stop):
            store.end_search(found)
            done.append(expected)

    if store.searching:
        _side_by_side(store, 1, run, [0], lambda: report(done[-1], expected, "Searching"))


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
    run: Callable[[int, threading.Event, int], None],
    tasks: list[int],
    report: Callable[[], None],
) -> None:
    """An error in one task, or Ctrl-C, is raised once the others have stopped and committed what they drew."""
    report()
    if not tasks:
        return
    room = memory().available // memory_needed(store.trials, store.spec)
    at_once, stop = max(min(len(tasks), cores, room), 1), threading.Event()

    def unless_stopped(task: int) -> None:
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
