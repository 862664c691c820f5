"""Changes of latent coordinates, and the frame that all chains share.

The likelihood is the same in any affine frame, so a chain roams among them. Each kept draw is mapped to the one in
which x is white and lies closest to the data's principal components.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.model.state import State
from trslds.numerics.factors import identity
from trslds.numerics.lapack import eigen, inverse, nearest_rotation
from trslds.numerics.thin import products


class Frame(NamedTuple):
    """new x = matrix @ old x + offset"""

    matrix: Floats
    offset: Floats

    def regressor_map(self, count: int, constant: int) -> Floats:
        """Takes new regressors to old ones. `constant` is the place of the 1 among them."""
        latent, undo, back = len(self.matrix), inverse(self.matrix), identity(count).copy()
        back[:latent, :latent], back[:latent, constant] = undo, -undo @ self.offset
        return back

    def move_parameters(self, state: State) -> State:
        width = state.loadings.shape[1]
        back = self.regressor_map(state.gates.shape[1], width - 1)
        return state._replace(
            dynamics=self.matrix @ state.dynamics @ back[:width, :width],
            Q=self.matrix @ state.Q @ self.matrix.T,
            gates=state.gates @ back,
            loadings=state.loadings @ back[:width, :width],
        )

    def move_centre(self, state: State) -> State:
        """Take the centre of Q's prior along, which is for a learnt one only."""
        centre = self.matrix @ state.scales.noise_centre @ self.matrix.T
        return state._replace(scales=state.scales._replace(noise_centre=centre))

    def move(self, state: State) -> State:
        x = self.matrix @ state.x
        x += self.offset[:, None]
        return self.move_parameters(state)._replace(x=x)


def shared_frame(x: Floats, components: Floats) -> Frame:
    """`components` is (latent, step), centred, and scaled so that the leading ones weigh most."""
    mean = x.sum(1) / x.shape[1]
    centred = x - mean[:, None]
    variances, axes = eigen(products(centred, centred) / x.shape[1])
    # With no more steps than latent dimensions, x has no spread in some directions; those are left unscaled.
    whitener = (axes / np.sqrt(np.where(variances > 1e-12 * variances[-1], variances, 1.0))).T
    matrix = nearest_rotation(products(components, centred) @ whitener.T) @ whitener
    return Frame(matrix, -matrix @ mean)
