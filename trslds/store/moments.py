"""Running summaries of the states."""

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints

# Short enough that the temporaries stay in the cache.
_STEPS_AT_ONCE = 1 << 13


def add_states(count: int, x: Floats, z: Ints, mean: Floats, variance: Floats, leaves: NDArray[np.int32]) -> None:
    """Welford's update for the count-th draw, on the very numbers that are stored, so that resuming changes no bit."""
    for at in range(0, len(x), _STEPS_AT_ONCE):
        steps = slice(at, at + _STEPS_AT_ONCE)
        shift = x[steps] - mean[steps]
        shift *= 1 / count
        mean[steps] += shift
        shift *= shift
        shift *= count - 1
        variance[steps] *= (count - 1) / count
        variance[steps] += shift
    leaves.reshape(-1)[np.arange(0, leaves.size, leaves.shape[1]) + z] += 1
