"""The auxiliary particle filter (Pitt and Shephard, 1999), for counts.

A particle is a state and a leaf. Each step puts a Laplace approximation in place of the likelihood, proposes
ancestor, leaf and state from their exact joint law under it, and weighs them by what the approximation missed.
"""

import math

import numpy as np
from numpy.random import Generator

from trslds.arrays import Floats, Ints
from trslds.inference.particles.counts import Counts, count_log_likelihood, laplace, load_counts
from trslds.inference.particles.gaussians import cholesky, dot, draw_gaussian
from trslds.inference.particles.particles import Filtered, leave_sample, normalise, select
from trslds.inference.particles.transition import (
    Dynamics,
    Strata,
    adapt,
    empty_adapted,
    enter_step,
    gate_shift,
    log_share,
    open_leaves,
)
from trslds.model.emissions.family import CountStep
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.elementary import log_sigmoid

# Pairs lighter than this are left out of the moments that place the approximation, though not out of the filter.
_SLIGHT = math.log(1e-7)


@inlined
def _misfit(sight: Floats, seen: Floats, x: Floats) -> float:
    total = 0.0
    for i in range(len(seen)):
        total += (seen[i] - dot(sight[i], x)) ** 2
    return total / 2


@kernel
def _weigh_leaves(
    dynamics: Dynamics, span: tuple[int, int], u: Floats, states: Floats, leaves: Ints, log_weights: Floats, out: Floats
) -> None:
    """Each (particle, leaf) pair's log weight before the observation."""
    first, stop = span
    gates = len(dynamics.R)
    logits, opens = np.empty(gates), np.empty(gates)
    for particle in range(len(states)):
        for gate in range(gates):
            shift = gate_shift(dynamics, gate, leaves[particle], u)
            logits[gate] = dot(dynamics.R[gate], states[particle]) + shift
            opens[gate] = log_sigmoid(logits[gate])
        for leaf in range(first, stop):
            total = log_weights[particle]
            for level in range(dynamics.route.shape[1]):
                gate = dynamics.route[leaf, level]
                if gate >= 0:
                    total += opens[gate] if dynamics.turns[leaf, gate] > 0 else opens[gate] - logits[gate]
            out[particle * (stop - first) + leaf - first] = total


@kernel
def _predict(
    dynamics: Dynamics, span: tuple[int, int], u: Floats, states: Floats, scores: Floats
) -> tuple[Floats, Floats]:
    """The mean and covariance of the next state."""
    (first, stop), size = span, states.shape[1]
    mean, cov, offset, shift, total = np.zeros(size), np.zeros((size, size)), np.empty(size), np.empty(size), 0.0
    for leaf in range(first, stop):
        for i in range(size):
            offset[i] = dynamics.offset[leaf, i] + dot(dynamics.B[leaf, i], u)
        for particle in range(len(states)):
            score = scores[particle * (stop - first) + leaf - first]
            if score > _SLIGHT:
                weight = math.exp(score)
                total += weight
                share = weight / total
                for i in range(size):
                    shift[i] = offset[i] + dot(dynamics.matrix[leaf, i], states[particle]) - mean[i]
                    mean[i] += share * shift[i]
                    for j in range(i + 1):
                        cov[i, j] += share * (dynamics.Q[leaf, i, j] + (1 - share) * shift[i] * shift[j] - cov[i, j])
                        cov[j, i] = cov[i, j]
    return mean, cov


@kernel
def filter_counts(
    rng: Generator,
    dynamics: Dynamics,
    strata: Strata,
    emission: CountStep,
    y: Floats,
    inputs: Floats,
    offsets: Ints,
    count: int,
    out: Filtered,
) -> None:
    """Filter every trial with `count` particles. The densities lack the factors that do not depend on the state."""
    size, channels = emission.weights.shape
    spaces = np.empty((4, channels))
    counts = Counts(emission.weights, spaces[0], spaces[1], spaces[2], spaces[3], emission.link.logistic)
    step, lowers, no_covs = empty_adapted(dynamics), np.empty_like(dynamics.Q), np.empty((0, size, size))
    scores, chosen = np.empty(count * (len(dynamics.offset) - 1)), np.empty(count, np.int64)
    triangle, seen, centre = np.empty((size, size)), np.empty(size), np.empty(size)
    for trial in range(len(offsets) - 1):
        states, moved, leaves = np.zeros((count, size)), np.empty((count, size)), np.zeros(count, np.int64)
        log_weights = np.full(count, -math.log(count))
        for now in range(offsets[trial], offsets[trial + 1]):
            if out.interrupted[0]:
                return
            u, span = inputs[now], open_leaves(dynamics, now == offsets[trial])
            first, width = span[0], span[1] - span[0]
            enter_step(strata, now, dynamics)
            load_counts(emission, y[now], u, counts)
            _weigh_leaves(dynamics, span, u, states, leaves, log_weights, scores)
            for pair in range(count * width):
                scores[pair] += log_share(strata, first + pair % width)
            mean, cov = _predict(dynamics, span, u, states, scores)
            laplace(counts, mean, cov, triangle, seen)

            adapt(dynamics, span, u, triangle, seen, step)
            for leaf in range(first, first + width):
                cholesky(step.noise[leaf], lowers[leaf])
                for particle in range(count):
                    misfit = _misfit(step.sight[leaf], step.seen[leaf], states[particle])
                    scores[particle * width + leaf - first] += step.log_scale[leaf] - misfit
            log_density = select(rng, scores, width, log_weights, chosen)

            for particle in range(count):
                ancestor, leaf, x = chosen[particle] // width, first + chosen[particle] % width, moved[particle]
                for i in range(size):
                    centre[i] = step.offset[leaf, i] + dot(step.matrix[leaf, i], states[ancestor])
                draw_gaussian(rng, centre, lowers[leaf], x)
                leaves[particle] = leaf
                log_weights[particle] += count_log_likelihood(counts, x) + _misfit(triangle, seen, x)
            states, moved = moved, states
            log_density += normalise(log_weights)
            if not math.isfinite(log_density):
                break
            out.log_density[now] = log_density
            if out.slot[now] >= 0:
                leave_sample(rng, log_weights, states, no_covs, leaves, out.slot[now], out)
