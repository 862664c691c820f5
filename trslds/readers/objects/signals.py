"""Signals that come with their own clock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.assembly.clock import grid_of
from trslds.readers.guards.limits import Budget
from trslds.readers.names import carried_unit
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording


def in_one_unit(trials: Sequence[Any]) -> list[Any]:
    """Trials that carry units of measure, all in that of the first."""
    units = [carried_unit(trial) for trial in trials]
    converted = list(trials)
    for at, trial in ((at, trial) for at, trial in enumerate(trials) if units[at] != units[0]):
        try:
            first = getattr(trials[0], "units", None)
            first = trials[0].unit if first is None else first
            converted[at] = (trial * 1.0).rescale(first) if hasattr(trial, "rescale") else trial.to(first)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"trial {at} is in {units[at] or 'no unit'}, but trial 0 in {units[0] or 'none'}", "y"
            ) from error
    return converted


def steady(trials: list[Array], steps: list[float], starts: list[float], names: list[str] | None) -> Recording:
    """Each (time, channel) trial with its step and its start, in seconds."""
    for at, (trial, step) in enumerate(zip(trials, steps, strict=True)):
        if trial.shape[1] != trials[0].shape[1] or not np.isclose(step, steps[0], 1e-6, 0):
            raise InputError(f"trial {at} differs from trial 0 in its channels or its rate", "y")
    return Recording(trials, names, steps[0], np.array(starts, np.float64), counts=False)


def stamped(
    trials: list[Array], times: list[Floats], names: list[str] | None, options: ReadOptions, budget: Budget
) -> Recording:
    """Each (time, channel) trial with the second of each step."""
    recording = Recording(trials, names)
    if options.time == NONE:
        return recording
    grid = grid_of(times, "s", lambda trial, row: f"step {row} of trial {trial}", options, trials)
    return grid.placed(recording, budget)
