"""Taking a stored fit to its end, in this process."""

from trslds.posterior.diagnostics.target import next_wanted
from trslds.running import available_cores
from trslds.running.local import Report, run_chains, settle_options
from trslds.store import FitStore


def run_fit(store: FitStore, *, threads: int | None = None, report: Report | None = None) -> None:
    """Settle the open options and run the chains until the targets are met, on `threads` cores or all of them."""
    cores, report = threads or available_cores(), report or (lambda *_: None)
    settle_options(store, report)
    while True:
        run_chains(store, cores, report)
        if (wanted := next_wanted(store)) == (store.wanted, store.chains):
            return
        store.want(*wanted)
