"""Running summaries of the states."""

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import kernel, primitive

_keep_rolled = primitive("keep_rolled")


@kernel
def add_to_moments(count: int, x: Floats, mean: Floats, variance: Floats) -> None:
    """Welford's update for the count-th draw, on the very numbers that are stored, so that resuming changes no bit.

    `x` is (latent, step), as a chain holds it, and the others are (step, latent)."""
    weight, kept = 1 / count, (count - 1) / count
    for step in range(len(mean)):
        for axis in range(len(x)):
            _keep_rolled()
            shift = (x[axis, step] - mean[step, axis]) * weight
            mean[step, axis] += shift
            variance[step, axis] = variance[step, axis] * kept + shift * shift * (count - 1)


@kernel
def add_to_counts(z: Ints, counts: NDArray[np.int32]) -> None:
    for step in range(len(counts)):
        if not 0 <= z[step] < counts.shape[1]:
            raise IndexError("a draw names a leaf that the tree lacks")
        counts[step, z[step]] += 1
