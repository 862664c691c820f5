"""Signals that come with their own clock."""

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.clock import grid_of
from trslds.readers.guards.limits import Budget
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording


def steady(trials: list[Array], steps: list[float], starts: list[float], names: list[str] | None) -> Recording:
    """Each (time, channel) trial with its step and its start, in seconds."""
    for at, (trial, step) in enumerate(zip(trials, steps, strict=True)):
        if trial.shape[1] != trials[0].shape[1] or not np.isclose(step, steps[0], 1e-6, 0):
            raise InputError(f"trial {at} differs from trial 0 in its channels or its rate", "y")
    return Recording(trials, names, steps[0], np.array(starts))


def stamped(
    trials: list[Array], times: list[Floats], names: list[str] | None, options: ReadOptions, budget: Budget
) -> Recording:
    """Each (time, channel) trial with the second of each step."""
    recording = Recording(trials, names)
    if options.time == NONE:
        return recording
    return grid_of(times, "s", lambda trial, row: f"step {row} of trial {trial}", options).placed(recording, budget)
