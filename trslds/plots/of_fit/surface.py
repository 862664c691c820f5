"""The model's flow and partition on a surface in the latent space that a flat figure can show."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter

from trslds.arrays import Bools, Floats
from trslds.posterior.estimates import choose_whole, point, point_parameters
from trslds.posterior.inputs import mean_input
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary
from trslds.posterior.queries.vector_field import mixed_flow, node_probability

_GRID = 160
# In grid cells. Each width takes over where the narrower ones run out of states.
_WIDTHS = ((6, 1.0), (16, 0.1), (48, 0.01))
_NEAR = 6  # grid cells from a fitted state


class Field(NamedTuple):
    """One depth's view."""

    nodes: list[int]
    probability: Floats  # (grid_y, grid_x, node)
    flow: Floats  # (grid_y, grid_x, latent)


class Surface:
    """A grid over two latent axes.

    A flat slice of a larger space may miss the states altogether, and show a flow that they never meet. So unless
    `through` asks for a slice, the other axes and the leaves' probabilities take their means over the fitted states
    near each point.
    """

    def __init__(self, fit: Posterior, plane: list[int] | None, through: list[float] | None, mode: int | None) -> None:
        corners = fit.vector_field(0, grid=2, plane=plane, through=through, mode=mode)
        self._snapshot = snapshot = fit.snapshot()
        chains = choose_whole(snapshot, mode).chains
        self.plane: list[int] = corners.attrs["plane"]
        across, up = corners["grid_x"].values, corners["grid_y"].values
        self.grid_x: Floats = np.linspace(across[0], across[1], _GRID)
        self.grid_y: Floats = np.linspace(up[0], up[1], _GRID) if len(self.plane) > 1 else np.zeros(1)
        self.curved = through is None and fit.spec.latent_dim > 2
        x = np.tile(corners["x"].values[0, 0], (len(self.grid_y), _GRID, 1))
        # (grid_y, grid_x): away from the states, there is nothing to say where the hidden axes lie.
        self.known: Bools = np.ones(x.shape[:2], bool)
        if self.curved:
            _, states, _, leaves = state_summary(snapshot, chains, probe_steps(snapshot))
            x, self._leaves = self._local_means(states, states), self._local_means(states, leaves)
            self.known = binary_dilation(self._cells(states, np.ones(len(states))) > 0, iterations=_NEAR)
        x[..., self.plane] = np.stack(np.meshgrid(self.grid_x, self.grid_y), -1)[..., : len(self.plane)]
        self.x = x  # (grid_y, grid_x, latent)
        self._parameters = point_parameters(snapshot, chains, "mean")
        self._occupancy = point(snapshot, chains, "mean", "occupancy")

    def field(self, depth: int) -> Field:
        snapshot, p, x = self._snapshot, self._parameters, self.x.reshape(-1, self.x.shape[-1])
        nodes, u = snapshot.tree.nodes_at(depth), mean_input(snapshot)
        if self.curved:
            probability = self._leaves.reshape(len(x), -1) @ snapshot.tree.membership[nodes].T
        else:
            probability = node_probability(snapshot, p, self._occupancy, x, u)[:, nodes]
        flow = mixed_flow(p, nodes, probability, x, u)
        return Field(nodes, probability.reshape(*self.x.shape[:2], -1), flow.reshape(self.x.shape))

    def _cells(self, states: Floats, weights: Floats) -> Floats:
        across, up = states[:, self.plane].T
        limits = [self.grid_y[[0, -1]], self.grid_x[[0, -1]]]
        return np.asarray(np.histogram2d(up, across, _GRID, limits, weights=weights)[0])

    def _local_means(self, states: Floats, values: Floats) -> Floats:
        def near(weights: Floats) -> Floats:
            cells = self._cells(states, weights)
            return np.asarray(sum(share * gaussian_filter(cells, width, mode="constant") for width, share in _WIDTHS))

        return np.stack([near(column) for column in values.T], -1) / near(np.ones(len(states)))[..., None]
