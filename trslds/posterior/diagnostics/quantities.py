"""The scalar quantities whose traces are checked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.posterior.consensus.pool import Pool, aligned, pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.snapshot import Snapshot

# A leaf with less than this share of the steps in every chain holds little but its prior, and is not checked.
EMPTY = 0.002


class Traces(NamedTuple):
    names: list[str]
    label_free: Bools  # (quantity,): whether it means the same under any tree and any labels
    values: Floats  # (quantity, chain, draw)


def dividing(tree: Tree, leaves: Bools) -> Bools:
    """(gate,): whether it has some of these leaves on each side."""
    return np.asarray((tree.turns[leaves] > 0).any(0) & (tree.turns[leaves] < 0).any(0))


def traces_of(snapshot: Snapshot, chains: list[int], draws: int, most: int | None = None) -> Traces:
    """Of the `chains`, or the first `most` of them.

    Leaves count if any of the chains uses them, and gates if they lie between such leaves and all chains have them."""
    pool, rows = pool_of(snapshot), np.arange(draws)
    shares = [aligned(snapshot, pool, ["occupancy"], chain)["occupancy"].mean(0) for chain in chains]
    used = ~(np.max(shares, 0) < EMPTY)
    shared = np.all([pool.members[chain].naming.has_gate for chain in chains], 0)
    gates = np.flatnonzero(shared & dividing(pool.tree, used))
    wanted = [*"AbBQRrWC", "log_joint", "occupancy", "transitions", *snapshot.family.variables]
    wanted += ["state_freedom"] * snapshot.spec.student
    leaves, chains, values = np.flatnonzero(used), chains[:most], np.empty(0)
    for at, chain in enumerate(chains):
        stored = aligned(snapshot, pool, wanted, chain, rows)
        free = _label_free(snapshot, pool, stored)
        owned = {"leaf": _of_leaves(snapshot, pool, stored, leaves), "gate": _of_gates(snapshot, stored, gates)}
        if not at:
            names = [*free, *_names(owned["leaf"], "leaf", leaves), *_names(owned["gate"], "gate", gates)]
            values = np.empty((len(names), len(chains), draws))
        values[:, at] = np.concatenate([[*free.values()], *map(_entries, owned.values())])
    # Counts of labels stand still where every draw of every chain agrees. Anything else that does is stuck.
    counted = np.array([name.startswith(("occupancy", "stays", "switch_rate")) for name in names])
    kept = np.setdiff1d(np.arange(len(names)), np.flatnonzero(counted)[np.ptp(values[counted], (1, 2)) == 0])
    return Traces([names[at] for at in kept], kept < len(free), values if len(kept) == len(names) else values[kept])


def _label_free(snapshot: Snapshot, pool: Pool, stored: dict[str, Floats]) -> dict[str, Floats]:
    share, counts = stored["occupancy"], stored["transitions"]
    divergence = np.trace(stored["A"], axis1=2, axis2=3)[:, pool.tree.leaf_nodes]
    traces = {
        "log_joint": stored["log_joint"],
        "state_noise": (share * np.linalg.slogdet(stored["Q"]).logabsdet).sum(1),
        "divergence": (share * divergence).sum(1),
        "emission_gain": np.linalg.norm(stored["C"], axis=(1, 2)),
        **snapshot.family.traces(stored),
    }
    if "state_freedom" in stored:
        traces["state_freedom"] = np.log(stored["state_freedom"])
    if counts.any():
        traces["switch_rate"] = 1 - np.trace(counts, axis1=1, axis2=2) / counts.sum((1, 2))
    return traces


def _of_leaves(snapshot: Snapshot, pool: Pool, stored: dict[str, Floats], leaves: Ints) -> dict[str, Floats]:
    """Each as (draw, leaf, ...)."""
    found = {name: stored[name][:, pool.tree.leaf_nodes[leaves]] for name in "AbB"}
    found |= {name: stored[name][:, leaves] for name in ("Q", "occupancy")}
    return found | ({"stays": stored["transitions"][:, leaves, leaves]} if snapshot.spec.markov else {})


def _of_gates(snapshot: Snapshot, stored: dict[str, Floats], gates: Ints) -> dict[str, Floats]:
    """Each as (draw, gate, ...)."""
    R, r, W = (stored[name][:, gates] for name in "RrW")
    if not snapshot.spec.recurrent:
        return {"W": W}
    sharpness = np.linalg.norm(R, axis=2)
    normal = {"normal": ratio(R, sharpness[..., None])} if snapshot.spec.latent_dim > 1 else {}
    return {"sharpness": sharpness, "offset": ratio(r, sharpness), **normal, "W": ratio(W, sharpness[..., None])}


def _checked(name: str, draws: Floats) -> Bools:
    """Which entries of one leaf's or gate's variable. A covariance is symmetric."""
    every = np.ones(draws.shape[2:], np.bool_)
    return np.triu(every) if name == "Q" else every


def _names(variables: dict[str, Floats], kind: str, owners: Ints) -> Iterator[str]:
    for owner in owners:
        for name, draws in variables.items():
            for place in np.argwhere(_checked(name, draws)).tolist():
                yield f"{name}[{', '.join(map(str, [f'{kind} {owner}', *place]))}]"


def _entries(variables: dict[str, Floats]) -> Floats:
    """(quantity, draw), in the order of their names."""
    entries = np.concatenate([draws[:, :, _checked(name, draws)] for name, draws in variables.items()], 2)
    return entries.reshape(len(entries), -1).T
