"""What a baseline may know at a step: the values of its trial up to there."""

from functools import cached_property

import numpy as np

from trslds.arrays import Floats, Ints


class Past:
    """Values about their channels' means, so that zero stands for what is unknown."""

    def __init__(self, values: Floats, lengths: Ints) -> None:
        self.values = values  # (step, channel); NaN is missing
        self.steps = np.arange(len(values))
        self.first = (np.cumsum(lengths) - lengths).repeat(lengths)  # (step,): the first step of its trial
        self.last = self.first + lengths.repeat(lengths) - 1
        self.known = self.steps - self.first + 1  # the steps of its trial so far

    @cached_property
    def latest(self) -> Floats:
        """(step, channel): the last value that is present."""
        if not np.isnan(self.values).any():
            return self.values
        at = np.maximum.accumulate(np.where(np.isnan(self.values), -1, self.steps[:, None]))
        return np.where(at >= self.first[:, None], np.take_along_axis(self.values, at, 0), 0.0)

    def lagged(self, steps: Ints, order: int) -> Floats:
        """(step, lag, channel). A trial's first value stands in for those before it."""
        return np.asarray(self.latest[np.maximum(steps[:, None] - np.arange(order), self.first[steps, None])])

    def smoothed(self, steps: Ints, time_constant: int) -> Floats:
        """(step, 1, channel): the mean under weights that fall exponentially into the past."""
        from scipy.signal import lfilter

        kept, first = np.exp(-1 / time_constant), self.first[steps]
        running = lfilter([1 - kept], [1, -kept], np.nan_to_num(self.values), axis=0)
        from_earlier_trials = running[first - 1] * np.where(first > 0, kept ** (steps - first + 1), 0)[:, None]
        return np.asarray(running[steps] - from_earlier_trials)[:, None]
