"""Ways to rename a chain's leaves, and the search for the one that matches another chain.

A tree's symmetries swap the last two children of any node, which turns that node's last gate round. No other change
of order can be undone by changing the gates, so it makes a different model; that goes for an rSLDS's stick too.
Only an SLDS without inputs can take its leaves in any order, since its gates can express any transition matrix.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree


@dataclass(frozen=True, eq=False)
class Relabelling:
    """For each new leaf, node and gate, the old one that it is.

    A `symmetry` and a `reordering` (of an SLDS) keep the model as it was. A `partial` one joins trees that differ in
    where their empty leaves hang: it matches the leaves and the gates between those in use, and nothing else.
    """

    kind: Literal["symmetry", "reordering", "partial"]
    leaves: Ints
    nodes: Ints
    gates: Ints
    signs: Floats  # (gate,): -1 where the gate is turned round

    @classmethod
    def identity(cls, tree: Tree) -> "Relabelling":
        gates = np.arange(tree.n_gates)
        return cls("symmetry", np.arange(tree.n_leaves), np.arange(tree.n_nodes), gates, np.ones(tree.n_gates))

    def labels(self, z: NDArray[Any]) -> Ints:
        """New leaf labels from old ones."""
        return np.asarray(np.argsort(self.leaves)[z], np.int64)

    def apply(self, name: str, draws: NDArray[Any]) -> NDArray[Any]:
        """Relabel a stored (draw, ...) variable. A reordering's r and V come from `reordered_gates` instead."""
        if name in ("A", "b", "B"):
            return draws[:, self.nodes]
        if name in ("Q", "occupancy"):
            return draws[:, self.leaves]
        if name == "transitions":
            return draws[:, self.leaves][:, :, self.leaves]
        if name == "z_last":
            return self.labels(draws)
        if name in ("R", "r", "W", "V"):
            turned = draws[:, self.gates] * self.signs.reshape(-1, *(1,) * (draws.ndim - 2))
            return np.asarray(turned[:, :, self.leaves] if name == "V" else turned)
        return draws

    def reordered_gates(self, tree: Tree, r: Floats, V: Floats) -> dict[str, Floats]:
        """The r and V of an SLDS that give the same first-step and transition probabilities in the new order."""
        first = _stick_logits(tree.leaf_log_probability(r)[..., self.leaves])
        rows = tree.leaf_log_probability(r[:, None] + V.mT)
        return {"r": first, "V": _stick_logits(rows[:, self.leaves][:, :, self.leaves]).mT - first[..., None]}


def _stick_logits(log_probability: Floats) -> Floats:
    rest = np.logaddexp.accumulate(log_probability[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(log_probability[..., :-1] - rest[..., 1:])


def best_symmetry(tree: Tree, overlap: Floats) -> Relabelling:
    """The symmetry with the most `overlap` (new leaf, old leaf), found exactly by recursion over pairs of nodes."""
    leaf_of = {int(node): leaf for leaf, node in enumerate(tree.leaf_nodes)}

    def pair(new: int, old: int) -> tuple[float, dict[int, int]]:
        ours, theirs = tree.children[new], tree.children[old]
        if len(ours) != len(theirs):
            return -np.inf, {}
        if not ours:
            return overlap[leaf_of[new], leaf_of[old]], {new: old}
        fixed = [pair(*both) for both in zip(ours[:-2], theirs[:-2], strict=True)]
        straight = [pair(ours[-2], theirs[-2]), pair(ours[-1], theirs[-1])]
        mirrored = [pair(ours[-2], theirs[-1]), pair(ours[-1], theirs[-2])]
        parts = fixed + max(straight, mirrored, key=lambda two: two[0][0] + two[1][0])
        return sum(score for score, _ in parts), {new: old} | {a: b for _, part in parts for a, b in part.items()}

    source = pair(0, 0)[1]
    leaves = [leaf_of[source[int(node)]] for node in tree.leaf_nodes]
    gates = [tree.gates.index((source[node], rank)) for node, rank in tree.gates]
    kept = [source[tree.children[node][rank]] == tree.children[source[node]][rank] for node, rank in tree.gates]
    nodes = [source[node] for node in range(tree.n_nodes)]
    return Relabelling(
        "symmetry", np.array(leaves), np.array(nodes), np.array(gates, np.int64), np.where(kept, 1.0, -1)
    )


def best_order(overlap: Floats) -> Ints:
    """The old leaf for each new one with the most overlap, whatever the tree allows."""
    return np.asarray(linear_sum_assignment(overlap, maximize=True)[1], np.int64)


def reordering(tree: Tree, leaves: Ints) -> Relabelling:
    return Relabelling("reordering", leaves, _nodes(tree, leaves), np.arange(tree.n_gates), np.ones(tree.n_gates))


def partial(tree: Tree, leaves: Ints, used: Bools) -> Relabelling | None:
    """The match that ignores all but the `used` new leaves, or None if even those are nested differently."""
    ours, theirs = tree.turns[used], tree.turns[leaves][used]
    gates, signs = np.full(tree.n_gates, -1), np.ones(tree.n_gates)
    for gate in np.flatnonzero(dividing_gates(tree, used)):
        same, turned = (np.flatnonzero((sign * theirs == ours[:, [gate]]).all(0)) for sign in (1, -1))
        if not len(same) + len(turned):
            return None
        gates[gate], signs[gate] = (same[0], 1) if len(same) else (turned[0], -1)
    gates[gates < 0] = np.setdiff1d(np.arange(tree.n_gates), gates)
    return Relabelling("partial", leaves, _nodes(tree, leaves), gates, signs)


def dividing_gates(tree: Tree, used: Bools) -> Bools:
    """The gates with a used leaf on either side."""
    return np.asarray((tree.turns[used] > 0).any(0) & (tree.turns[used] < 0).any(0))


def _nodes(tree: Tree, leaves: Ints) -> Ints:
    nodes = np.arange(tree.n_nodes)
    nodes[tree.leaf_nodes] = tree.leaf_nodes[leaves]
    return nodes
