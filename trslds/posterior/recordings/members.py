"""Which trials and channels belong to each recording. A fit of a single recording has one, named 0."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.store import DataSet


class Members(NamedTuple):
    names: tuple[int | str, ...]
    of_trial: Ints
    channels: tuple[Ints, ...]

    @classmethod
    def of(cls, data: DataSet) -> "Members":
        if (stored := data.recordings) is None:
            return cls((0,), np.zeros(data.n_trials, np.int64), (np.arange(data.n_channels),))
        return cls(stored.names, stored.of_step[data.offsets[:-1]], stored.channels)
