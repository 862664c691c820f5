"""The two tasks of a fit, which may run anywhere and any number of times: the search for its options, and a chain."""

import threading
from collections.abc import Callable
from contextlib import closing
from time import monotonic
from typing import NamedTuple

from trslds.interruption import Interrupted
from trslds.numerics.blas import one_blas_thread
from trslds.numerics.threads import Threads
from trslds.spec import Settled, Spec
from trslds.store import ChainWriter, FitStore
from trslds.trials import Trials

COMMIT_SECONDS = 2.0
# Where commits are slow they are made less often, so that they take at most this share of the run.
_COMMIT_SHARE = 0.03
# But one commit that met a stalled store must not put off the next for long.
_LONGEST_STRETCH = 60.0


class Progress(NamedTuple):
    """Iterations of one chain, warm-up included."""

    done: int
    committed: int


def _ticker(report: Callable[[int], None], stop: threading.Event) -> Callable[[int], None]:
    """Counts a search's sweeps for `report`, and ends the search once `stop` is set."""
    done = 0

    def tick(sweeps: int) -> None:
        nonlocal done
        report(done := done + sweeps)
        if stop.is_set():
            raise Interrupted

    return tick


def run_search(
    store: FitStore, report: Callable[[Progress], None], stop: threading.Event, threads: int = 1
) -> Settled | None:
    """The options that all chains are to share, for `store.end_search`. None if `stop` was set first."""
    from trslds.mcmc.failures import reported
    from trslds.search.sizes import search_options

    tick = _ticker(lambda done: report(Progress(done, 0)), stop)
    try:
        with one_blas_thread(), reported("the search for the open options"), closing(Threads(threads)) as pool:
            return search_options(store.detrended(), store.asked, store.spec.but(drift=0), store.searched, tick, pool)
    except Interrupted:
        return None


def search_sweeps(store: FitStore) -> int:
    """For progress alone: about how many sweeps the search has to make."""
    sizes = len({"latent_dim", "leaves"} & {*store.searched})
    return store.searching * 100 * (1 + 5 * sizes)


def run_chain(
    store: FitStore,
    index: int,
    *,
    threads: int = 1,
    report: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    commit_seconds: float = COMMIT_SECONDS,
) -> bool:
    """Take a chain from its last commit to `store.wanted` draws. False if `stop` was set first.

    `report` hears of every iteration and commit. A stop commits all that was drawn; an error keeps the last commit.
    A chain that is stopped before its first iteration searches for its start again.
    """
    # Imported here, so that a process that only schedules or reads starts sooner.
    from trslds.running.chain import Chain

    if not 0 <= index < store.chains:
        raise IndexError(f"there is no chain {index}: the store holds {store.chains}")
    stop = stop or threading.Event()
    report = report or (lambda _: None)
    last = store.spec.warmup + store.wanted
    with one_blas_thread(), closing(ChainWriter(store, index)) as writer:
        report(Progress(writer.committed_iteration, writer.committed_iteration))
        if writer.committed_iteration >= last or stop.is_set():
            return writer.committed_iteration >= last
        with closing(Chain(store.detrended(), store.spec, index, threads, writer.checkpoint(), store.plan)) as chain:
            due = monotonic() + commit_seconds
            try:
                chain.start(_ticker(lambda _: report(Progress(0, 0)), stop))
            except Interrupted:
                return False
            ending = False
            while not ending:
                if (draw := chain.step()) is not None:
                    writer.add(draw)
                    del draw  # as large as x
                report(Progress(chain.iteration, writer.committed_iteration))
                ending = chain.iteration >= last or stop.is_set()
                if (began := monotonic()) >= due or ending:
                    writer.commit(chain.iteration, chain.checkpoint(), chain.problem.tree)
                    stretched = min((monotonic() - began) / _COMMIT_SHARE, _LONGEST_STRETCH)
                    due = monotonic() + (commit_seconds and max(commit_seconds, stretched))
                    report(Progress(chain.iteration, chain.iteration))
        return writer.committed_iteration >= last


def memory_needed(trials: Trials, spec: Spec) -> int:
    """Bytes for a process that runs one chain, with its summaries and a checkpoint on its way out."""
    from trslds.running.chain import chain_memory

    return chain_memory(trials, spec) + trials.n_steps * (8 * 4 * spec.latent_dim + 12 * spec.leaves)
