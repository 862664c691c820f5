"""Cutting a recording into runs of whole trials, for the passes over the path."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.numerics.compiled import LANES
from trslds.numerics.threads import spans

PIECE_STEPS, BATCH_STEPS = 6144, 4096
# Passes are batched if this share of the lanes has work, and if their factors come to no more numbers than this.
_LEAST_BUSY, MOST_FACTORS = 0.65, 1 << 24


def group_trials(offsets: Ints) -> list[Ints]:
    """The offsets of runs of about a piece's length each."""
    ends = [stop for _, stop in spans(0, int(offsets[-1]), PIECE_STEPS)]
    cuts = np.unique([0, *np.searchsorted(offsets, ends)])
    return [offsets[first : last + 1] for first, last in pairwise(cuts)]


class Assignment(NamedTuple):
    """A run for each lane."""

    cuts: Ints  # (lane + 1,): where the runs begin. Some may be empty
    steps: Ints  # (turn, lane)

    @classmethod
    def of(cls, cuts: Ints, lags: int) -> "Assignment":
        lengths = np.diff(cuts)
        turns = np.arange(lengths.max() + max(lags, 1))[:, None]
        return cls(cuts, np.where(lengths, cuts[:-1] + turns % lengths.clip(1), cuts[0]))


def assign_trials(offsets: Ints, lags: int, factor: int) -> list[Assignment]:
    """None if lanes would idle, or if their factors, of so many numbers a step, would take much memory."""
    steps = int(offsets[-1])
    pieces = max(min((len(offsets) - 1) // LANES, steps // BATCH_STEPS), 1)
    even = np.linspace(0, steps, pieces * LANES + 1)
    cuts = offsets[np.searchsorted((offsets[:-1] + offsets[1:]) / 2, even)]
    taken = LANES * np.diff(cuts).reshape(pieces, LANES).max(1)
    if steps < _LEAST_BUSY * taken.sum() or taken.max() * factor > MOST_FACTORS:
        return []
    return [Assignment.of(cuts[at : at + LANES + 1], lags) for at in LANES * np.flatnonzero(taken)]
