"""What the dynamics do away from the data.

A leaf's linear system is known only over the states that it carried. Its range is a box about those, along their
principal axes. A state outside that box moves as the nearest state inside it does, so no path can run away.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats


class Ranges(NamedTuple):
    """Each array may have further leading axes, for draws."""

    axes: Floats  # (leaf, axis, latent), orthonormal
    centre: Floats  # (leaf, axis)
    half_width: Floats  # (leaf, axis)
    growth: float = 1.0  # the factor by which the boxes widen at each step, where the fitted trials were still growing

    @classmethod
    def unbounded(cls, draws: int, leaves: int, latent: int) -> "Ranges":
        shape = draws, leaves, latent
        return cls(np.tile(np.eye(latent), (draws, leaves, 1, 1)), np.zeros(shape), np.full(shape, np.inf))

    def of_draws(self, which: object) -> "Ranges":
        return Ranges(*(array[which] for array in self[:3]), self.growth)  # type: ignore[index, call-arg]

    def nearest(self, leaf: int, x: Floats) -> tuple[Floats, Bools]:
        """For one draw and (..., latent) states: the nearest in the leaf's range, and whether that is another."""
        along = x @ self.axes[leaf].T - self.centre[leaf]
        excess = along - along.clip(-self.half_width[leaf], self.half_width[leaf])
        return x - excess @ self.axes[leaf], excess.any(-1)
