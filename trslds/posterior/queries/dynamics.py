"""Each node's linear dynamics, their spectrum and their fixed point."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from trslds.arrays import Floats, Ints
from trslds.posterior.estimates import (
    Summarised,
    bounds,
    choose_whole,
    point,
    point_parameters,
    ratio,
    summarised,
    with_interval,
)
from trslds.posterior.inputs import mean_input
from trslds.posterior.queries.arguments import Estimate, Index, Level, OneOrMore
from trslds.posterior.queries.costs import Cost, read_draws
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Cube, Matrix, Reply
from trslds.posterior.queries.vector_field import node_probability
from trslds.posterior.results import dataset, leaf_of_nodes, listed, nodes_at, provenance, time_unit
from trslds.posterior.snapshot import Snapshot

Complexes = NDArray[np.complex128]

_SPECTRA = 500  # draws behind the intervals of eigenvalues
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
    unstable: list[bool]
    """(node)."""
    warning: str


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    latent = snapshot.spec.latent_dim
    values = snapshot.spec.leaves * latent * (9 * latent + 6 * snapshot.data.n_inputs + 27)
    return Cost(values, read_draws(snapshot) + _SPECTRA * snapshot.spec.leaves * latent**3, "depth")


@query(Dynamics, _cost)
def dynamics(
    snapshot: Snapshot,
    depth: Index | None = None,
    *,
    estimate: Estimate = "mean",
    level: Level = 0.9,
    mode: Index | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """Each node's dynamics at `depth` (the leaves, unless given), their spectrum and their fixed point."""
    chosen = choose_whole(snapshot, mode, chains)
    depth, nodes = nodes_at(snapshot, depth)
    parents = np.array(snapshot.tree.parents)[nodes]
    variables: dict[str, Any] = {}
    absolute = {}
    for name, dims in _AXES.items():
        value = summarised(snapshot, chosen.chains, estimate, name)
        absolute[name] = Summarised(value.point[nodes], value.draws[:, nodes])
        if value.point.size:
            residual = Summarised(
                _residual(value.point[None], nodes, parents)[0], _residual(value.draws, nodes, parents)
            )
            variables |= with_interval(name, dims, absolute[name], level)
            variables |= with_interval(f"{name}_residual", dims, residual, level)
    leaf = leaf_of_nodes(snapshot)[nodes]
    if (leaf >= 0).all():
        noise = summarised(snapshot, chosen.chains, estimate, "Q")
        variables |= with_interval("Q", _AXES["A"], noise, level)
    step, unit = time_unit(snapshot)
    variables |= _spectrum(absolute["A"], step, level)

    u = mean_input(snapshot)
    fixed = Summarised(*(_fixed_point(A, b + B @ u) for A, b, B in zip(*absolute.values(), strict=True)))
    variables |= with_interval("fixed_point", _AXES["b"], fixed, level)
    p = point_parameters(snapshot, chosen.chains, estimate)
    occupancy = point(snapshot, chosen.chains, estimate, "occupancy")
    with np.errstate(invalid="ignore"):
        at_home = node_probability(snapshot, p, occupancy, fixed.point, u)[np.arange(len(nodes)), nodes]
    variables |= {
        "fixed_point_probability": ("node", at_home),
        "occupancy": ("node", snapshot.tree.membership[nodes] @ occupancy),
        "leaf": ("node", leaf),
        "warning": _warning(nodes, leaf, variables["unstable"][1]),
    }
    attrs = {"depth": depth, "estimate": estimate, "level": level, "time_unit": unit}
    return dataset(snapshot, variables, {"node": nodes}, provenance(snapshot, chosen) | attrs)


def _residual(values: Floats, nodes: Ints, parents: Ints) -> Floats:
    """What each node adds to its parent, from (draw, node, ...). The root's is its own."""
    residual = values[:, nodes]
    residual[:, parents >= 0] -= values[:, parents[parents >= 0]]
    return residual


def _fixed_point(A: Floats, offset: Floats) -> Floats:
    """NaN where A is singular, so that there is no single one."""
    singular = np.linalg.slogdet(A).sign == 0
    solved = np.linalg.solve(np.where(singular[..., None, None], np.eye(A.shape[-1]), A), -offset[..., None])
    return np.where(singular[..., None], np.nan, solved[..., 0])


def _eigenvalues(A: Summarised) -> tuple[Complexes, Complexes]:
    """Of I + A: the estimate's (node, eigenvalue), largest first, and those of some draws, each paired with them."""
    own = 1 + np.linalg.eigvals(A.point).astype(np.complex128)
    own = np.take_along_axis(own, np.lexsort((-own.imag, -np.abs(own))), -1)
    drawn = 1 + np.linalg.eigvals(A.draws[:: -(-len(A.draws) // _SPECTRA)]).astype(np.complex128)
    # Sorting each draw's by size would swap eigenvalues that are about as large as each other.
    costs = (np.abs(own[..., None] - drawn[..., None, :]) ** 2).reshape(-1, own.shape[1], own.shape[1])
    order = np.reshape([linear_sum_assignment(cost)[1] for cost in costs], drawn.shape)
    return own, np.take_along_axis(drawn, order, -1)


def _spectrum(A: Summarised, step: float, level: float) -> dict[str, Any]:
    own, drawn = _eigenvalues(A)
    dims = ("node", "eigenvalue")
    modulus = Summarised(np.abs(own), np.abs(drawn))
    with np.errstate(divide="ignore"):
        decay = Summarised(*(-np.log(values) / step for values in modulus))
    views = {
        "eigenvalue_real": Summarised(own.real, drawn.real),
        "eigenvalue_imag": Summarised(own.imag, drawn.imag),
        "eigenvalue_modulus": modulus,
        "decay_rate": decay,
        "frequency": Summarised(*(np.abs(np.angle(values)) / (2 * np.pi * step) for values in (own, drawn))),
    }
    variables = {
        key: item for name, view in views.items() for key, item in with_interval(name, dims, view, level).items()
    }
    # Where the rate may be zero, the time constant has no bound on the side away from zero.
    slow, fast = bounds(decay.draws, level)
    open_ended, one = (slow <= 0) & (fast >= 0), np.ones(())
    return variables | {
        "time_constant": (dims, ratio(one, decay.point)),
        "time_constant_lower": (dims, np.where(open_ended & (decay.point <= 0), np.nan, ratio(one, fast))),
        "time_constant_upper": (dims, np.where(open_ended & (decay.point >= 0), np.nan, ratio(one, slow))),
        "unstable": ("node", modulus.point[:, 0] > 1),
        "unstable_probability": ("node", (modulus.draws.max(-1) > 1).mean(0)),
    }


def _warning(nodes: Ints, leaf: Ints, unstable: NDArray[np.bool_]) -> str:
    if not unstable.any():
        return ""
    names = [
        f"node {node}" + (f" (leaf {k})" if k >= 0 else "")
        for node, k in zip(nodes[unstable], leaf[unstable], strict=True)
    ]
    return (
        f"Unstable: {listed(names)}. That is harmless where the flow soon leaves the node's region, "
        "but it can carry a forecast away."
    )
