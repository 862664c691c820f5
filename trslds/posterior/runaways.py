"""Paths that unstable dynamics carry away. One in a thousand is enough to wreck a mean."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats

# A path has escaped once it is this many times as far out as any fitted state.
ESCAPE = 1.5
# It is trimmed from the mean if it is also this many times as far out as the median path. So growth that most
# paths share is kept, and the mean always rests on half the paths or more.
STRAY = 2.0


class Runaways(NamedTuple):
    escaped: Bools  # (path, ...)
    trimmed: Bools  # (path, ...)

    @classmethod
    def among(cls, radius: Floats, reach: float) -> "Runaways":
        """From (path, ...) radii, and the largest radius among the fitted states."""
        escaped = radius > ESCAPE * reach
        return cls(escaped, escaped & (radius > STRAY * np.median(radius, 0)) if escaped.any() else escaped)

    def mean(self, values: Floats) -> Floats:
        """(..., channel): the mean of (path, ..., channel) over the paths that are not trimmed."""
        if not self.trimmed.any():
            return np.asarray(values.mean(0))
        return np.asarray(values.mean(0, where=~self.trimmed[..., None]))


def spectral_radius(A: Floats) -> Floats:
    """(...) from (..., latent, latent). Dynamics are unstable where it passes 1."""
    return np.asarray(np.abs(1 + np.linalg.eigvals(A)).max(-1))
