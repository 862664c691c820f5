"""Running chains into a store. The library and the workers share this loop, so one seed gives one set of draws."""

from trslds.running.loop import Progress, memory_needed, run_chain, run_search, search_sweeps
from trslds.running.machine import available_cores
from trslds.running.opening import store_for

__all__ = ["Progress", "available_cores", "memory_needed", "run_chain", "run_search", "search_sweeps", "store_for"]
