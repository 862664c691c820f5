"""The tree: who hangs from whom, where the boundaries lie, and how the time is shared."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.arrays import Floats
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.estimates import Summarised, derived, ratio, summarised, with_interval
from trslds.posterior.queries.arguments import Estimate, Level, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.results import dataset, leaf_of_nodes, provenance, time_unit
from trslds.posterior.snapshot import Snapshot


class Tree(Reply):
    """Estimates have `_lower` and `_upper` beside them."""

    parents: list[int]
    """(node): -1 for the root."""
    support: Vector
    """(node): the share of the chains that have a node of much the same steps."""
    occupancy: Vector
    """(node): its share of the steps."""
    dwell_time: Vector
    """(node), in `attrs.time_unit`."""
    R: Matrix
    """(gate, latent): each hyperplane's weights."""
    r: Vector
    """(gate): each hyperplane's offset."""


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    spec = snapshot.spec
    values = spec.leaves * (4 * spec.leaves + 3 * (spec.latent_dim + snapshot.data.n_inputs) + 27)
    return Cost(values, values * sum(snapshot.counts))


@query(Tree, _cost, table=Rows(("node",)))
def tree(
    snapshot: Snapshot,
    *,
    estimate: Estimate = "mean",
    level: Level = 0.9,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """The central tree: each node's parent, `support`, occupancy and dwell time, and each gate's hyperplane."""
    shape = (pool := pool_of(snapshot, chains)).tree
    step, unit = time_unit(snapshot)

    def of(name: str) -> Summarised:
        return summarised(snapshot, pool, estimate, name)

    transitions = of("transitions")
    estimates = {
        "occupancy": (("node",), Summarised(*(values @ shape.membership.T for values in of("occupancy")))),
        "dwell_time": (("node",), derived(lambda each: step * _dwell(each, shape.membership), transitions, estimate)),
        "R": (("gate", "latent"), of("R")),
        "r": (("gate",), of("r")),
        "sharpness": (("gate",), derived(lambda each: np.linalg.norm(each, axis=-1), of("R"), estimate)),
    }
    if snapshot.data.n_inputs:
        estimates["W"] = ("gate", "input"), of("W")
    if snapshot.spec.markov:
        estimates["V"] = ("gate", "leaf"), of("V")
    variables: dict[str, Any] = {
        "parents": ("node", np.array(shape.parents)),
        "support": ("node", pool.support),
        "depth": ("node", shape.depths),
        "node_leaf": ("node", leaf_of_nodes(pool.tree)),
        "leaf_node": ("leaf", shape.leaf_nodes),
        "gate_node": ("gate", np.array([node for node, _ in shape.gates], np.int64)),
        "gate_child": ("gate", np.array([shape.children[node][rank] for node, rank in shape.gates], np.int64)),
        "transitions": (("leaf", "next_leaf"), transitions.point),
    }
    for name, (dims, value) in estimates.items():
        variables |= with_interval(name, dims, value, level)
    attrs = {"estimate": estimate, "level": level, "time_unit": unit}
    return dataset(snapshot, variables, {}, provenance(snapshot, pool) | attrs)


def _dwell(transitions: Floats, membership: Floats) -> Floats:
    """(..., node): steps in the node for each exit from it, so that stays cut off by a trial's end bias nothing.

    NaN for a node that is never left, such as the root, or never entered.
    """
    leaving = membership[:, :, None] * (1 - membership[:, None])
    return ratio(transitions.sum(-1) @ membership.T, np.tensordot(transitions, leaving, ((-2, -1), (1, 2))))
