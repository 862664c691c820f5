"""The model's flow and partition on a surface in the latent space that a flat figure can show."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter, zoom

from trslds.arrays import Bools, Floats
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.flow import flow_of_nodes, pooled_flow
from trslds.posterior.inputs import mean_input
from trslds.posterior.posterior import Posterior
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.states import state_summary

_GRID, _STRIDE = 161, 8
# In grid cells. Each width takes over where the narrower ones run out of states.
_WIDTHS = ((6, 1.0), (16, 0.1), (48, 0.01))
_NEAR = 6  # grid cells from a fitted state


class Field(NamedTuple):
    """One depth's view."""

    nodes: list[int]
    probability: Floats  # (grid_y, grid_x, node)
    flow: Floats  # (grid_y, grid_x, latent)
    below: Floats  # (grid_y, grid_x, latent): from the flow down to the lower end of its 90% interval
    above: Floats  # and up to the upper end
    escaped: Floats  # (grid_y, grid_x, 1): the probability of leaving the range of the fitted states


class Surface:
    """A grid over two latent axes.

    A flat slice of a larger space may miss the states altogether, and show a flow that they never meet. So unless
    `through` asks for a slice, the other axes and the leaves' probabilities take their means over the fitted states
    near each point.
    """

    def __init__(self, fit: Posterior, plane: list[int] | None, through: list[float] | None) -> None:
        corners = fit.vector_field(0, grid=2, plane=plane, through=through)
        self._fit = fit
        self._snapshot = snapshot = fit.snapshot()
        self._pool = pool = pool_of(snapshot)
        self.plane: list[int] = corners.attrs["plane"]
        across, up = corners["grid_x"].values, corners["grid_y"].values
        self.grid_x: Floats = np.linspace(across[0], across[1], _GRID)
        self.grid_y: Floats = np.linspace(up[0], up[1], _GRID) if len(self.plane) > 1 else np.zeros(1)
        self.curved = through is None and fit.spec.latent_dim > 2
        x = np.tile(corners["x"].values[0, 0], (len(self.grid_y), _GRID, 1))
        # (grid_y, grid_x): away from the states, there is nothing to say where the hidden axes lie.
        self.known: Bools = np.ones(x.shape[:2], bool)
        if self.curved:
            _, states, _, leaves = state_summary(snapshot, pool, probe_steps(snapshot))
            x, leaves = self._local_means(states, states), self._local_means(states, leaves)
            self.known = binary_dilation(self._cells(states, np.ones(len(states))) > 0, iterations=_NEAR)
        x[..., self.plane] = np.stack(np.meshgrid(self.grid_x, self.grid_y), -1)[..., : len(self.plane)]
        self.x = x  # (grid_y, grid_x, latent)
        self._points, self._u = x.reshape(-1, x.shape[-1]), mean_input(snapshot)
        self._flow: Floats | None = None
        if self.curved:
            self._probability = leaves.reshape(len(self._points), -1) @ pool.tree.membership.T
        else:
            self._flow, self._probability, _ = pooled_flow(snapshot, pool, "mean", self._points, self._u)

    def field(self, depth: int) -> Field:
        nodes, flow = self._pool.tree.nodes_at(depth), self._flow
        probability = self._probability[:, nodes]
        if flow is None or depth < self._pool.tree.height:
            flow = flow_of_nodes(self._snapshot, self._pool, "mean", tuple(nodes), probability, self._points, self._u)
        return Field(nodes, probability.reshape(*self.x.shape[:2], -1), flow.reshape(self.x.shape), *self._reach(depth))

    def _reach(self, depth: int) -> list[Floats]:
        """From a coarser grid, since an interval takes many draws."""
        coarse = self.x[::_STRIDE, ::_STRIDE] if len(self.plane) > 1 else self.x
        answer = self._fit.vector_field(depth, at=coarse.reshape(-1, coarse.shape[-1]))
        sides = answer["flow"] - answer["flow_lower"], answer["flow_upper"] - answer["flow"], answer["escaped"]
        finer = np.divide(self.x.shape, coarse.shape)
        return [zoom(side.values.reshape(*coarse.shape[:2], -1), finer, order=1) for side in sides]

    def _cells(self, states: Floats, weights: Floats) -> Floats:
        across, up = states[:, self.plane].T
        limits = [self.grid_y[[0, -1]], self.grid_x[[0, -1]]]
        return np.asarray(np.histogram2d(up, across, _GRID, limits, weights=weights)[0])

    def _local_means(self, states: Floats, values: Floats) -> Floats:
        def near(weights: Floats) -> Floats:
            cells = self._cells(states, weights)
            return np.asarray(sum(share * gaussian_filter(cells, width, mode="constant") for width, share in _WIDTHS))

        return np.stack([near(column) for column in values.T], -1) / near(np.ones(len(states)))[..., None]
