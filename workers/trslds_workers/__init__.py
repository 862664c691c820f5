"""Ray: the runtime, the chain actor and the scheduling of chains."""

from trslds_workers.records import ChainStatus, FitStatus, JobStatus, Load, Plan, State
from trslds_workers.scheduler import Scheduler
from trslds_workers.sweeps import read_ranking

__all__ = ["ChainStatus", "FitStatus", "JobStatus", "Load", "Plan", "Scheduler", "State", "read_ranking"]
