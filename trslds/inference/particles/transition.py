"""One step of the dynamics, as the particle filter takes it."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined
from trslds.numerics.factors import inner


class Dynamics(NamedTuple):
    """One draw's dynamics. An extra last leaf, which forgets the state and passes no gate, starts each trial."""

    matrix: Floats  # (leaf + 1, latent, latent): I + A
    offset: Floats  # (leaf + 1, latent)
    B: Floats  # (leaf + 1, latent, input)
    Q: Floats  # (leaf + 1, latent, latent)
    dof: float  # of the noise, infinite where it is Gaussian
    R: Floats  # (gate, latent)
    gate_offset: Floats  # (gate, leaf + 1), by the previous leaf
    W: Floats  # (gate, input)
    turns: Floats  # (leaf + 1, gate), as in `Tree`
    route: Ints  # (leaf + 1, level): the gates on the way to each leaf, then -1

    @classmethod
    def of(cls, tree: Tree, p: Parameters) -> "Dynamics":
        def extended(leaves: Floats, start: Floats | float = 0.0) -> Floats:
            return np.concatenate([leaves, np.broadcast_to(start, (1, *leaves.shape[1:]))]).copy()

        nodes, turns = tree.leaf_nodes, extended(tree.turns)
        route = np.full((len(turns), np.count_nonzero(turns, axis=1).max()), -1)
        for leaf, gates in enumerate(map(np.flatnonzero, turns)):
            route[leaf, : len(gates)] = gates
        return cls(
            extended(np.eye(p.b.shape[1]) + p.A[nodes]),
            extended(p.b[nodes], p.initial_mean),
            extended(p.B[nodes]),
            extended(p.Q, p.initial_cov),
            float(p.state_freedom) if p.has("state_freedom") else math.inf,
            p.R.copy(),
            (p.r + extended(p.V.T)).T.copy(),
            p.W.copy(),
            turns,
            route,
        )


class Moment(NamedTuple):
    """A step of the data."""

    step: int
    elapsed: int  # its trial's steps before it
    y: Floats
    u: Floats
    first: int  # of the leaves that can take it
    width: int  # and their number


@inlined
def gate_shift(dynamics: Dynamics, gate: int, previous: int, u: Floats) -> float:
    """The part of a gate's logit that does not depend on the state."""
    return float(dynamics.gate_offset[gate, previous]) + inner(dynamics.W[gate], u)
