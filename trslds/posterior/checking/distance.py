"""A Monte Carlo test of one summary.

The real data and the simulated sets are treated alike. So if the model made the data, their distance is as likely to
have any rank among the others', however the summary's entries depend on one another.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.posterior.estimates import median


class Distances(NamedTuple):
    data: float
    simulated: Floats  # (simulation,), rising
    misses: Floats  # shaped as the summary: the data's signed distance in each entry, and 0 where there is none
    r2: float  # the share of the variance among the data's entries that the simulations' median reproduces

    @classmethod
    def of(cls, data: Floats, simulated: Floats) -> "Distances | None":
        """Each set's distance from the mean set, in standard deviations; None if nothing varies.

        It is a mean of fourth powers, in which a brief miss in one channel is not lost among all the other entries."""
        every = np.concatenate([data[None], simulated])
        tested = np.isfinite(data) & (np.fmax.reduce(every) > np.fmin.reduce(every))
        if not tested.any():
            return None
        entries = every[:, tested] - np.nanmean(every[:, tested], 0)
        entries /= np.nanmax(np.abs(entries), 0)
        entries = np.nan_to_num(entries / np.nanstd(entries, 0))
        distances, misses = np.mean((entries**2) ** 2, 1) ** 0.25, np.zeros(data.shape)
        misses[tested] = entries[0]
        real, typical = data[tested], median(simulated[:, tested])
        known = np.isfinite(real - typical)
        spread = np.var(real[known]) if known.any() else 0.0
        r2 = 1 - np.mean((real - typical)[known] ** 2) / spread if spread else np.nan
        return cls(float(distances[0]), np.sort(distances[1:]), misses, float(r2))

    @property
    def p(self) -> float:
        return float((1 + np.sum(self.simulated >= self.data)) / (1 + len(self.simulated)))
