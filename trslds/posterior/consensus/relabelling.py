"""A chain's leaves, nodes and gates under the names of another tree's.

A tree's symmetries swap the last two children of any node, which turns that node's last gate round. No other change
of order can be undone by changing the gates, so it makes a different model; that goes for an rSLDS's stick too.
Only an SLDS without inputs can take its leaves in any order, since its gates can express any transition matrix.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree

Kind = Literal["symmetry", "reordering", "partial"]


@dataclass(frozen=True, eq=False)
class Relabelling:
    """For each new leaf, node and gate, the old one that it is.

    A `symmetry` and a `reordering` (of an SLDS) keep the model as it was. A `partial` one is between trees that nest
    their leaves otherwise, so the nodes and gates that have no counterpart take the places that are left.
    """

    kind: Kind
    leaves: Ints
    nodes: Ints
    gates: Ints
    signs: Floats  # (gate,): -1 where the gate is turned round
    has_gate: Bools  # (gate,): whether the old one divides the same leaves

    @classmethod
    def between(cls, new: Tree, old: Tree, leaves: Ints, any_order: bool) -> "Relabelling":
        """Given the old leaf for each new one. With `any_order`, gates can express the leaves in every order."""
        turns = old.turns[leaves].T
        nodes, same, turned = (
            _places(*rows)
            for rows in ((new.membership, old.membership[:, leaves]), (new.turns.T, turns), (-new.turns.T, turns))
        )
        has_gate = (gates := np.maximum(same, turned)) >= 0
        for places in (nodes, gates):
            places[places < 0] = np.setdiff1d(np.arange(len(places)), places)
        kind: Kind = "symmetry" if has_gate.all() else "reordering" if any_order else "partial"
        return cls(kind, leaves, nodes, gates, np.where(turned >= 0, -1.0, 1.0), has_gate | any_order)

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


def _places(rows: Floats, among: Floats) -> Ints:
    """Of each row in `among`, or -1."""
    place = {tuple(row): at for at, row in enumerate(among.tolist())}
    return np.array([place.get(tuple(row), -1) for row in rows.tolist()], np.int64)


def _stick_logits(log_probability: Floats) -> Floats:
    rest = np.logaddexp.accumulate(log_probability[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(log_probability[..., :-1] - rest[..., 1:])


def best_symmetry(tree: Tree, overlap: Floats) -> Ints:
    """The old leaf for each new one, under the symmetry with the most `overlap` (new leaf, old leaf)."""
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
    return np.array([leaf_of[source[int(node)]] for node in tree.leaf_nodes])
