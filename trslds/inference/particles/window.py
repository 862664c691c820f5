"""One step of a filter whose belief covers a window of states, as a potential on all of them, oldest first."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.particles.transition import Dynamics
from trslds.numerics.compiled import inlined, lean_kernel
from trslds.numerics.factors import factored, inner
from trslds.numerics.potentials import Size, add, carry_down, copy, eliminate, log_normaliser, solve, solve_mean


class Transitions(NamedTuple):
    """Each leaf's noise in standard units, as maps × (x[t - 1], x[t]) - offsets × (1, inputs)."""

    maps: Floats  # (leaf + 1, latent, 2 latent)
    offsets: Floats  # (leaf + 1, latent, 1 + input)
    J: Floats  # (leaf + 1, 2 latent, 2 latent)
    h: Floats  # (leaf + 1, 2 latent, 1 + input)
    log_norms: Floats  # (leaf + 1,), without their powers of 2π

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Transitions":
        _, whiteners, log_determinants = factored(dynamics.Q)
        maps = np.concatenate([-whiteners @ dynamics.matrix, whiteners], 2).copy()
        offsets = whiteners @ np.concatenate([dynamics.offset[..., None], dynamics.B], 2)
        return cls(maps, offsets, maps.mT @ maps, maps.mT @ offsets, log_determinants / -2)


@inlined
def _driven(weights: Floats, u: Floats) -> float:
    return float(weights[0]) + inner(u, weights[1:])


@lean_kernel
def add_transition(whole: Size, steps: Transitions, leaf: int, u: Floats, tau: float, joint: Floats) -> float:
    """Returns the log of the factor that no state changes."""
    latent, variables, squares = steps.maps.shape[1], len(whole), 0.0
    at = variables - 2 * latent
    for i in range(2 * latent):
        add(whole, joint[at + i], at + i, tau, steps.J[leaf, i], i, 2 * latent - i)
        joint[at + i, variables] += tau * _driven(steps.h[leaf, i], u)
    for i in range(latent):
        squares += _driven(steps.offsets[leaf, i], u) ** 2
    return float(steps.log_norms[leaf] + (latent * math.log(tau) - tau * squares) / 2)


@lean_kernel
def transition_squares(steps: Transitions, leaf: int, u: Floats, x: Floats) -> float:
    """The squared noise between the last two states of the window `x`."""
    total, pair = 0.0, x[len(x) - steps.maps.shape[2] :]
    for i in range(steps.maps.shape[1]):
        total += (inner(pair, steps.maps[leaf, i]) - _driven(steps.offsets[leaf, i], u)) ** 2
    return total


@lean_kernel
def add_potential(whole: Size, source: Floats, target: Floats) -> None:
    for row in range(len(whole)):
        add(whole, target[row], row, 1.0, source[row], row, len(whole) + 1 - row)


@lean_kernel
def clone(whole: Size, source: Floats, target: Floats) -> None:
    for row in range(len(whole)):
        copy(whole, target[row], row, source[row], row, len(whole) + 1 - row)


@lean_kernel
def factorise(whole: Size, factor: Floats, mean: Floats) -> float:
    """Eliminate a potential in place, and find its mean. Returns its log normaliser, or -inf if it has overflowed."""
    if not eliminate(whole, factor, len(whole), len(whole)):
        return -math.inf
    solve_mean(whole, factor, len(whole), len(whole), mean)
    return log_normaliser(whole, factor, len(whole))


@lean_kernel
def eliminate_first(whole: Size, joint: Floats, count: int) -> None:
    eliminate(whole, joint, count, len(whole))


@lean_kernel
def draw_window(whole: Size, factor: Floats, x: Floats) -> None:
    """`x` holds standard normals on entry."""
    solve(whole, factor, len(whole), len(whole), x)


@lean_kernel
def logit_moments(whole: Size, factor: Floats, mean: Floats, weights: Floats, spare: Floats) -> tuple[float, float]:
    """The mean and variance of `weights` times the state before the newest."""
    at, variance = len(whole) - 2 * len(weights), 0.0
    for i in range(len(whole)):
        spare[i] = weights[i - at] if at <= i < at + len(weights) else 0.0
    carry_down(whole, factor, spare)
    for i in range(at, len(whole)):
        variance += spare[i] ** 2 * factor[i, i]
    return inner(weights, mean[at:]), variance
