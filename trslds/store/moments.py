"""Running summaries of the states."""

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import kernel


@kernel
def add_to_moments(count: int, x: Floats, mean: Floats, variance: Floats) -> None:
    """Welford's update for the count-th draw, on the very numbers that are stored, so that resuming changes no bit."""
    weight, kept = 1 / count, (count - 1) / count
    for at in range(len(mean)):
        shift = (x[at] - mean[at]) * weight
        mean[at] += shift
        variance[at] = variance[at] * kept + shift * shift * (count - 1)


@kernel
def add_to_counts(z: Ints, counts: NDArray[np.int32]) -> None:
    for step in range(len(counts)):
        if not 0 <= z[step] < counts.shape[1]:
            raise IndexError("a draw names a leaf that the tree lacks")
        counts[step, z[step]] += 1
