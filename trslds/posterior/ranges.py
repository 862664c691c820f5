"""The range of each chain's leaves, from the fitted states that they carried."""

import os
from collections.abc import Iterable

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.ranges import Ranges
from trslds.posterior.probe import probe_steps
from trslds.posterior.snapshot import Snapshot, remembered_of_whole
from trslds.trials import times_in_trials

# A box takes in each state give or take so many standard deviations, and is then widened by this factor.
_DOUBT, _MARGIN = 2.0, float(os.environ.get("MAR", 1.25))
# Growth is judged over so many equal parts of the trials' second halves, and is allowed at this multiple of its rate.
_PAD = 0.0
_PARTS, _HASTE = 5, 1.5


def ranges_of(snapshot: Snapshot, chains: Iterable[int]) -> Ranges:
    """With a leading axis for these chains, of which any may stand several times."""
    return Ranges(*map(np.array, zip(*(own_ranges(snapshot, int(chain)) for chain in chains), strict=True)))


@remembered_of_whole
def own_ranges(snapshot: Snapshot, chain: int) -> Ranges:
    steps, data = probe_steps(snapshot), snapshot.data
    _, x, variance, probability = snapshot.store.summary(chain, steps)
    z, trial = probability.argmax(1), np.searchsorted(data.offsets, steps, "right") - 1
    follows = (np.diff(steps) == 1) & (np.diff(trial) == 0)
    boxes = []
    for leaf in range(probability.shape[1]):
        # The states that it led to, and those that it led from.
        own = (z == leaf) | np.append((z[1:] == leaf) & follows, False)
        own |= own.sum() <= 2 * x.shape[1]  # too few to span the space
        boxes.append(_box(x[own], variance[own]))
    axes, centre, half_width = map(np.array, zip(*boxes, strict=True))
    return Ranges(
        axes, centre, half_width, np.array(_growth(x, times_in_trials(data.lengths)[steps], data.lengths[trial]))
    )


def _box(x: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    centred = x - x.mean(0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    along, doubt = x @ axes.T, _DOUBT * np.sqrt(variance @ axes.T**2)
    low, high = (along - doubt).min(0), (along + doubt).max(0)
    return axes, (low + high) / 2, _MARGIN * (high - low) / 2 + _PAD


def _growth(x: Floats, time: Ints, lengths: Ints) -> float:
    """The factor a step, where the trials went ever farther out to their ends and were not slowing; otherwise 1."""
    radius, part = np.linalg.norm(x - x.mean(0), axis=1), 2 * _PARTS * time // lengths - _PARTS
    farthest = np.array([radius[part == each].max(initial=0) for each in range(_PARTS)])
    gains = np.diff(farthest)
    if farthest[0] == 0 or gains.min() <= 0 or gains[-1] < gains.mean() / 2 or farthest[-1] < 0.9 * radius.max():
        return 1.0
    return float((farthest[-1] / farthest[-2]) ** (_HASTE * 2 * _PARTS / lengths.mean()))
