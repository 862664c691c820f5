"""The tasks of a fit, and their order. A task may run anywhere, and running one twice does no harm."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trslds.posterior.diagnostics.target import next_wanted
from trslds.running import Progress, run_chain, run_search
from trslds.running.loop import COMMIT_SECONDS
from trslds.spec import Settled
from trslds.store import FitStore, load_trials

if TYPE_CHECKING:
    from trslds.selection.options import SweepOptions

Watch = Callable[[Progress], None]


@dataclass(frozen=True)
class Search:
    """Find the options that all chains are to share. The result is False if it was stopped before."""

    def run(self, store: FitStore, watch: Watch, stop: threading.Event, threads: int) -> Settled | bool:
        return run_search(store, watch, stop, threads) or False


@dataclass(frozen=True)
class Sample:
    """Run one chain to its end. The result is False if it was stopped before."""

    index: int
    commit_seconds: float

    def run(self, store: FitStore, watch: Watch, stop: threading.Event, threads: int) -> bool:
        return run_chain(
            store, self.index, threads=threads, report=watch, stop=stop, commit_seconds=self.commit_seconds
        )


@dataclass(frozen=True)
class Assess:
    """Find how many draws and chains the targets ask for next. The result is None if they ask for no more."""

    def run(self, store: FitStore, *_: object) -> tuple[int, int] | None:
        return None if (wanted := next_wanted(store)) == (store.wanted, store.chains) else wanted


@dataclass(frozen=True)
class Score:
    """Score a sweep's finished fit on the data that its fold held out."""

    data: str  # where all of them are stored
    sweep: "SweepOptions"
    fold: int

    def run(self, store: FitStore, *_: object) -> dict[str, Any]:
        from trslds.selection.records import score_fit
        from trslds.selection.splitting import splits

        return score_fit(store, splits(load_trials(self.data), self.sweep, store.spec.seed)[self.fold], self.sweep)


Task = Search | Sample | Assess | Score


def next_tasks(store: FitStore, results: Sequence[Any], commit_seconds: float | None = None) -> Sequence[Task]:
    """Those that can now run side by side, given the `results` of the last ones. None are left once the fit has ended.

    The store's options change here and in no task, so that no lost worker can come back to change them again.
    """
    match results:
        case [None]:
            return []
        case [Settled() as found]:
            store.end_search(found)
        case [(draws, chains)]:
            store.want(draws, chains)
    if store.searching:
        return [Search()]
    spec, usual = store.spec, max(store.objects.commit_seconds, COMMIT_SECONDS)
    seconds = usual if commit_seconds is None else commit_seconds
    chains = [Sample(at, seconds) for at, done in enumerate(store.iterations()) if done < spec.warmup + store.wanted]
    return chains or [Assess()] * (store.wanted < spec.draw_cap or store.chains < spec.chain_cap)
