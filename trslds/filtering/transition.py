"""One step of the dynamics, as the filters take it: already conditioned on the observation that follows."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.filtering.gaussians import cholesky, dot, solve_lower
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined, kernel


class Dynamics(NamedTuple):
    """One draw's dynamics. An extra last leaf, which forgets the state and passes no gate, starts each trial."""

    matrix: Floats  # (leaf + 1, latent, latent): I + A
    offset: Floats  # (leaf + 1, latent)
    B: Floats  # (leaf + 1, latent, input)
    Q: Floats  # (leaf + 1, latent, latent)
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
            p.R.copy(),
            (p.r + extended(p.V.T)).T.copy(),
            p.W.copy(),
            turns,
            route,
        )


class Adapted(NamedTuple):
    """Given the leaf and the state x that a step leaves, `seen` ~ N(sight x, I) stands for the observation,
    and the next state is N(matrix x + offset, noise)."""

    sight: Floats  # (leaf + 1, latent, latent)
    seen: Floats  # (leaf + 1, latent)
    log_scale: Floats  # (leaf + 1,): the log Jacobian of `seen`
    matrix: Floats  # (leaf + 1, latent, latent)
    offset: Floats  # (leaf + 1, latent)
    noise: Floats  # (leaf + 1, latent, latent)


@kernel
def empty_adapted(dynamics: Dynamics) -> Adapted:
    square, vector = dynamics.matrix, dynamics.offset
    return Adapted(square.copy(), vector.copy(), np.empty(len(vector)), square.copy(), vector.copy(), square.copy())


@inlined
def open_leaves(dynamics: Dynamics, first_step: bool) -> tuple[int, int]:
    """The range of leaves that can take a step."""
    start = len(dynamics.offset) - 1
    return (start, start + 1) if first_step else (0, start)


@inlined
def gate_shift(dynamics: Dynamics, gate: int, previous: int, u: Floats) -> float:
    """The part of a gate's logit that does not depend on the state."""
    return float(dynamics.gate_offset[gate, previous]) + dot(dynamics.W[gate], u)


@kernel
def adapt(dynamics: Dynamics, leaves: tuple[int, int], u: Floats, triangle: Floats, seen: Floats, out: Adapted) -> None:
    """Condition each open leaf's step on `seen` ~ N(triangle x, I), where x is the state that it leads to."""
    size = len(seen)
    spread, lower = np.empty((size, size)), np.empty((size, size))
    # Whitened together: the columns of T Q, those of T (I + A), and the surprise.
    stack = np.empty((2 * size + 1, size))
    for leaf in range(leaves[0], leaves[1]):
        matrix, noise, offset = dynamics.matrix[leaf], dynamics.Q[leaf], out.offset[leaf]
        for i in range(size):
            offset[i] = dynamics.offset[leaf, i] + dot(dynamics.B[leaf, i], u)
        for i in range(size):
            stack[2 * size, i] = seen[i] - dot(triangle[i], offset)
            for j in range(size):
                stack[j, i], stack[size + j, i] = dot(triangle[i], noise[j]), dot(triangle[i], matrix[:, j])
        for i in range(size):
            for j in range(size):
                spread[i, j] = (i == j) + dot(stack[:size, i], triangle[j])
        cholesky(spread, lower)
        solve_lower(lower, stack)
        out.log_scale[leaf] = 0.0
        for i in range(size):
            out.log_scale[leaf] -= math.log(lower[i, i])
            out.seen[leaf, i] = stack[2 * size, i]
            offset[i] += dot(stack[i], stack[2 * size])
            for j in range(size):
                out.sight[leaf, i, j] = stack[size + j, i]
                out.matrix[leaf, i, j] = matrix[i, j] - dot(stack[i], stack[size + j])
                out.noise[leaf, i, j] = noise[i, j] - dot(stack[i], stack[j])
