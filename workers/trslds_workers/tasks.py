"""The work that actors do. A task names stores and carries no data, and running one twice does no harm."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trslds.errors import InputError
from trslds.numerics.blas import one_blas_thread
from trslds.posterior.diagnostics.target import next_wanted
from trslds.running import Progress, run_chain, run_search
from trslds.spec import Spec
from trslds.store import FitStore, StoreError, load_trials

if TYPE_CHECKING:
    from trslds.selection.options import SweepOptions

Report = Callable[[Progress], None]


@dataclass(frozen=True)
class Search:
    """Find the options that all chains are to share. The result is False if it was stopped before."""

    location: str

    def run(self, report: Report, stop: threading.Event) -> Spec | bool:
        return run_search(_open(self.location), report, stop) or False


@dataclass(frozen=True)
class Sample:
    """Run one chain to its end. The result is False if it was stopped before."""

    location: str
    index: int
    commit_seconds: float

    def run(self, report: Report, stop: threading.Event) -> bool:
        store = _open(self.location)
        return run_chain(store, self.index, report=report, stop=stop, commit_seconds=self.commit_seconds)


@dataclass(frozen=True)
class Assess:
    """Find how many draws and chains the targets ask for next."""

    location: str

    def run(self, report: Report, stop: threading.Event) -> tuple[int, int]:
        return next_wanted(_open(self.location))


@dataclass(frozen=True)
class Score:
    """Score a finished fit on the data that its fold held out."""

    location: str
    dataset: str
    sweep: "SweepOptions"
    fold: int

    def run(self, report: Report, stop: threading.Event) -> dict[str, Any]:
        from trslds.selection.plan import score_fit, splits

        store = _open(self.location)
        split = splits(load_trials(self.dataset), self.sweep, store.spec.seed)[self.fold]
        with one_blas_thread():
            return score_fit(store, split, self.sweep)


Task = Search | Sample | Assess | Score


def _open(location: str) -> FitStore:
    try:
        return FitStore.open(location)
    except (InputError, StoreError) as error:
        raise StoreError(
            f"{error}; every node needs access to the store, as a folder shared at the same path or as s3:// with keys"
        ) from error
