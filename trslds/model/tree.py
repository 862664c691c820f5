"""The tree: nodes that carry dynamics, and the binary gates that choose among a node's children."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError


@dataclass(frozen=True)
class Tree:
    """A rooted tree, given by each node's parent. Node 0 is the root, and its parent is -1.

    A node with m children has m - 1 gates, which break a stick in order: gate j takes child j when its
    coin, of probability sigmoid(logit), comes up, and otherwise passes on to the later children.
    Leaves are numbered from left to right.
    """

    parents: tuple[int, ...]

    def __post_init__(self) -> None:
        if not self.parents or self.parents[0] != -1:
            raise InputError("tree lists each node's parent, and must start with -1 for the root", "tree")
        for node, parent in enumerate(self.parents[1:], 1):
            if not 0 <= parent < node:
                raise InputError(f"tree gives node {node} the parent {parent}; a parent must come earlier", "tree")
        for node, children in enumerate(self.children):
            if len(children) == 1:
                raise InputError(f"tree gives node {node} one child; a node has none, or two or more", "tree")

    @classmethod
    def balanced(cls, leaves: int) -> "Tree":
        """The binary tree that halves its leaves at every node, the larger half to the left."""
        return cls.split(leaves, lambda count: count // 2)

    @classmethod
    def split(cls, leaves: int, to_the_right: Callable[[int], int]) -> "Tree":
        """The binary tree in which a node with so many leaves gives so many to its second child."""
        parents, pending = [-1], deque([(0, leaves)])
        while pending:
            node, count = pending.popleft()
            if count > 1:
                for share in (count - to_the_right(count), to_the_right(count)):
                    pending.append((len(parents), share))
                    parents.append(node)
        return cls(tuple(parents))

    @classmethod
    def flat(cls, leaves: int) -> "Tree":
        """All leaves under the root: sequential stick-breaking."""
        return cls((-1,) + (0,) * leaves if leaves > 1 else (-1,))

    @property
    def n_nodes(self) -> int:
        return len(self.parents)

    @property
    def n_leaves(self) -> int:
        return len(self.leaf_nodes)

    @property
    def n_gates(self) -> int:
        return self.n_leaves - 1

    @cached_property
    def children(self) -> tuple[tuple[int, ...], ...]:
        return tuple(
            tuple(child for child, parent in enumerate(self.parents) if parent == node) for node in range(self.n_nodes)
        )

    @cached_property
    def parent_nodes(self) -> Ints:
        return np.array(self.parents, np.int64)

    @cached_property
    def depths(self) -> Ints:
        depths = np.zeros(self.n_nodes, np.int64)
        for node in range(1, self.n_nodes):
            depths[node] = depths[self.parents[node]] + 1
        return depths

    @property
    def height(self) -> int:
        return int(self.depths.max())

    def nodes_at(self, depth: int, below: int = 0) -> list[int]:
        """The nodes that partition the space at `depth`, left to right. A shallower leaf stands for itself."""
        if self.depths[below] >= depth or not self.children[below]:
            return [below]
        return [node for child in self.children[below] for node in self.nodes_at(depth, child)]

    @cached_property
    def leaf_nodes(self) -> Ints:
        """The node of each leaf."""
        return np.array(self.nodes_at(self.height), np.int64)

    @cached_property
    def membership(self) -> Floats:
        """(node, leaf): 1 where the leaf is the node or lies under it."""
        member = np.zeros((self.n_nodes, self.n_leaves))
        member[self.leaf_nodes, np.arange(self.n_leaves)] = 1
        for node in range(self.n_nodes - 1, 0, -1):
            member[self.parents[node]] += member[node]
        return member

    @cached_property
    def gates(self) -> tuple[tuple[int, int], ...]:
        """Each gate's node, and the position among that node's children of the one it takes."""
        return tuple((node, rank) for node, children in enumerate(self.children) for rank in range(len(children) - 1))

    @cached_property
    def turns(self) -> Floats:
        """(leaf, gate): +1 where the way to the leaf takes the gate, -1 where it passes it, 0 where it misses it."""
        turns = np.zeros((self.n_leaves, self.n_gates))
        for gate, (node, rank) in enumerate(self.gates):
            taken, *later = self.children[node][rank:]
            turns[:, gate] = self.membership[taken] - self.membership[later].sum(0)
        return turns

    @cached_property
    def branches(self) -> Ints:
        """(gate, 2): where taking and passing each gate lead. Leaf k is place k and gate g is place leaves + g."""
        places = {int(node): leaf for leaf, node in enumerate(self.leaf_nodes)}
        places |= {node: self.n_leaves + gate for gate, (node, rank) in enumerate(self.gates) if rank == 0}
        branches = np.empty((self.n_gates, 2), np.int64)
        for gate, (node, rank) in enumerate(self.gates):
            taken, *later = self.children[node][rank:]
            branches[gate] = places[taken], places[later[0]] if len(later) == 1 else self.n_leaves + gate + 1
        return branches

    def departures(self, values: Floats) -> Floats:
        """(node, ...): each node's values less its parent's, which is the paper's residual view."""
        residual = values - values.take(self.parent_nodes, 0)
        residual[0] = values[0]
        return residual

    def leaf_log_probability(self, logits: Floats) -> Floats:
        """(..., leaf) log probabilities from (..., gate) logits."""
        softening = np.log1p(np.exp(-np.abs(logits)))
        taken, passed = np.minimum(logits, 0) - softening, np.minimum(-logits, 0) - softening
        return np.asarray(taken @ (self.turns > 0).T + passed @ (self.turns < 0).T)
