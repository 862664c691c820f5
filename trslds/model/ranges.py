"""What the dynamics do away from the data.

Linear dynamics are known only over the range of the fitted states. The model knows nothing of where a state goes that
would leave that range, so its next state is drawn afresh, from the distribution of all the fitted ones.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats


class Ranges(NamedTuple):
    """Of one chain, or with a leading axis for draws."""

    directions: Floats  # (direction, latent), scaled so that the range runs from -1 to 1 along each
    centre: Floats  # (direction,)
    growth: Floats  # (): the factor by which the range widens at each step, if the fitted trials were still growing
    # The states' distribution, as a mixture with a Gaussian for each leaf.
    shares: Floats  # (leaf,)
    means: Floats  # (leaf, latent)
    roots: Floats  # (leaf, latent, latent): of the covariances

    def outside(self, x: Floats) -> Bools:
        """For one chain and (..., latent) states."""
        return np.asarray(np.abs(x @ self.directions.T - self.centre).max(-1) > 1)
