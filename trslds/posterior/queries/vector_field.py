"""The expected step and the partition, on a grid over a plane of the latent space."""

import numpy as np
import xarray as xr

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.model.generative import drift, leaf_probability
from trslds.model.parameters import Parameters
from trslds.posterior.estimates import choose_whole, point, point_parameters
from trslds.posterior.inputs import mean_input
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import VectorFieldQuery
from trslds.posterior.results import dataset, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot

_MARGIN = 0.05


def vector_field(snapshot: Snapshot, query: VectorFieldQuery) -> xr.Dataset:
    """With one latent dimension, the grid is one row."""
    chosen = choose_whole(snapshot, query)
    depth, nodes = nodes_at(snapshot, query.depth)
    p = point_parameters(snapshot, chosen.chains, query.estimate)
    plane = _plane(query.plane, snapshot.spec.latent_dim)
    region = extent(snapshot)
    margin = _MARGIN * (region.high - region.low)
    limits = _given(query.limits, np.c_[region.low - margin, region.high + margin][plane].ravel(), "limits")
    if (limits[::2] >= limits[1::2]).any():
        raise InputError(f"limits gives low then high for each axis, but is {limits.tolist()}", "limits")
    axes = [np.linspace(low, high, query.grid) for low, high in limits.reshape(-1, 2)]
    grid_x, grid_y = axes[0], axes[1] if len(axes) > 1 else np.zeros(1)
    through, u = _given(query.through, region.centre, "through"), _given(query.inputs, mean_input(snapshot), "inputs")
    x = np.tile(through, (len(grid_y) * len(grid_x), 1))
    x[:, plane] = np.stack(np.meshgrid(grid_x, grid_y), -1).reshape(-1, 2)[:, : len(plane)]
    occupancy = point(snapshot, chosen.chains, query.estimate, "occupancy")
    probability = node_probability(snapshot, p, occupancy, x, u)[:, nodes]
    flow = sum(probability[:, [index]] * drift(p, node, x, u[None]) for index, node in enumerate(nodes))
    variables = {
        name: (("grid_y", "grid_x", axis), np.reshape(values, (len(grid_y), len(grid_x), -1)))
        for name, axis, values in (("x", "latent", x), ("flow", "latent", flow), ("probability", "node", probability))
    }
    attrs = provenance(snapshot, chosen) | {"depth": depth, "estimate": query.estimate, "plane": plane}
    return dataset(snapshot, variables, {"grid_x": grid_x, "grid_y": grid_y, "node": nodes}, attrs)


def node_probability(snapshot: Snapshot, p: Parameters, occupancy: Floats, x: Floats, u: Floats) -> Floats:
    """(point, node) at states `x` under one input. Where the previous leaf matters, it is averaged by occupancy."""
    tree = snapshot.tree
    if not snapshot.spec.markov:
        return leaf_probability(tree, p, x, u[None]) @ tree.membership.T
    leaves = sum(
        share * leaf_probability(tree, p, x, u[None], np.array([leaf])) for leaf, share in enumerate(occupancy)
    )
    return np.asarray(leaves @ tree.membership.T)


def _plane(given: list[int] | None, latent: int) -> list[int]:
    """The shared frame orders its axes by the variance of the data that they explain, so the first two show most."""
    wanted = min(latent, 2)
    if given is None:
        return list(range(wanted))
    if len(given) != wanted or len(set(given)) != wanted or max(given) >= latent:
        raise InputError(f"plane must name {wanted} different latent axes from 0 to {latent - 1}, not {given}", "plane")
    return given


def _given(values: list[float] | None, default: Floats, field: str) -> Floats:
    if values is not None and len(values) != len(default):
        raise InputError(f"{field} has {len(values)} values, but this fit needs {len(default)}", field)
    return default if values is None else np.array(values, np.float64)
