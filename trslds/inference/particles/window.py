"""One step of a filter whose belief covers a window of states, as a potential on all of them, oldest first.

With lags a channel's value reads the last few states at once. Where one of its earlier values is missing, the particle
holds a draw of the noise there instead.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.particles.gaussians import cholesky, dot, solve_lower
from trslds.inference.particles.transition import Dynamics
from trslds.model.emissions.family import ChannelStep
from trslds.numerics.compiled import kernel, lean_kernel
from trslds.numerics.potentials import Size, add, carry_down, copy, eliminate, log_normaliser, solve, solve_mean
from trslds.numerics.tiles import add_moments, add_projection


class Reading(NamedTuple):
    """A step's innovations are target - rows' × the window, less what each particle holds of missing noise."""

    rows: Floats  # (variable, channel)
    target: Floats  # (channel,)
    variance: Floats  # (channel,)
    centred: Floats  # (lag + 1, channel): y - d - F u, newest first; NaN is missing
    taps: Floats  # (lag + 1, channel): 1, then -phi, or zeros in a trial's first steps


@kernel
def read_step(emission: ChannelStep, y: Floats, u: Floats, elapsed: int, out: Reading) -> None:
    (channels, latent), lags, variables = emission.C.shape, emission.phi.shape[1], len(out.rows)
    for channel in range(channels):
        for lag in range(lags, 0, -1):
            out.centred[lag, channel] = out.centred[lag - 1, channel] if lag <= elapsed else math.nan
            out.taps[lag, channel] = -emission.phi[channel, lag - 1] if elapsed >= lags else 0.0
        out.centred[0, channel] = y[channel] - emission.d[channel] - dot(emission.F[channel], u)
        out.variance[channel] = emission.S[channel] if elapsed >= lags else emission.opening_variance[channel]
        out.taps[0, channel], out.target[channel] = 1.0, 0.0
        for lag in range(lags + 1):
            seen = not math.isnan(out.centred[lag, channel])
            out.target[channel] += out.taps[lag, channel] * out.centred[lag, channel] if seen else 0.0
            for i in range(latent):
                out.rows[variables - (lag + 1) * latent + i, channel] = (
                    seen * out.taps[lag, channel] * emission.C[channel, i]
                )


@kernel
def own_target(reading: Reading, held: Floats, out: Floats) -> None:
    """`held` (lag, channel) is zero where the value was seen."""
    for channel in range(len(out)):
        out[channel] = reading.target[channel]
        for lag in range(len(held)):
            out[channel] += reading.taps[lag + 1, channel] * held[lag, channel]


@kernel
def gram_of(reading: Reading, precision: Floats, out: Floats) -> None:
    out[:] = 0.0
    add_moments(reading.rows, precision, len(precision), out)


@kernel
def add_values(whole: Size, reading: Reading, gram: Floats, precision: Floats, target: Floats, joint: Floats) -> float:
    """Add the channels that have any precision. Returns the part of their exponent that no state changes."""
    shift, weighted = np.zeros(len(whole)), precision * target
    add_projection(reading.rows, weighted, len(target), shift)
    for i in range(len(whole)):
        add(whole, joint[i], i, 1.0, gram[i], i, len(whole) - i)
        joint[i, len(whole)] += shift[i]
    return -dot(weighted, target) / 2


class Transitions(NamedTuple):
    """Each leaf's noise in standard units, as maps × (x[t - 1], x[t]) - offsets × (1, inputs)."""

    maps: Floats  # (leaf + 1, 2 latent, latent), transposed
    offsets: Floats  # (leaf + 1, 1 + input, latent), transposed
    J: Floats  # (leaf + 1, 2 latent, 2 latent)
    log_norms: Floats  # (leaf + 1,), without their powers of 2π


@kernel
def transitions_of(dynamics: Dynamics) -> Transitions:
    leaves, latent, inputs = dynamics.B.shape
    maps, offsets = np.zeros((leaves, 2 * latent, latent)), np.empty((leaves, 1 + inputs, latent))
    J, log_norms, lower = np.empty((leaves, 2 * latent, 2 * latent)), np.zeros(leaves), np.empty((latent, latent))
    for leaf in range(leaves):
        cholesky(dynamics.Q[leaf], lower)
        for i in range(latent):
            maps[leaf, latent + i, i], offsets[leaf, 0, i] = 1.0, dynamics.offset[leaf, i]
            log_norms[leaf] -= math.log(lower[i, i])
            for j in range(latent):
                maps[leaf, j, i] = -dynamics.matrix[leaf, i, j]
            for j in range(inputs):
                offsets[leaf, 1 + j, i] = dynamics.B[leaf, i, j]
        solve_lower(lower, maps[leaf])
        solve_lower(lower, offsets[leaf])
        for i in range(2 * latent):
            for j in range(2 * latent):
                J[leaf, i, j] = dot(maps[leaf, i], maps[leaf, j])
    return Transitions(maps, offsets, J, log_norms)


@kernel
def drive(steps: Transitions, u: Floats, out: Floats) -> None:
    """(leaf + 1, latent): each leaf's offsets at these inputs."""
    for leaf in range(len(out)):
        for i in range(out.shape[1]):
            out[leaf, i] = steps.offsets[leaf, 0, i] + dot(steps.offsets[leaf, 1:, i], u)


@lean_kernel
def add_transition(whole: Size, steps: Transitions, leaf: int, offset: Floats, tau: float, joint: Floats) -> float:
    """Returns the log of the factor that no state changes."""
    both, variables = 2 * len(offset), len(whole)
    for i in range(both):
        add(whole, joint[variables - both + i], variables - both + i, tau, steps.J[leaf, i], i, both - i)
        joint[variables - both + i, variables] += tau * dot(steps.maps[leaf, i], offset)
    return float(steps.log_norms[leaf]) + (len(offset) * math.log(tau) - tau * dot(offset, offset)) / 2


@lean_kernel
def transition_squares(steps: Transitions, leaf: int, offset: Floats, x: Floats) -> float:
    """The squared noise between the last two states of the window `x`."""
    total, pair = 0.0, x[len(x) - 2 * len(offset) :]
    for i in range(len(offset)):
        total += (dot(steps.maps[leaf, :, i], pair) - offset[i]) ** 2
    return total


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
    return dot(weights, mean[at:]), variance
