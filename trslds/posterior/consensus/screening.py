"""The one rule by which a chain is left out of the pool: it fits the data far worse than the others do."""

import numpy as np

from trslds.arrays import Floats
from trslds.posterior.snapshot import Snapshot, remembered_of_whole

# Hampel's rule for outliers: so many robust standard deviations below the median.
_FAR, _MAD_TO_SD = 3.0, 1.4826
# With fewer chains, their spread is unknown.
_FEWEST_CHAINS = 4
# Poor chains can be too many to be outliers. So many nats a value behind the upper quartile is too far in any case.
_MOST_LOSS = 0.1
# Among fewer chains, a gap as wide as their range often comes by chance.
_FEWEST_ABOVE_GAP = 6


@remembered_of_whole
def log_likelihoods(snapshot: Snapshot) -> tuple[Floats, Floats]:
    """(chain,) means and standard deviations over the draws. NaN without draws, and in stores that kept none."""
    mean, spread = np.full((2, len(snapshot.counts)), np.nan)
    for chain in snapshot.drawn if "log_likelihood" in snapshot.store.layout.variables else ():
        values = snapshot.read(["log_likelihood"], chain)["log_likelihood"]
        if len(values := values[~np.isnan(values)]):
            mean[chain], spread[chain] = values.mean(), values.std()
    return mean, spread


def _above_gap(scores: Floats, narrowest: float) -> float:
    """The last score before a gap wider than the range on either side of it, if half or more lie above.

    Where nearly half fail, the median absolute deviation grows to the range of the rest, and lets them pass."""
    ordered = -np.sort(-scores)
    wide = -np.diff(ordered) > np.maximum(ordered[0] - ordered[:-1], ordered[1:] - ordered[-1]).clip(narrowest)
    enough = np.arange(1, len(scores)) >= max(len(scores) / 2, _FEWEST_ABOVE_GAP)
    return float(ordered[:-1].max(where=wide & enough, initial=-np.inf))


def worth_pooling(snapshot: Snapshot) -> tuple[int, ...]:
    mean, spread = log_likelihoods(snapshot)
    known, data = ~np.isnan(mean), snapshot.whole.data
    if not known.any():
        return snapshot.drawn
    values = data.n_steps * (data.n_channels if data.recordings is None else data.recordings.widest)
    least = np.quantile(mean[known], 0.75, method="higher") - _MOST_LOSS * values
    if known.sum() >= _FEWEST_CHAINS:
        # Every other chain has the same kind of start, so exactly half may fail. High and low medians bear that.
        middle = np.quantile(mean[known], 0.5, method="higher")
        deviation = np.quantile(np.abs(mean[known] - middle), 0.5, method="lower")
        # Chains that have mixed lie closer together than the draws of any one do, and none of them is an outlier.
        scale = max(_MAD_TO_SD * deviation, np.median(spread[known]))
        least = max(least, middle - _FAR * scale, _above_gap(mean[known], _FAR * np.median(spread[known])))
    return tuple(chain for chain in snapshot.drawn if not mean[chain] < least)
