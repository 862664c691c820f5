"""How trials lie in time: side by side about a zero of their own, or one after another in a session."""

import numpy as np

from trslds.arrays import Floats, Ints


def overlap(starts: Floats, lengths: Ints, step: float) -> bool:
    """Whether most trials have some moment in common, as they do if each counts from an event of its own."""
    begins, ends = np.sort(starts), np.sort(starts + (lengths - 0.5) * step)
    running = np.arange(1, len(begins) + 1) - np.searchsorted(ends, begins)
    return bool(running.max() > len(starts) / 2)


def shifts_of(origins: Floats, lengths: Ints, bin_width: float | None) -> Ints:
    """The steps by which each trial begins after the earliest. Trials that share no moment line up by their starts."""
    step = bin_width or 1
    late = (origins - origins.min()) / step if overlap(origins, lengths, step) else np.zeros(len(origins))
    return np.asarray(np.rint(late), np.int64)
