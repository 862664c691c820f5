"""The scalar quantities whose traces are checked."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.posterior.consensus.pool import aligned, pool_of
from trslds.posterior.estimates import ratio
from trslds.posterior.snapshot import Snapshot

# A leaf with less than this share of the steps in every chain holds little but its prior, and is not checked.
EMPTY = 0.002


class Traces(NamedTuple):
    names: list[str]
    values: Floats  # (quantity, chain, draw)


def label_free(snapshot: Snapshot, chains: list[int], draws: int) -> Traces:
    """What means the same under any tree and any labels."""
    wanted = ["log_joint", "occupancy", "transitions", "A", "Q", "C", *snapshot.family.variables]
    wanted += ["state_freedom"] * snapshot.spec.student
    by_chain = []
    for chain in chains:
        stored = snapshot.read(wanted, chain, np.arange(draws))
        share, counts = stored["occupancy"], stored["transitions"]
        divergence = np.trace(stored["A"][:, pool_of(snapshot).members[chain].tree.leaf_nodes], axis1=2, axis2=3)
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
        by_chain.append(traces)
    return _gather(by_chain)


def used_leaves(snapshot: Snapshot, chains: list[int]) -> Bools:
    shares = [aligned(snapshot, pool_of(snapshot), ["occupancy"], chain)["occupancy"].mean(0) for chain in chains]
    return np.asarray(~(np.max(shares, 0) < EMPTY))


def of_tree(snapshot: Snapshot, chains: list[int], draws: int, used: Bools) -> Traces:
    """Each used leaf's dynamics, noise and occupancy, and each gate between such leaves that all chains have."""
    spec, tree = snapshot.spec, pool_of(snapshot).tree
    gates = np.all([pool_of(snapshot).members[chain].naming.has_gate for chain in chains], 0)
    gates &= (tree.turns[used] > 0).any(0) & (tree.turns[used] < 0).any(0)
    wanted = ["A", "b", "B", "Q", "R", "r", "W", "occupancy", "transitions"]
    by_chain = []
    for chain in chains:
        stored = aligned(snapshot, pool_of(snapshot), wanted, chain, np.arange(draws))
        traces: dict[str, Floats] = {}
        for leaf in np.flatnonzero(used):
            for name in ("A", "b", "B"):
                traces |= _entries(name, f"leaf {leaf}", stored[name][:, tree.leaf_nodes[leaf]])
            traces |= _entries("Q", f"leaf {leaf}", stored["Q"][:, leaf], symmetric=True)
            traces[f"occupancy[leaf {leaf}]"] = stored["occupancy"][:, leaf]
            if spec.markov:
                traces[f"stays[leaf {leaf}]"] = stored["transitions"][:, leaf, leaf]
        for gate in np.flatnonzero(gates):
            sharpness = np.linalg.norm(stored["R"][:, gate], axis=1) if spec.recurrent else np.ones(draws)
            if spec.recurrent:
                traces[f"sharpness[gate {gate}]"] = sharpness
                traces[f"offset[gate {gate}]"] = ratio(stored["r"][:, gate], sharpness)
            if spec.recurrent and spec.latent_dim > 1:
                traces |= _entries("normal", f"gate {gate}", ratio(stored["R"][:, gate], sharpness[:, None]))
            traces |= _entries("W", f"gate {gate}", ratio(stored["W"][:, gate], sharpness[:, None]))
        by_chain.append(traces)
    return _gather(by_chain)


def _entries(name: str, owner: str, draws: Floats, symmetric: bool = False) -> dict[str, Floats]:
    places = [place for place in np.ndindex(draws.shape[1:]) if not symmetric or place[0] <= place[1]]
    return {f"{name}[{owner}, {', '.join(map(str, place))}]": draws[:, *place] for place in places}


def _gather(by_chain: list[dict[str, Floats]]) -> Traces:
    values = {name: np.array([traces[name] for traces in by_chain]) for name in by_chain[0]}
    # Counts of labels stand still where every draw of every chain agrees. Anything else that does is stuck.
    counted = ("occupancy", "stays", "switch_rate")
    names = [name for name, trace in values.items() if not (name.startswith(counted) and np.ptp(trace) == 0)]
    return Traces(names, np.array([values[name] for name in names]))
