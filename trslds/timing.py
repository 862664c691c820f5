"""How trials lie in time: side by side about a zero of their own, or one after another in a session."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints

# Trials that begin more than this many lengths apart are not on one clock.
_FURTHEST = 4


def overlap(starts: Floats, lengths: Ints, step: float) -> bool:
    """Whether most trials have some moment in common, as they do if each counts from an event of its own."""
    begins, ends = np.sort(starts), np.sort(starts + (lengths - 0.5) * step)
    running = np.arange(1, len(begins) + 1) - np.searchsorted(ends, begins)
    return bool(running.max() > len(starts) / 2)


class Lineup(NamedTuple):
    """Trials on one grid of time."""

    shifts: Ints  # (trial,): the step of the grid at which each begins
    origin: float  # the time of the grid's first step


def lined_up(origins: Floats, lengths: Ints, bin_width: float | None) -> Lineup:
    """By their times, to the nearest step. Trials that share no moment line up by their starts, and count from 0."""
    step = bin_width or 1
    late = (origins - origins.min()) / step
    if not overlap(origins, lengths, step) or late.max() > _FURTHEST * lengths.max():
        return Lineup(np.zeros(len(origins), np.int64), 0.0)
    # Events fall between samples, so trials that were cut alike begin up to a step apart.
    shifts = np.rint(late * (late.max() > 1 - 1e-6)).astype(np.int64)
    return Lineup(shifts, round(float(np.median(origins - shifts * step)), 9))
