"""The search that comes before a store's chains, as tasks that may run anywhere and any number of times.

It has four stages: one task settles the open options, several search for a tree apart from one another, as many run
those trees again from a common start, and one joins the results. Each depends on the data, the options and the records
of earlier stages, and on nothing else.
"""

import threading
from collections.abc import Callable

from trslds.interruption import Interrupted
from trslds.numerics.blas import one_blas_thread
from trslds.running.loop import Progress
from trslds.spec import THOROUGH_WARMUP, Spec
from trslds.store import FitStore
from trslds.store.searches import BEST, OPTIONS, found_names, read_found, rematch_name, search_name, write_found

_SEARCHES, _QUICK_SEARCHES = 6, 2
# For progress alone: about how many sweeps a task takes for each iteration of the warm-up.
_WORK = 0.4


def _stages(store: FitStore, spec: Spec) -> list[list[str]]:
    """With one leaf, the searches differ in their path alone, and have no parts to offer one another."""
    options, thorough = [[OPTIONS]] * bool({*store.searched} - {"tree", "lam"}), spec.warmup >= THOROUGH_WARMUP
    searches = [search_name(index) for index in range(_SEARCHES if thorough else _QUICK_SEARCHES)]
    joining = [[*map(rematch_name, searches)]] * thorough + [[BEST]]
    return options + [searches] * spec.searches_for_start + joining * (spec.leaves > 1)


def sweeps_a_task(spec: Spec) -> int:
    return int(_WORK * min(spec.warmup, 400)) + 1


def search_work(store: FitStore) -> dict[str, int]:
    """Each task, with about how many sweeps it has left."""
    over, done = not store.searching or store.iterations().any(), found_names(store.objects)
    names = (name for stage in _stages(store, store.spec) for name in stage)
    return {name: 0 if over or name in done else sweeps_a_task(store.spec) for name in names}


def next_searches(store: FitStore) -> list[str]:
    """The tasks that can run now. Once there are none, the store takes the search's result and its chains may begin."""
    if not store.searching or store.iterations().any():
        return []
    options, left = read_found(store.objects, OPTIONS), search_work(store)
    spec = options.spec if options else store.spec
    for stage in _stages(store, spec):
        if ready := [name for name in stage if left.get(name)]:
            return ready
    store.end_search(best.spec if (best := read_found(store.objects, BEST)) else spec)
    return []


def run_search(store: FitStore, name: str, report: Callable[[Progress], None], stop: threading.Event) -> bool:
    """False if `stop` was set first. The task then begins again, while those that had ended are kept."""
    # Imported here, so that a process that only schedules or reads starts sooner.
    from trslds.running.stages import carry_out

    done = 0

    def tick(sweeps: int) -> None:
        nonlocal done
        report(Progress(done := done + sweeps, 0))
        if stop.is_set():
            raise Interrupted

    if name not in found_names(store.objects):
        try:
            with one_blas_thread():
                write_found(store.objects, name, carry_out(store, name, tick))
        except Interrupted:
            return False
    return True
