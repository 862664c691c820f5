"""Running chains into a store. The library and the workers share this loop, so one seed gives one set of draws."""

from trslds.running.chain import Progress, memory_needed, run_chain
from trslds.running.local import available_cores, run_fit
from trslds.running.target import next_wanted

__all__ = ["Progress", "available_cores", "memory_needed", "next_wanted", "run_chain", "run_fit"]
