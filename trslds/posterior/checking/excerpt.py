"""The part of the data that is checked. Its size is bounded, so a check takes no longer on a larger recording."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.posterior.snapshot import Snapshot
from trslds.store import DataSet

MOST_CHANNELS = 64
_MOST_VALUES, _MOST_STEPS, _LONGEST_STRETCH = 1 << 19, 1 << 15, 1 << 11


class Excerpt(NamedTuple):
    """Stretches of trials side by side. A short one repeats its last step."""

    trials: Ints  # (stretch,)
    steps: Ints  # (stretch, time), among all the data's
    exists: Bools  # (stretch, time)
    channels: Ints

    @classmethod
    def of(cls, data: DataSet) -> "Excerpt":
        channels = np.linspace(0, data.n_channels - 1, min(data.n_channels, MOST_CHANNELS)).round().astype(np.int64)
        width = int(min(data.lengths.max(), 2 * np.median(data.lengths), _LONGEST_STRETCH))
        counts = -(-data.lengths // width)
        trials = np.arange(data.n_trials).repeat(counts)
        # A long trial is cut into equal parts.
        place, lengths = np.arange(len(trials)) - (counts.cumsum() - counts)[trials], data.lengths[trials]
        starts, stops = (data.offsets[trials] + at * lengths // counts[trials] for at in (place, place + 1))
        width = max(int((stops - starts).max()), 2)
        room = min(_MOST_VALUES // len(channels), _MOST_STEPS) * len(trials) // data.n_steps
        kept = np.sort(np.random.default_rng(0).permutation(len(trials))[: max(room, 1)])
        steps, last = starts[kept, None] + np.arange(width), stops[kept, None] - 1
        return cls(trials[kept], np.minimum(steps, last), steps <= last, channels)

    def values(self, snapshot: Snapshot) -> Floats:
        """(stretch, time, channel), less any drift, and NaN where there is none."""
        trials, steps = snapshot.store.detrended(), self.steps[self.exists]
        values = np.full((*self.steps.shape, len(self.channels)), np.nan)
        if trials.recordings is None:
            values[self.exists] = trials.values[np.ix_(steps, self.channels)]
        else:
            values[self.exists] = trials.recordings.take(steps).table(self.channels)
        return values
