"""Taking a fit or a sweep to its end. `tasks` and `sweeps` decide what is done, both here and for the scheduler."""

from trslds.finishing.local import Cores, run_fit

__all__ = ["Cores", "run_fit"]
