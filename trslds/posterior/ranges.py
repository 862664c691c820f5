"""The range and the distribution of each chain's fitted states."""

from collections.abc import Iterable

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.ranges import Ranges
from trslds.posterior.estimates import own_parameters
from trslds.posterior.probe import probe_steps
from trslds.posterior.snapshot import Snapshot, remembered_of_whole
from trslds.trials import times_in_trials

# The range takes in each state give or take so many standard deviations, and is then widened by this factor.
_DOUBT, _MARGIN = 2.0, 1.2
# One leaf is one linear system, which all the states bear on and which is meant to hold beyond them.
_LINEAR_MARGIN = 3.0
# It is bounded along the latent axes, and along the loadings of so many channels.
_CHANNELS = 16
# Growth is judged over so many equal parts of the trials' second halves, and is allowed at this multiple of its rate.
_PARTS, _HASTE = 5, 1.5


def ranges_of(snapshot: Snapshot, chains: Iterable[int]) -> Ranges:
    """With a leading axis for these chains, of which any may stand several times."""
    return Ranges(*map(np.array, zip(*(own_ranges(snapshot, int(chain)) for chain in chains), strict=True)))


@remembered_of_whole
def own_ranges(snapshot: Snapshot, chain: int) -> Ranges:
    steps, data = probe_steps(snapshot), snapshot.data
    _, x, variance, probability = snapshot.store.summary(chain, steps)
    C, latent = own_parameters(snapshot, chain).C, x.shape[1]
    directions = np.vstack([np.eye(latent), C[:: -(-len(C) // _CHANNELS)]])
    along, doubt = x @ directions.T, _DOUBT * np.sqrt(variance @ directions.T**2)
    low, high = (along - doubt).min(0), (along + doubt).max(0)
    # A direction in which the states do not vary bounds nothing.
    scale = 2 / ((_MARGIN if snapshot.spec.leaves > 1 else _LINEAR_MARGIN) * np.where(high > low, high - low, np.inf))
    # A leaf that holds no step takes the moments of all.
    weights = probability + 1e-9 / len(x)
    means = weights.T @ x / weights.sum(0)[:, None]
    covariances = [
        ((x - mean).T * own @ (x - mean) + np.diag(own @ variance)) / own.sum()
        for mean, own in zip(means, weights.T, strict=True)
    ]
    sizes, axes = np.linalg.eigh(covariances)
    lengths = data.lengths[np.searchsorted(data.offsets, steps, "right") - 1]
    growth = np.array(_growth(x, times_in_trials(data.lengths)[steps], lengths))
    mixture = probability.mean(0), means, axes * np.sqrt(np.abs(sizes))[:, None]
    return Ranges(directions * scale[:, None], scale * (low + high) / 2, growth, *mixture)


def _growth(x: Floats, time: Ints, lengths: Ints) -> float:
    """The factor a step, where the trials went ever farther out to their ends and were not slowing; otherwise 1."""
    radius, part = np.linalg.norm(x - x.mean(0), axis=1), 2 * _PARTS * time // lengths - _PARTS
    farthest = np.array([radius[part == each].max(initial=0) for each in range(_PARTS)])
    gains = np.diff(farthest)
    if farthest[0] == 0 or gains.min() <= 0 or gains[-1] < gains.mean() / 2 or farthest[-1] < 0.9 * radius.max():
        return 1.0
    return float((farthest[-1] / farthest[-2]) ** (_HASTE * 2 * _PARTS / lengths.mean()))
