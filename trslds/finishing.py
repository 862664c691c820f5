"""Taking a stored fit to its end, in this process."""

from trslds.posterior.diagnostics.target import next_wanted
from trslds.running import available_cores
from trslds.running.local import Report, run_chains, run_searches
from trslds.store import FitStore


def run_fit(store: FitStore, *, threads: int | None = None, report: Report | None = None) -> None:
    """Run the search and then the chains, for as long as `target_ess` asks, on `threads` cores or all of them."""
    cores, report = threads or available_cores(), report or (lambda *_: None)
    run_searches(store, cores, report)
    while True:
        run_chains(store, cores, report)
        if (wanted := next_wanted(store)) == store.wanted:
            return
        store.want(wanted)
