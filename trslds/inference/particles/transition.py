"""One step of the dynamics, as the filters take it: already conditioned on the observation that follows."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from trslds.arrays import Floats, Ints
from trslds.inference.particles.gaussians import cholesky, dot, solve_lower
from trslds.model.parameters import Parameters
from trslds.model.tree import Tree
from trslds.numerics.compiled import inlined, kernel

# Bounds on the quantiles of Student's weight. They crowd towards the small weights, which allow the jumps.
STRATA = np.array([0, 1e-6, 1e-4, 0.003, 0.03, 0.2, 0.6, 1])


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

    def with_strata(self) -> "Dynamics":
        """For Student's noise: each leaf once for each of `STRATA`, whose Q changes at every step."""
        if self.dof == math.inf:
            return self
        of = np.append(np.arange(len(self.offset) - 1).repeat(len(STRATA) - 1), len(self.offset) - 1)
        by_leaf = {name: getattr(self, name)[of] for name in ("matrix", "offset", "B", "Q", "turns", "route")}
        return self._replace(gate_offset=self.gate_offset[:, of].copy(), **by_leaf)


class Strata(NamedTuple):
    """Student's noise as a mixture of Gaussians. It is random, and right on average, so the filters stay unbiased."""

    spreads: Floats  # (step, stratum): the factors on Q; no strata for Gaussian noise
    log_shares: Floats  # (stratum,)
    plain: Floats  # (leaf + 1, latent, latent): Q itself

    @classmethod
    def drawn(cls, rng: np.random.Generator, dynamics: Dynamics, steps: int) -> "Strata":
        if dynamics.dof == math.inf:
            return cls(np.empty((steps, 0)), np.zeros(1), dynamics.Q.copy())
        levels = STRATA[1:] - np.diff(STRATA) * rng.random((steps, len(STRATA) - 1))
        spreads = dynamics.dof / 2 / gammaincinv(dynamics.dof / 2, levels * (1 - 1e-16))
        return cls(spreads, np.log(np.diff(STRATA)), dynamics.Q.copy())


@kernel
def enter_step(strata: Strata, step: int, dynamics: Dynamics) -> None:
    """Give each leaf's strata this step's Q, in place."""
    count, size = strata.spreads.shape[1], strata.plain.shape[1]
    for leaf in range(len(strata.plain) - 1 if count else 0):
        for i in range(size):
            for j in range(size):
                dynamics.Q[leaf, i, j] = strata.spreads[step, leaf % count] * strata.plain[leaf, i, j]


@inlined
def log_share(strata: Strata, leaf: int) -> float:
    """The leaf that starts a trial has no strata."""
    return float(strata.log_shares[leaf % len(strata.log_shares)]) if leaf < len(strata.plain) - 1 else 0.0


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
