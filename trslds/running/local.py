"""All of a fit's chains, in threads of this process."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Annotated

from pydantic import Field

from trslds.options import Number, Options
from trslds.running.loop import Progress, memory_needed, run_chain
from trslds.running.machine import memory
from trslds.store import FitStore

_REPORT_SECONDS = 0.1

Report = Callable[[int, int], None]


class Cores(Options):
    threads: Annotated[int, Field(ge=1, le=4096), Number] | None


def run_chains(store: FitStore, cores: int, report: Report) -> None:
    """Take every chain to `store.wanted` draws. `report` gets the iterations done and wanted, over all chains.

    An error in one chain, or Ctrl-C, is raised once the others have committed what they drew.
    """
    last = store.spec.warmup + store.wanted
    done = store.iterations().tolist()
    report(sum(done), last * len(done))
    if not (unfinished := [index for index, iteration in enumerate(done) if iteration < last]):
        return
    room = memory().available // memory_needed(store.trials, store.spec)
    side_by_side = max(min(len(unfinished), cores, room), 1)
    stop = threading.Event()

    def run(index: int) -> None:
        def note(progress: Progress) -> None:
            done[index] = progress.done

        if not stop.is_set():
            run_chain(store, index, threads=cores // side_by_side, report=note, stop=stop)

    # Even one chain gets a thread, so that Ctrl-C never lands in the middle of an iteration or a commit.
    with ThreadPoolExecutor(side_by_side, thread_name_prefix="trslds-chain") as pool:
        try:
            running = {pool.submit(run, index) for index in unfinished}
            while running:
                ended, running = wait(running, _REPORT_SECONDS, FIRST_EXCEPTION)
                for chain in ended:
                    chain.result()
                report(sum(done), last * len(done))
        finally:
            stop.set()
