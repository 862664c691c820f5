"""The step for counts, which is that of an auxiliary particle filter (Pitt and Shephard, 1999).

A particle is a state and a leaf. Each step puts a Laplace approximation in place of the likelihood, proposes
ancestor, leaf and state from their exact joint law under it, and weighs them by what the approximation missed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trslds.arrays import Floats, Ints
from trslds.inference.particles.counts import Counts, count_log_likelihood, laplace, load_counts
from trslds.inference.particles.gaussians import draw_gaussian
from trslds.inference.particles.particles import Filtered, leave_sample
from trslds.inference.particles.proposals import Adapted, Strata, adapt, empty_adapted, enter_step, log_share
from trslds.inference.particles.transition import Dynamics, Moment, gate_shift
from trslds.model.emissions.family import CountEmission
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.elementary import log_sigmoid
from trslds.numerics.factors import cholesky, inner
from trslds.numerics.streams import Key

# Pairs lighter than this are left out of the moments that place the approximation, though not out of the filter.
_SLIGHT = math.log(1e-7)


class CountStep(NamedTuple):
    emission: CountEmission
    strata: Strata
    counts: Counts
    adapted: Adapted
    triangle: Floats  # (latent, latent)
    seen: Floats  # (latent,): the approximation is an observation `seen` ~ N(triangle x, I)
    states: Floats  # (2, particle, latent): after even steps, and after odd ones
    leaves: Ints  # (particle,)

    @classmethod
    def of(cls, emission: CountEmission, dynamics: Dynamics, strata: Strata, count: int) -> "CountStep":
        size, channels = emission.weights.shape
        offset, y, tries, logits = np.empty((4, channels))
        counts = Counts(emission.weights, offset, y, tries, logits, emission.link.logistic)
        rest = np.empty((size, size)), np.empty(size), np.zeros((2, count, size)), np.zeros(count, np.int64)
        return cls(emission, strata, counts, empty_adapted(dynamics), *rest)


@inlined
def _misfit(sight: Floats, seen: Floats, x: Floats) -> float:
    total = 0.0
    for i in range(len(seen)):
        total += (seen[i] - inner(sight[i], x)) ** 2
    return total / 2


@kernel
def _weigh_leaves(
    dynamics: Dynamics, now: Moment, states: Floats, leaves: Ints, log_weights: Floats, out: Floats
) -> None:
    """Each (particle, leaf) pair's log weight before the observation."""
    first, stop, u = now.first, now.first + now.width, now.u
    gates = len(dynamics.R)
    logits, opens = np.empty(gates), np.empty(gates)
    for particle in range(len(states)):
        for gate in range(gates):
            shift = gate_shift(dynamics, gate, leaves[particle], u)
            logits[gate] = inner(dynamics.R[gate], states[particle]) + shift
            opens[gate] = log_sigmoid(logits[gate])
        for leaf in range(first, stop):
            total = log_weights[particle]
            for level in range(dynamics.route.shape[1]):
                gate = dynamics.route[leaf, level]
                if gate >= 0:
                    total += opens[gate] if dynamics.turns[leaf, gate] > 0 else opens[gate] - logits[gate]
            out[particle * (stop - first) + leaf - first] = total


@kernel
def _predict(dynamics: Dynamics, now: Moment, states: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of the next state."""
    first, stop, u, size = now.first, now.first + now.width, now.u, states.shape[1]
    mean, cov, offset, shift, total = np.zeros(size), np.zeros((size, size)), np.empty(size), np.empty(size), 0.0
    for leaf in range(first, stop):
        for i in range(size):
            offset[i] = dynamics.offset[leaf, i] + inner(dynamics.B[leaf, i], u)
        for particle in range(len(states)):
            score = scores[particle * (stop - first) + leaf - first]
            if score > _SLIGHT:
                weight = math.exp(score)
                total += weight
                share = weight / total
                for i in range(size):
                    shift[i] = offset[i] + inner(dynamics.matrix[leaf, i], states[particle]) - mean[i]
                    mean[i] += share * shift[i]
                    for j in range(i + 1):
                        cov[i, j] += share * (dynamics.Q[leaf, i, j] + (1 - share) * shift[i] * shift[j] - cov[i, j])
                        cov[j, i] = cov[i, j]
    return mean, cov


@kernel
def weigh(
    step: CountStep, rng: Generator, dynamics: Dynamics, now: Moment, log_weights: Floats, scores: Floats
) -> float:
    """The density lacks the factors that do not depend on the state."""
    states, adapted = step.states[~now.step & 1], step.adapted
    if not now.elapsed:
        states[:] = 0.0
    enter_step(step.strata, now.step, dynamics)
    load_counts(step.emission, now.y, now.u, step.counts)
    _weigh_leaves(dynamics, now, states, step.leaves, log_weights, scores)
    for pair in range(len(states) * now.width):
        scores[pair] += log_share(step.strata, now.first + pair % now.width)
    mean, cov = _predict(dynamics, now, states, scores)
    laplace(step.counts, mean, cov, step.triangle, step.seen)
    adapt(dynamics, now, step.triangle, step.seen, adapted)
    for leaf in range(now.first, now.first + now.width):
        cholesky(adapted.noise[leaf])
        for particle in range(len(states)):
            misfit = _misfit(adapted.sight[leaf], adapted.seen[leaf], states[particle])
            scores[particle * now.width + leaf - now.first] += adapted.log_scale[leaf] - misfit
    return 0.0


@kernel
def move(
    step: CountStep, rng: Generator, key: Key, dynamics: Dynamics, now: Moment, chosen: Ints, log_weights: Floats
) -> None:
    before, after, adapted = step.states[~now.step & 1], step.states[now.step & 1], step.adapted
    centre = np.empty(len(step.seen))
    for particle in range(len(chosen)):
        ancestor, leaf, x = chosen[particle] // now.width, now.first + chosen[particle] % now.width, after[particle]
        for i in range(len(x)):
            centre[i] = adapted.offset[leaf, i] + inner(adapted.matrix[leaf, i], before[ancestor])
        draw_gaussian(rng, centre, adapted.noise[leaf], x)
        step.leaves[particle] = leaf
        log_weights[particle] += count_log_likelihood(step.counts, x) + _misfit(step.triangle, step.seen, x)


@kernel
def leave(step: CountStep, rng: Generator, now: Moment, log_weights: Floats, out: Filtered) -> None:
    no_covs = np.empty((0, 0, 0))
    leave_sample(rng, log_weights, step.states[now.step & 1], no_covs, step.leaves, out.slot[now.step], out)
