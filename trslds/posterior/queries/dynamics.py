"""Each node's linear dynamics, their spectrum and their fixed point."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import Summarised, interval, ratio, summarised, with_interval
from trslds.posterior.flow import pooled_flow
from trslds.posterior.inputs import mean_input
from trslds.posterior.node_dynamics import node_dynamics
from trslds.posterior.queries.arguments import Estimate, Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost, read_draws
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Cube, Matrix, Reply, Vector
from trslds.posterior.results import dataset, leaf_of_nodes, listed, name_of, nodes_at, provenance, time_unit
from trslds.posterior.snapshot import Snapshot
from trslds.posterior.spectrum import SPECTRA, Spectrum, spectrum

_AXES = {"A": ("node", "latent", "latent_from"), "b": ("node", "latent"), "B": ("node", "latent", "input")}


class Dynamics(Reply):
    """Estimates have `_lower` and `_upper` beside them."""

    A: Cube
    """(node, latent, latent_from): x[t] = x[t-1] + A x[t-1] + b."""
    b: Matrix
    """(node, latent)."""
    eigenvalue_real: Matrix
    """(node, eigenvalue), of I + A."""
    eigenvalue_imag: Matrix
    """(node, eigenvalue), of I + A."""
    time_constant: Matrix
    """(node, eigenvalue), in `attrs.time_unit`."""
    fixed_point: Matrix
    """(node, latent)."""
    support: Vector
    """(node): the share of the chains that have a node of much the same steps."""
    frequency_firm: list[list[bool]]
    """(node, eigenvalue): whether most chains have the node, and halves of them agree on the frequency."""
    time_constant_firm: list[list[bool]]
    """(node, eigenvalue): likewise."""
    fixed_point_firm: list[bool]
    """(node): likewise."""
    unstable: list[bool]
    """(node)."""
    warning: str


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    latent = snapshot.spec.latent_dim
    values = snapshot.spec.leaves * latent * (9 * latent + 6 * snapshot.data.n_inputs + 27)
    return Cost(values, read_draws(snapshot) + SPECTRA * snapshot.spec.leaves * latent**3, "depth")


@query(Dynamics, _cost, table=Rows(("node",)))
def dynamics(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    estimate: Estimate = "mean",
    level: Level = 0.9,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each node's dynamics at `depth` (the leaves, unless given), their spectrum and their fixed point.

    They are pooled over what every chain says of the node's steps. Quote a frequency, a time constant or a fixed point
    only where `frequency_firm`, `time_constant_firm` or `fixed_point_firm` is true.
    """
    pool, (step, unit) = pool_of(snapshot, chains), time_unit(snapshot)
    depth, nodes = nodes_at(pool.tree, depth)
    parents, leaf = pool.tree.parent_nodes[nodes], leaf_of_nodes(pool.tree)[nodes]
    # Both at once, so that a node and its parent have the same draws.
    both = node_dynamics(
        snapshot, pool, estimate, (*nodes.tolist(), *(above := np.unique(parents[parents >= 0])).tolist())
    )
    own, places = slice(len(nodes)), np.where(parents >= 0, len(nodes) + np.searchsorted(above, parents), -1)
    variables: dict[str, Any] = {}
    for name, dims in _AXES.items():
        if (value := both.part(name)).point.size:
            residual = Summarised(_residual(value.point[None], places)[0], _residual(value.draws, places))
            variables |= with_interval(name, dims, Summarised(value.point[own], value.draws[:, own]), level)
            variables |= with_interval(f"{name}_residual", dims, residual, level)
    if (leaf >= 0).all():
        variables |= with_interval("Q", _AXES["A"], Summarised(both.Q.point[own], both.Q.draws[:, own]), level)
    found = spectrum(snapshot, pool, estimate, tuple(nodes.tolist()))
    variables |= _of_eigenvalues(found, step, level) | with_interval(
        "fixed_point", _AXES["b"], found.fixed_point, level
    )
    with np.errstate(invalid="ignore", over="ignore"):
        at_home = pooled_flow(snapshot, pool, estimate, found.fixed_point.point, mean_input(snapshot)).probability
    variables |= {
        "fixed_point_firm": ("node", found.fixed_point_firm),
        "fixed_point_probability": ("node", at_home[np.arange(len(nodes)), nodes]),
        "occupancy": ("node", pool.tree.membership[nodes] @ summarised(snapshot, pool, estimate, "occupancy").point),
        "support": ("node", pool.support[nodes]),
        "leaf": ("node", leaf),
        "warning": _warning(nodes, leaf, variables["unstable"][1]),
    }
    attrs = {"depth": depth, "estimate": estimate, "level": level, "time_unit": unit}
    return dataset(snapshot, variables, {"node": nodes}, provenance(snapshot, pool) | attrs)


def _residual(values: Floats, parents: Ints) -> Floats:
    """What each of the first nodes adds to the parent at this place, from (draw, node, ...). The root's is its own."""
    residual = values[:, : len(parents)].copy()
    residual[:, parents >= 0] -= values[:, parents[parents >= 0]]
    return residual


def _of_eigenvalues(found: Spectrum, step: float, level: float) -> dict[str, Any]:
    dims = ("node", "eigenvalue")
    decay, frequency = (Summarised(each.point / step, each.draws / step) for each in (found.decay, found.frequency))
    views = {"eigenvalue_real": found.real, "eigenvalue_imag": found.imag, "eigenvalue_modulus": found.modulus}
    views |= {"decay_rate": decay, "frequency": frequency}
    variables = {
        key: item for name, view in views.items() for key, item in with_interval(name, dims, view, level).items()
    }
    # Where the rate may be zero, the time constant has no bound on the side away from zero.
    slow, fast = interval(decay, level)
    open_ended, one = (slow <= 0) & (fast >= 0), np.ones(())
    return variables | {
        "time_constant": (dims, ratio(one, decay.point)),
        "time_constant_lower": (dims, np.where(open_ended & (decay.point <= 0), np.nan, ratio(one, fast))),
        "time_constant_upper": (dims, np.where(open_ended & (decay.point >= 0), np.nan, ratio(one, slow))),
        "time_constant_firm": (dims, found.decay_firm),
        "frequency_firm": (dims, found.frequency_firm),
        "unstable": ("node", found.modulus.point[:, 0] > 1),
        "unstable_probability": ("node", (found.modulus.draws.max(-1) > 1).mean(0)),
    }


def _warning(nodes: Ints, leaf: Ints, unstable: NDArray[np.bool_]) -> str:
    if not unstable.any():
        return ""
    names = [*map(name_of, nodes[unstable], leaf[unstable])]
    return (
        f"Unstable: {listed(names)}. That is harmless where the flow soon leaves the node's region, "
        "but it can carry a forecast to the edge of the data."
    )
