"""For counts: a step of the dynamics that is already conditioned on the observation that follows."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from trslds.arrays import Floats
from trslds.inference.particles.transition import Dynamics, Moment
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.factors import cholesky, inner, solve_lower

# Bounds on the quantiles of Student's weight. They crowd towards the small weights, which allow the jumps.
STRATA = np.array([0, 1e-6, 1e-4, 0.003, 0.03, 0.2, 0.6, 1])


def with_strata(dynamics: Dynamics) -> Dynamics:
    """For Student's noise: each leaf once for each of `STRATA`, whose Q changes at every step."""
    if dynamics.dof == math.inf:
        return dynamics
    of = np.append(np.arange(len(dynamics.offset) - 1).repeat(len(STRATA) - 1), len(dynamics.offset) - 1)
    by_leaf = {name: getattr(dynamics, name)[of] for name in ("matrix", "offset", "B", "Q", "turns", "route")}
    return dynamics._replace(gate_offset=dynamics.gate_offset[:, of].copy(), **by_leaf)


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


def empty_adapted(dynamics: Dynamics) -> Adapted:
    square, vector = dynamics.matrix, dynamics.offset
    return Adapted(square.copy(), vector.copy(), np.empty(len(vector)), square.copy(), vector.copy(), square.copy())


@kernel
def adapt(dynamics: Dynamics, now: Moment, triangle: Floats, seen: Floats, out: Adapted) -> None:
    """Condition each open leaf's step on `seen` ~ N(triangle x, I), where x is the state that it leads to."""
    size = len(seen)
    lower = np.empty((size, size))
    # Whitened together: the columns of T Q, those of T (I + A), and the surprise.
    stack = np.empty((2 * size + 1, size))
    for leaf in range(now.first, now.first + now.width):
        matrix, noise, offset = dynamics.matrix[leaf], dynamics.Q[leaf], out.offset[leaf]
        for i in range(size):
            offset[i] = dynamics.offset[leaf, i] + inner(dynamics.B[leaf, i], now.u)
        for i in range(size):
            stack[2 * size, i] = seen[i] - inner(triangle[i], offset)
            for j in range(size):
                stack[j, i], stack[size + j, i] = inner(triangle[i], noise[j]), inner(triangle[i], matrix[:, j])
        for i in range(size):
            for j in range(size):
                lower[i, j] = (i == j) + inner(stack[:size, i], triangle[j])
        cholesky(lower)
        for row in range(len(stack)):
            solve_lower(lower, stack[row])
        out.log_scale[leaf] = 0.0
        for i in range(size):
            out.log_scale[leaf] -= math.log(lower[i, i])
            out.seen[leaf, i] = stack[2 * size, i]
            offset[i] += inner(stack[i], stack[2 * size])
            for j in range(size):
                out.sight[leaf, i, j] = stack[size + j, i]
                out.matrix[leaf, i, j] = matrix[i, j] - inner(stack[i], stack[size + j])
                out.noise[leaf, i, j] = noise[i, j] - inner(stack[i], stack[j])
