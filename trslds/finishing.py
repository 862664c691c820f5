"""Taking a stored fit to its end, in this process."""

from trslds.posterior.diagnostics.target import next_wanted
from trslds.running import available_cores
from trslds.running.local import Report, run_chains
from trslds.store import FitStore


def run_fit(store: FitStore, *, threads: int | None = None, report: Report | None = None) -> None:
    """Run the chains on `threads` cores, or all of them, and again for as long as `target_ess` asks for more."""
    while True:
        run_chains(store, threads or available_cores(), report or (lambda _done, _wanted: None))
        if (wanted := next_wanted(store)) == store.wanted:
            return
        store.want(wanted)
