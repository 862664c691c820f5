"""What the dynamics do away from the data.

A leaf's linear system is known only over the states that it carried. Its range is a box about those, along their
principal axes. Outside, a state changes as the nearest state inside does, and is drawn back towards it.
"""

import os
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats

# The share of its distance from the range that a state loses in a step.
RETURN = float(os.environ.get("RET", 0.5))


class Ranges(NamedTuple):
    """Of one chain's leaves, or with a leading axis for draws."""

    axes: Floats  # (leaf, axis, latent), orthonormal
    centre: Floats  # (leaf, axis)
    half_width: Floats  # (leaf, axis)
    growth: Floats  # (): the factor by which the boxes widen at each step, if the fitted trials were still growing

    def excess(self, leaf: int, x: Floats) -> Floats:
        """For one chain: (..., latent) states less the nearest ones in the leaf's range."""
        along = x @ self.axes[leaf].T - self.centre[leaf]
        return np.asarray((along - along.clip(-self.half_width[leaf], self.half_width[leaf])) @ self.axes[leaf])
