"""Running summaries of the states."""

import numba
import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints


@numba.njit(cache=True, nogil=True)  # type: ignore[untyped-decorator]
def add_to_moments(count: int, x: Floats, mean: Floats, variance: Floats) -> None:
    """Welford's update for the count-th draw, on the very numbers that are stored, so that resuming changes no bit."""
    weight, kept = 1 / count, (count - 1) / count
    for at in range(len(mean)):
        shift = (x[at] - mean[at]) * weight
        mean[at] += shift
        variance[at] = variance[at] * kept + shift * shift * (count - 1)


@numba.njit(cache=True, nogil=True, boundscheck=True)  # type: ignore[untyped-decorator]
def add_to_counts(z: Ints, counts: NDArray[np.int32]) -> None:
    for step in range(len(counts)):
        counts[step, z[step]] += 1
