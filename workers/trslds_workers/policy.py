"""How patient the scheduler is."""

import os
from typing import Self

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from trslds.options import Options


class Policy(Options):
    """Each field can be set in the service's environment, as TRSLDS_ and its name in capitals."""

    retries: NonNegativeInt = 6
    """Failures in a row, with no commit in between, that a task or the start of Ray may be tried again after."""
    retry_seconds: NonNegativeFloat = 0.25
    """The wait before the first retry. It doubles with each, up to half a minute."""
    commit_seconds: NonNegativeFloat | None = None
    """The least time between a chain's commits, and so about what a failure costs. Unless given, the store decides."""
    start_seconds: PositiveFloat = 180.0
    """The time that one try at starting or joining Ray may take."""
    outage_seconds: NonNegativeFloat = 300.0
    """Jobs wait at least this long for a cluster's head to come back."""
    silence_seconds: PositiveFloat = 120.0
    """A worker or a head that does not answer for this long is presumed dead."""
    stop_seconds: PositiveFloat = 15.0
    """A cancelled chain that has not reached the end of an iteration by then is killed."""
    turn_seconds: NonNegativeFloat = 10.0
    """A chain runs at least this long before it makes way for a job that has less than its share."""
    idle_seconds: PositiveFloat = 120.0
    """An actor without work is kept this long, and then gives its CPU and memory back."""
    node_memory: PositiveInt | None = None
    """Bytes on the largest node that the autoscaler can add, if that is larger than the nodes seen so far."""

    @classmethod
    def from_environment(cls) -> Self:
        given = {name: os.environ.get(f"TRSLDS_{name.upper()}") for name in cls.model_fields}
        return cls.checked({name: value for name, value in given.items() if value})

    def pause(self, failures: int) -> float:
        return min(self.retry_seconds * 2.0 ** min(failures - 1, 16), 30.0)
