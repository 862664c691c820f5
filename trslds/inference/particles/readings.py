"""What one step's Gaussian channels say of a window of states.

With lags a channel's value reads the last few states at once. Where one of its earlier values is missing, the particle
holds a draw of the noise there instead. Channels with white Gaussian noise are projected onto the latent space, so
that their number hardly matters.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.inference.particles.gaussians import orthogonalise
from trslds.inference.particles.transition import Moment
from trslds.model.emissions.family import GaussianEmission
from trslds.numerics.compiled import lean_kernel
from trslds.numerics.factors import cholesky, inner, solve_lower
from trslds.numerics.tiles import add_moments


class Reading(NamedTuple):
    """A step's innovations are target - rows' × the window, less what each particle holds of missing noise."""

    rows: Floats  # (variable, value)
    target: Floats  # (value,)
    variance: Floats  # (value,)
    centred: Floats  # (lag + 1, value): y - d - F u, newest first; NaN is missing
    taps: Floats  # (lag + 1, value): 1, then -phi, or zeros in a trial's first steps


class Projection(NamedTuple):
    """It is worked out anew whenever other channels are missing. With no basis, the values are the channels."""

    present: Bools  # (channel,)
    lower: Floats  # (channel, channel): the root of their correlation, if any
    basis: Floats  # (latent, channel)
    triangle: Floats  # (latent, latent)
    rest: Floats  # (channel,)
    constant: Floats  # (1,): of the log density; NaN at first


def empty_reading(emission: GaussianEmission, variables: int) -> tuple[Reading, Projection]:
    (channels, latent), lags = emission.C.shape, emission.phi.shape[1]
    projects = len(emission.correlation) or (channels > latent and not lags and emission.dof == math.inf)
    values, axes = (latent, latent) if projects else (channels, 0)
    (target, variance), (centred, taps) = np.ones((2, values)), np.ones((2, lags + 1, values))
    factors = np.empty_like(emission.correlation), np.empty((axes, channels)), np.empty((axes, axes))
    projection = Projection(np.zeros(channels, np.bool_), *factors, np.empty(channels), np.full(1, np.nan))
    return Reading(np.zeros((variables, values)), target, variance, centred, taps), projection


@lean_kernel
def _whiten(emission: GaussianEmission, out: Projection) -> None:
    """Factor the noise and the weights of the channels that are present."""
    present, lower, basis = out.present, out.lower, out.basis
    for i in range(len(lower)):
        for j in range(i + 1):
            lower[i, j] = emission.correlation[i, j] if present[i] and present[j] else 1.0 * (i == j)
    cholesky(lower)
    out.constant[0] = len(basis) * math.log(2 * math.pi) / 2
    for channel in range(len(present)):
        out.constant[0] -= present[channel] * math.log(2 * math.pi * emission.S[channel]) / 2
        out.constant[0] -= math.log(lower[channel, channel]) if len(lower) else 0.0
        for i in range(len(basis)):
            basis[i, channel] = present[channel] * emission.C[channel, i] / math.sqrt(emission.S[channel])
    for i in range(len(basis) if len(lower) else 0):
        solve_lower(lower, basis[i])
    orthogonalise(basis, out.triangle)


@lean_kernel
def _project(emission: GaussianEmission, now: Moment, projection: Projection, out: Reading) -> float:
    (present, lower, basis, triangle, rest, constant), latent = projection, len(projection.basis)
    changed = math.isnan(constant[0])
    for channel in range(len(rest)):
        centred = now.y[channel] - emission.d[channel] - inner(emission.F[channel], now.u)
        changed |= present[channel] == math.isnan(centred)
        present[channel] = not math.isnan(centred)
        rest[channel] = centred / math.sqrt(emission.S[channel]) if present[channel] else 0.0
    if changed:
        _whiten(emission, projection)
        for i in range(latent):
            for j in range(latent):
                out.rows[latent + j, i] = triangle[i, j]
    solve_lower(lower, rest[: len(lower)])
    for i in range(latent):
        out.target[i] = inner(basis[i], rest)
        for channel in range(len(rest)):
            rest[channel] -= out.target[i] * basis[i, channel]
    return float(constant[0]) - inner(rest, rest) / 2


@lean_kernel
def read_step(emission: GaussianEmission, now: Moment, projection: Projection, out: Reading) -> float:
    """Returns the log density of the part of y that the values leave out, and that no state could explain."""
    if len(projection.basis):
        return _project(emission, now, projection, out)
    y, u, elapsed = now.y, now.u, now.elapsed
    (channels, latent), lags, variables = emission.C.shape, emission.phi.shape[1], len(out.rows)
    for channel in range(channels):
        for lag in range(lags, 0, -1):
            out.centred[lag, channel] = out.centred[lag - 1, channel] if lag <= elapsed else math.nan
            out.taps[lag, channel] = -emission.phi[channel, lag - 1] if elapsed >= lags else 0.0
        out.centred[0, channel] = y[channel] - emission.d[channel] - inner(emission.F[channel], u)
        out.variance[channel] = emission.S[channel] if elapsed >= lags else emission.opening_variance[channel]
        out.taps[0, channel], out.target[channel] = 1.0, 0.0
        for lag in range(lags + 1):
            seen = not math.isnan(out.centred[lag, channel])
            out.target[channel] += out.taps[lag, channel] * out.centred[lag, channel] if seen else 0.0
            for i in range(latent):
                out.rows[variables - (lag + 1) * latent + i, channel] = (
                    seen * out.taps[lag, channel] * emission.C[channel, i]
                )
    return 0.0


@lean_kernel
def own_target(reading: Reading, held: Floats, out: Floats) -> None:
    """`held` (lag, channel) is zero where the value was seen."""
    for channel in range(len(out)):
        out[channel] = reading.target[channel]
        for lag in range(len(held)):
            out[channel] += reading.taps[lag + 1, channel] * held[lag, channel]


@lean_kernel
def set_precision(reading: Reading, precision: Floats, potential: Floats) -> None:
    """The potential's J, for values of this precision."""
    potential[:] = 0.0
    add_moments(reading.rows, precision, len(precision), potential[: len(reading.rows)])


@lean_kernel
def set_target(reading: Reading, precision: Floats, target: Floats, spare: Floats, potential: Floats) -> float:
    """The potential's h. Returns the part of the values' exponent that no state changes."""
    for value in range(len(target)):
        spare[value] = precision[value] * target[value]
    for i in range(len(reading.rows)):
        potential[i, len(reading.rows)] = inner(spare, reading.rows[i])
    return -inner(spare, target) / 2
