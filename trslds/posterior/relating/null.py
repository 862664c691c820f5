"""Pairings of nodes and annotation under which the two are unrelated, but each is as slow as it was.

Shuffling single steps would call almost any two slow things related.
"""

from collections.abc import Iterator

import numpy as np

from trslds.arrays import Ints

_FEWEST_SWAPPED = 8


def can_swap(lengths: Ints) -> bool:
    """Whether there are enough trials, alike enough in length, for each to stand in for another."""
    return len(lengths) >= _FEWEST_SWAPPED and bool(lengths.max() <= 3 * np.median(lengths))


def shifted(rng: np.random.Generator, starts: Ints, lengths: Ints, trial: Ints, time: Ints) -> Iterator[Ints]:
    """The step to pair each of some steps with, when each trial is shifted in a circle by its own amount."""
    first, own = starts[trial], lengths[trial]
    while True:
        yield first + (time + rng.integers(lengths)[trial]) % own


def swapped(rng: np.random.Generator, starts: Ints, lengths: Ints, trial: Ints, time: Ints) -> Iterator[Ints]:
    """Likewise when trials are swapped, which keeps all that goes by the time in a trial. A last step is held."""
    while True:
        other = rng.permutation(len(lengths))[trial]
        yield starts[other] + np.minimum(time, lengths[other] - 1)
