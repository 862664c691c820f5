"""What is compared between the real data and simulated ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.posterior.checking.excerpt import Excerpt
from trslds.posterior.estimates import ratio
from trslds.posterior.snapshot import Snapshot

# The axes of each summary.
AXES = {
    "trial_average": ("label", "time", "channel"),
    "autocorrelation": ("lag", "channel"),
    "correlation": ("channel", "channel_from"),
    "variance": ("channel",),
    "bout_length": ("length",),
}
MOST_CONDITIONS = 16
_FEWEST_TRIALS, _FEWEST_IN_AVERAGE, _MOST_BINS, _FEWEST_VALUES = 8, 4, 40, 4
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])


class Plan(NamedTuple):
    """Where the summaries are taken. An axis is empty where the data are too few for its summary."""

    labels: NDArray[Any]  # (label,)
    times: Ints  # (time,): each bin's first step, once the trials are lined up
    cells: Ints  # (stretch, time): each step's place among labels × times, or -1
    lags: Ints
    lengths: Ints  # of bouts

    @classmethod
    def of(cls, snapshot: Snapshot, excerpt: Excerpt, codes: Ints, labels: NDArray[Any]) -> "Plan":
        """`codes` gives each trial's place among the `labels`, or -1."""
        data, trials, span = snapshot.data, excerpt.trials[:, None], int(np.median(excerpt.exists.sum(1)))
        sizes = np.bincount(codes[np.unique(trials)] + 1, minlength=len(labels) + 1)[1:]
        common = np.sort(np.argsort(-sizes, kind="stable")[:MOST_CONDITIONS])
        common = common[(sizes[common] >= _FEWEST_IN_AVERAGE) & (data.n_trials >= _FEWEST_TRIALS)]
        label = np.where(np.isin(codes, common), np.searchsorted(common, codes), -1)[trials]
        ends = int(np.median(data.lineup.shifts + data.lengths))
        width = -(-ends // _MOST_BINS)
        times, time = np.arange(0, ends, width), excerpt.steps + (data.lineup.shifts - data.offsets[:-1])[trials]
        cells = np.where(excerpt.exists & (label >= 0) & (time < ends), label * len(times) + time // width, -1)
        lengths = 2 ** np.arange(1, span.bit_length() * (snapshot.spec.leaves > 1))
        return cls(labels[common], times, cells, _LAGS[: np.searchsorted(_LAGS, span / 3, "right")], lengths)

    def of_values(self, y: Floats) -> dict[str, Floats]:
        """Of (stretch, time, channel) values, with NaN for a missing one. An entry without enough values is NaN."""
        from scipy.sparse import csr_array

        seen = (~np.isnan(y)).astype(np.float64)
        flat, count = seen.reshape(-1, y.shape[2]), seen.sum((0, 1))
        y = np.where(seen, y, 0)
        mean = _mean(y.sum((0, 1)), count)
        centred = (y - np.nan_to_num(mean)) * seen
        rows = centred.reshape(flat.shape)
        # (channel, channel), over the steps that have both.
        covariance, squares = _mean(np.array([rows.T @ rows, (rows**2).T @ flat]), flat.T @ flat)
        # A constant channel's mean may be off by rounding.
        squares[squares <= 1e-24 * mean[:, None] ** 2] = 0
        variance = squares.diagonal()
        lagged = [
            _mean(*(np.einsum("stc,stc->c", each[:, lag:], each[:, :-lag]) for each in (centred, seen)))
            for lag in self.lags
        ]
        correlation = ratio(covariance, np.sqrt(squares) * np.sqrt(squares.T))
        correlation[np.triu_indices(len(mean))] = np.nan
        steps, shape = np.flatnonzero(self.cells >= 0), (len(self.labels), len(self.times), len(mean))
        adding = csr_array((np.ones(len(steps)), (self.cells.ravel()[steps], steps)), (np.prod(shape[:2]), len(flat)))
        return {
            "trial_average": (_mean(adding @ rows, adding @ flat) + mean).reshape(shape),
            "autocorrelation": ratio(np.reshape(lagged, (-1, len(mean))), variance),
            "correlation": correlation,
            "variance": np.where(variance > 0, variance, np.nan),
        }

    def of_leaves(self, z: Ints) -> Floats:
        """(length,): the share of the time in bouts at least so long, from (stretch, time) leaves with -1 for none."""
        firsts = np.flatnonzero(np.diff(z, prepend=-2))
        spans = np.diff(firsts, append=z.size)[z.ravel()[firsts] >= 0]
        return np.asarray((spans >= self.lengths[:, None]) @ spans / max(spans.sum(), 1))


def _mean(total: Floats, count: Floats) -> Floats:
    return np.asarray(total / np.where(count >= _FEWEST_VALUES, count, np.nan))
