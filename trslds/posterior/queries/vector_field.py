"""The expected step and the partition, on a grid over a plane of the latent space or at given states."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pydantic import Field

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.options import Number
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.consensus.sample import MOST_CHAINS
from trslds.posterior.flow import DRAWS, flow_bounds, flow_of_nodes, pooled_flow
from trslds.posterior.inputs import held_input
from trslds.posterior.probe import extent
from trslds.posterior.queries.arguments import (
    AnyPoint,
    AnyPoints,
    AnyVector,
    CheckedAs,
    Estimate,
    Index,
    Indices,
    Level,
    OneOrMore,
)
from trslds.posterior.queries.costs import Cost, read_draws
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply
from trslds.posterior.results import dataset, nodes_at, provenance
from trslds.posterior.snapshot import Snapshot

_MARGIN = 0.05


class VectorField(Reply):
    """With `at`, the axis `point` takes the place of the grid's two."""

    x: Cube | Matrix
    """(grid_y, grid_x, latent): the grid's points."""
    flow: Cube | Matrix
    """(grid_y, grid_x, latent): the expected step, with `flow_lower` and `flow_upper` beside it."""
    probability: Cube | Matrix
    """(grid_y, grid_x, node)."""


def _cost(snapshot: Snapshot, grid: int, at: list[list[float]] | None, **_: Any) -> Cost:
    latent, leaves = snapshot.spec.latent_dim, snapshot.spec.leaves
    points, draws = len(at) if at else grid ** min(latent, 2), DRAWS + min(len(snapshot.drawn), MOST_CHAINS)
    work = points * leaves * (leaves * snapshot.spec.markov // 8 + latent) * draws // 8
    return Cost(points * (4 * latent + leaves), read_draws(snapshot) + work, "at" if at else "grid")


@query(VectorField, _cost, verbs=("GET", "POST"))
def vector_field(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    at: AnyPoints | None = None,
    estimate: Estimate = "mean",
    level: Level = 0.9,
    grid: Annotated[int, Field(ge=2, le=256), Number] = 25,
    plane: Annotated[Sequence[int], CheckedAs(Indices)] | None = None,
    through: AnyPoint | None = None,
    limits: AnyPoint | None = None,
    inputs: AnyVector | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """The expected step `flow`, with its interval, and each node's `probability`, on a grid or `at` given states.

    `escaped` is the probability that a step would leave the range of the fitted states, and so leads to their mean.
    With one latent dimension, the grid is one row.

    Args:
        at: (point, latent) states, in place of the grid.
        grid: Points along each axis.
        plane: The two latent axes that span the grid. The two that explain most of the data, unless given.
        through: A latent state that the plane passes through. The mean state, unless given.
        limits: Low and high along the first axis, then along the second. The range of the fitted states, unless given.
        inputs: The value at which each input is held. Its mean, unless given.
    """
    pool = pool_of(snapshot, chains)
    depth, nodes = nodes_at(pool.tree, depth)
    u = held_input(snapshot, inputs)
    attrs: dict[str, Any] = {"depth": depth, "estimate": estimate, "level": level}
    if at is None:
        attrs["plane"] = plane = _plane(plane, snapshot.spec.latent_dim)
        x, coords = _grid(snapshot, grid, plane, through, limits)
    else:
        x, coords = _points(snapshot, at, {"plane": plane, "through": through, "limits": limits})
    flow, probability, escaped = pooled_flow(snapshot, pool, estimate, x, u)
    probability = probability[:, nodes]
    if depth < pool.tree.height:
        flow = flow_of_nodes(snapshot, pool, estimate, tuple(nodes.tolist()), probability, x, u)
    lower, upper = flow_bounds(snapshot, pool, depth, x, u, level)
    found = {"x": x, "flow": flow, "flow_lower": np.minimum(lower, flow), "flow_upper": np.maximum(upper, flow)}
    shape = (*map(len, coords.values()), -1)
    variables = {name: ((*coords, "latent"), values.reshape(shape)) for name, values in found.items()}
    variables["probability"] = (*coords, "node"), probability.reshape(shape)
    variables["escaped"] = tuple(coords), escaped.reshape(shape[:-1])
    return dataset(snapshot, variables, coords | {"node": nodes}, provenance(snapshot, pool) | attrs)


def _points(snapshot: Snapshot, at: Any, of_grid: dict[str, Any]) -> tuple[Floats, dict[str, Any]]:
    for name in (name for name, given in of_grid.items() if given is not None):
        raise InputError(f"{name} places the grid, but `at` takes the grid's place", name)
    for row in (row for row, point in enumerate(at) if len(point) != snapshot.spec.latent_dim):
        raise InputError(
            f"point {row} has {len(at[row])} values for {snapshot.spec.latent_dim} latent dimensions", "at"
        )
    return np.array(at, np.float64), {"point": np.arange(len(at))}


def _grid(
    snapshot: Snapshot, grid: int, plane: list[int], through: ArrayLike | None, limits: ArrayLike | None
) -> tuple[Floats, dict[str, Any]]:
    region = extent(snapshot)
    margin = _MARGIN * (region.high - region.low)
    limits = _given(limits, np.c_[region.low - margin, region.high + margin][plane].ravel(), "limits")
    if (limits[::2] >= limits[1::2]).any():
        raise InputError(f"limits gives low then high for each axis, but is {limits.tolist()}", "limits")
    axes = [np.linspace(low, high, grid) for low, high in limits.reshape(-1, 2)]
    grid_x, grid_y = axes[0], axes[1] if len(axes) > 1 else np.zeros(1)
    x = np.tile(_given(through, region.centre, "through"), (len(grid_y) * len(grid_x), 1))
    x[:, plane] = np.stack(np.meshgrid(grid_x, grid_y), -1).reshape(-1, 2)[:, : len(plane)]
    return x, {"grid_y": grid_y, "grid_x": grid_x}


def _plane(given: Sequence[int] | None, latent: int) -> list[int]:
    """The shared frame orders its axes by the variance of the data that they explain, so the first two show most."""
    wanted = min(latent, 2)
    if given is None:
        return list(range(wanted))
    if len(given) != wanted or len(set(given)) != wanted or max(given) >= latent:
        raise InputError(f"plane must name {wanted} different latent axes from 0 to {latent - 1}, not {given}", "plane")
    return list(given)


def _given(values: ArrayLike | None, default: Floats, field: str) -> Floats:
    if values is not None and np.size(values) != len(default):
        raise InputError(f"{field} has {np.size(values)} values, but this fit needs {len(default)}", field)
    return default if values is None else np.array(values, np.float64)
