"""A fit's tasks, in threads of this process."""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Annotated, Any

from pydantic import Field

from trslds.finishing.tasks import Assess, Sample, Task, next_tasks
from trslds.options import Number, Options
from trslds.running import available_cores, memory_needed, search_sweeps
from trslds.running.machine import memory
from trslds.running.progress import Report
from trslds.store import FitStore

_REPORT_SECONDS = 0.1


class Cores(Options):
    threads: Annotated[int, Field(ge=1, le=4096), Number] | None


def run_fit(store: FitStore, *, threads: int | None = None, report: Report | None = None) -> None:
    """Settle the open options and run the chains until the targets are met, on `threads` cores or all of them."""
    results: list[Any] = []
    while tasks := next_tasks(store, results):
        results = _side_by_side(store, tasks, threads or available_cores(), report or (lambda *_: None))


def _side_by_side(store: FitStore, tasks: Sequence[Task], cores: int, report: Report) -> list[Any]:
    """An error in one task, or Ctrl-C, is raised once the others have stopped and committed what they drew."""
    if isinstance(tasks[0], Assess):  # it only reads, so Ctrl-C may land anywhere
        return [tasks[0].run(store)]
    work, last, done = "Sampling", store.spec.warmup + store.wanted, dict(enumerate(store.iterations().tolist()))
    if store.searching:
        work, last, done = "Searching", search_sweeps(store), {0: 0}
    room = memory().available // memory_needed(store.trials, store.spec)
    at_once, stop = max(min(len(tasks), cores, room), 1), threading.Event()

    def run(task: Task) -> Any:
        if stop.is_set():
            return False
        index = task.index if isinstance(task, Sample) else 0
        result = task.run(store, lambda now: done.update({index: min(now.done, last)}), stop, cores // at_once)
        done[index] = last
        return result

    report(sum(done.values()), last * len(done), work)
    # Even one task gets a thread, so that Ctrl-C never lands in the middle of an iteration or a commit.
    with ThreadPoolExecutor(at_once, thread_name_prefix="trslds-chain") as pool:
        try:
            running, results = {pool.submit(run, task) for task in tasks}, []
            while running:
                ended, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                results += [task.result() for task in ended]
                report(sum(done.values()), last * len(done), work)
            return results
        finally:
            stop.set()
