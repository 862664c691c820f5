"""Running chains into a store. The library and the workers share this loop, so one seed gives one set of draws."""

from trslds.running.local import available_cores
from trslds.running.loop import Progress, memory_needed, run_chain

__all__ = ["Progress", "available_cores", "memory_needed", "run_chain"]
