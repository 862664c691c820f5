"""The Rao-Blackwellised particle filter, for Gaussian emissions.

A particle is a history of leaves and of Pólya-gamma variables, given which the state is Gaussian and is integrated
out exactly. So neither precise observations nor nearly noiseless dynamics thin the particles out, and with one leaf
this is the Kalman filter. Each step projects y onto the latent space, weighs every (particle, leaf) pair on it,
and only then resamples.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trslds.arrays import Bools, Floats, Ints
from trslds.inference.particles.gates import certain, draw_logit, log_ceiling, rough_log_probability
from trslds.inference.particles.gaussians import cholesky, condition, copy, dot, orthogonalise, solve_lower
from trslds.inference.particles.particles import Filtered, leave_sample, normalise, select
from trslds.inference.particles.transition import (
    Adapted,
    Dynamics,
    Strata,
    adapt,
    empty_adapted,
    enter_step,
    gate_shift,
    log_share,
    open_leaves,
)
from trslds.model.emissions.family import GaussianStep
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.polya_gamma import draw_polya_gamma
from trslds.numerics.streams import Key, subkey

# A pair that cannot reach this share of the heaviest one's weight is dropped.
_NEGLIGIBLE = math.log(1e-10)


class Cloud(NamedTuple):
    """Gaussian beliefs about the state, each with the leaf that led to it."""

    means: Floats  # (particle, latent)
    covs: Floats  # (particle, latent, latent)
    leaves: Ints  # (particle,)


@kernel
def _empty_cloud(count: int, size: int) -> Cloud:
    return Cloud(np.zeros((count, size)), np.zeros((count, size, size)), np.zeros(count, np.int64))


@inlined
def _clone(source: Cloud, index: int, target: Cloud, place: int) -> None:
    target.leaves[place] = source.leaves[index]
    for i in range(source.means.shape[1]):
        target.means[place, i] = source.means[index, i]
        copy(source.covs[index, i], target.covs[place, i])


@kernel
def _whiten(emission: GaussianStep, present: Bools, lower: Floats, basis: Floats, triangle: Floats) -> float:
    """Factor the noise and the weights of the channels that are present. Gives the density's log constant."""
    constant = 0.0
    for channel in range(len(present)):
        constant -= present[channel] * (math.log(emission.scale[channel]) + math.log(2 * math.pi) / 2)
        for i in range(len(basis)):
            basis[i, channel] = present[channel] * emission.C[channel, i] / emission.scale[channel]
    if len(lower):
        among = np.empty_like(lower)
        for i in range(len(present)):
            for j in range(len(present)):
                among[i, j] = emission.correlation[i, j] if present[i] and present[j] else 1.0 * (i == j)
        cholesky(among, lower)
        solve_lower(lower, basis)
        for channel in range(len(present)):
            constant -= math.log(lower[channel, channel])
    orthogonalise(basis, triangle)
    return constant


@kernel
def _project(emission: GaussianStep, y: Floats, u: Floats, lower: Floats, basis: Floats, seen: Floats) -> float:
    """Project y onto the latent space. Gives the exponent of the part that no state could explain."""
    rest = np.zeros((1, len(y)))
    for channel in range(len(y)):
        if not math.isnan(y[channel]):
            centred = y[channel] - emission.d[channel] - dot(emission.F[channel], u)
            rest[0, channel] = centred / emission.scale[channel]
    solve_lower(lower, rest)
    for i in range(len(seen)):
        seen[i] = dot(basis[i], rest[0])
        for channel in range(len(y)):
            rest[0, channel] -= seen[i] * basis[i, channel]
    return -dot(rest[0], rest[0]) / 2


@inlined
def _logit(dynamics: Dynamics, cloud: Cloud, index: int, gate: int, u: Floats) -> tuple[float, float]:
    """The mean and variance of a gate's logit."""
    weights, variance = dynamics.R[gate], 0.0
    for i in range(len(weights)):
        variance += weights[i] * dot(cloud.covs[index, i], weights)
    mean = dot(weights, cloud.means[index]) + gate_shift(dynamics, gate, cloud.leaves[index], u)
    return mean, 0.0 if variance < 0 else variance


@inlined
def _observe(step: Adapted, leaf: int, pairs: Cloud, pair: int, work: Floats) -> float:
    """Condition the state that a step leaves on the observation that it leads to. Gives the log density."""
    mean, cov, exponent, volume = pairs.means[pair], pairs.covs[pair], 0.0, 1.0
    for i in range(len(mean)):
        square, variance = condition(mean, cov, step.sight[leaf, i], step.seen[leaf, i], 1.0, work)
        exponent, volume = exponent + square, volume * variance
        if not 0 < volume < 1e100:
            exponent, volume = exponent + math.log(volume), 1.0
    return float(step.log_scale[leaf]) - (exponent + math.log(volume)) / 2


@inlined
def _rough_route(dynamics: Dynamics, pairs: Cloud, pair: int, leaf: int, u: Floats) -> float:
    total = 0.0
    for level in range(dynamics.route.shape[1]):
        gate = dynamics.route[leaf, level]
        if gate >= 0:
            mean, variance = _logit(dynamics, pairs, pair, gate, u)
            mean *= dynamics.turns[leaf, gate]
            total += 0.0 if certain(mean, variance) else rough_log_probability(mean, variance)
    return total


@kernel
def _weigh_pairs(
    dynamics: Dynamics,
    step: Adapted,
    span: tuple[int, int],
    u: Floats,
    cloud: Cloud,
    log_weights: Floats,
    pairs: Cloud,
    scores: Floats,
    rough: Floats,
) -> None:
    """Each (particle, leaf) pair's belief given the observation, and its log weight, of which `rough` is the gates'.

    Most leaves lie behind a gate that is as good as shut. A cheap bound on their weight spares them the Kalman step.
    """
    (first, stop), (count, size), gates = span, cloud.means.shape, len(dynamics.R)
    width, best = stop - first, -np.inf
    work, ceilings, bounds = np.empty(size), np.empty((gates, 2)), np.empty(width)
    for particle in range(count):
        for gate in range(gates):
            mean, variance = _logit(dynamics, cloud, particle, gate, u)
            ceilings[gate, 0], ceilings[gate, 1] = log_ceiling(mean, variance), log_ceiling(-mean, variance)
        likeliest = 0
        for option in range(width):
            lowest = 0.0
            for level in range(dynamics.route.shape[1]):
                gate = dynamics.route[first + option, level]
                if gate >= 0:
                    lowest = min(lowest, ceilings[gate, 0 if dynamics.turns[first + option, gate] > 0 else 1])
            bounds[option] = log_weights[particle] + step.log_scale[first + option] + lowest
            likeliest = option if bounds[option] > bounds[likeliest] else likeliest
        for turn in range(width):
            option = (likeliest + turn) % width
            pair = particle * width + option
            scores[pair] = -np.inf
            if bounds[option] > best + _NEGLIGIBLE:
                _clone(cloud, particle, pairs, pair)
                scores[pair] = log_weights[particle] + _observe(step, first + option, pairs, pair, work)
                rough[pair] = _rough_route(dynamics, pairs, pair, first + option, u)
                scores[pair] += rough[pair]
                best = scores[pair] if best < scores[pair] < np.inf else best


@kernel
def _pass_gates(
    rng: Generator, key: Key, dynamics: Dynamics, u: Floats, cloud: Cloud, leaves: Ints, log_weights: Floats
) -> None:
    """Condition each particle on the way to its leaf, gate by gate.

    A logit is drawn only to draw its Pólya-gamma variable from, and is then forgotten: the state stays Gaussian.
    """
    count, size = cloud.means.shape
    shapes, logits, precisions, work = np.empty(count), np.zeros(count), np.empty(count), np.empty(size)
    for level in range(dynamics.route.shape[1]):
        informative = False
        for particle in range(count):
            shapes[particle], gate = 0.0, dynamics.route[leaves[particle], level]
            if gate < 0:
                continue
            mean, variance = _logit(dynamics, cloud, particle, gate, u)
            mean *= dynamics.turns[leaves[particle], gate]
            if certain(mean, variance):
                continue
            logit, log_weight = draw_logit(rng, mean, variance)
            log_weights[particle] += log_weight if abs(logit) < 1e100 else -np.inf
            if variance > 0 and abs(logit) < 1e100:
                shapes[particle], logits[particle], informative = 1.0, logit, True
        if not informative:
            continue
        draw_polya_gamma(subkey(key, level), shapes, logits, precisions)
        for particle in range(count):
            if shapes[particle]:
                gate, noise = dynamics.route[leaves[particle], level], 1 / precisions[particle]
                value = dynamics.turns[leaves[particle], gate] * noise / 2
                value -= gate_shift(dynamics, gate, cloud.leaves[particle], u)
                condition(cloud.means[particle], cloud.covs[particle], dynamics.R[gate], value, noise, work)


@inlined
def _advance(step: Adapted, leaf: int, cloud: Cloud, particle: int, work: Floats) -> None:
    mean, cov, matrix = cloud.means[particle], cloud.covs[particle], step.matrix[leaf]
    for i in range(len(mean)):
        work[0, i] = step.offset[leaf, i] + dot(matrix[i], mean)
    copy(work[0], mean)
    for i in range(len(mean)):
        for j in range(len(mean)):
            work[i, j] = dot(matrix[i], cov[j])
    for i in range(len(mean)):
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = step.noise[leaf, i, j] + dot(work[i], matrix[j])
    cloud.leaves[particle] = leaf


@kernel
def filter_gaussian(
    rng: Generator,
    key: Key,
    dynamics: Dynamics,
    strata: Strata,
    emission: GaussianStep,
    y: Floats,
    inputs: Floats,
    offsets: Ints,
    count: int,
    out: Filtered,
) -> None:
    """Filter every trial with `count` particles."""
    channels, size = emission.C.shape
    most = count * (len(dynamics.offset) - 1)
    step, pairs, scores, rough = empty_adapted(dynamics), _empty_cloud(most, size), np.empty(most), np.empty(most)
    chosen, leaves, work = np.empty(count, np.int64), np.empty(count, np.int64), np.empty((size, size))
    basis, triangle, seen = np.empty((size, channels)), np.empty((size, size)), np.empty(size)
    present, lower, constant = np.zeros(channels, np.bool_), np.empty_like(emission.correlation), np.nan
    for trial in range(len(offsets) - 1):
        cloud, log_weights = _empty_cloud(count, size), np.full(count, -math.log(count))
        for now in range(offsets[trial], offsets[trial + 1]):
            if out.interrupted[0]:
                return
            u, changed = inputs[now], math.isnan(constant)
            for channel in range(channels):
                changed |= present[channel] == math.isnan(y[now, channel])
                present[channel] = not math.isnan(y[now, channel])
            if changed:
                constant = _whiten(emission, present, lower, basis, triangle)
            log_density = constant + _project(emission, y[now], u, lower, basis, seen)

            first, stop = open_leaves(dynamics, now == offsets[trial])
            width = stop - first
            enter_step(strata, now, dynamics)
            adapt(dynamics, (first, stop), u, triangle, seen, step)
            _weigh_pairs(dynamics, step, (first, stop), u, cloud, log_weights, pairs, scores, rough)
            for pair in range(count * width):
                scores[pair] += log_share(strata, first + pair % width)
            log_density += select(rng, scores, width, log_weights, chosen)

            for particle in range(count):
                _clone(pairs, chosen[particle], cloud, particle)
                leaves[particle] = first + chosen[particle] % width
                log_weights[particle] -= rough[chosen[particle]]
            _pass_gates(rng, subkey(key, now), dynamics, u, cloud, leaves, log_weights)
            log_density += normalise(log_weights)
            if not math.isfinite(log_density):
                break
            for particle in range(count):
                _advance(step, leaves[particle], cloud, particle, work)
            out.log_density[now] = log_density
            if out.slot[now] >= 0:
                leave_sample(rng, log_weights, cloud.means, cloud.covs, cloud.leaves, out.slot[now], out)
