"""What the filter does with its particles: weigh them, resample them, and leave a few to forecast from."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.inference.particles.gaussians import draw_gaussian
from trslds.numerics.compiled import kernel
from trslds.numerics.factors import cholesky, copy_into


class Filtered(NamedTuple):
    """What a filter writes. Everything at a step depends on the observations up to that step alone."""

    log_density: Floats  # (step,): of each step given those before it; -inf once every particle has overflowed
    slot: Ints  # (step,): the origin that the step is, or -1
    states: Floats  # (origin, path, latent): a sample of the state
    leaves: Ints  # (origin, path): and of the leaf that led to it
    interrupted: NDArray[np.uint8]  # (1,): another thread sets it, and the filter then gives up
    noise: Floats  # (origin, lag, channel): the mean of the channels' latest noise, newest first


@kernel
def normalise(log_weights: Floats) -> float:
    """Make the weights sum to one, and give the log of their sum. A particle that overflowed has no weight."""
    top = -np.inf
    for index in range(len(log_weights)):
        if not log_weights[index] < np.inf:
            log_weights[index] = -np.inf
        top = max(top, log_weights[index])
    if top == -np.inf:
        return top
    total = 0.0
    for index in range(len(log_weights)):
        total += math.exp(log_weights[index] - top)
    for index in range(len(log_weights)):
        log_weights[index] = (log_weights[index] - top) - math.log(total)
    return top + math.log(total)


@kernel
def systematic(level: float, weights: Floats, total: float, out: Ints) -> None:
    """Indices at evenly spaced points of the weights' running sum, from the uniform `level` on."""
    last = len(weights) - 1
    while last and not weights[last] > 0:
        last -= 1
    index, reached = 0, weights[0]
    for place in range(len(out)):
        while index < last and reached <= (place + level) * total / len(out):
            index += 1
            reached += weights[index]
        out[place] = index


@kernel
def select(rng: Generator, scores: Floats, width: int, log_weights: Floats, chosen: Ints) -> float:
    """Choose among (particle, leaf) pairs, whose log weights are the first of `scores`, `width` to a particle.

    Each particle picks one of its own pairs while the weights are even enough; otherwise all pairs compete.
    Gives the log of the scores' sum.
    """
    count = len(chosen)
    weights = scores[: count * width]
    top = -np.inf
    for score in weights:
        top = score if top < score < np.inf else top
    total, squares, least = 0.0, 0.0, np.inf
    for particle in range(count):
        own = 0.0
        for pair in range(particle * width, (particle + 1) * width):
            weights[pair] = math.exp(weights[pair] - top) if -700 < weights[pair] - top < np.inf else 0.0
            own += weights[pair]
        log_weights[particle] = own
        total, squares, least = total + own, squares + own * own, min(least, own)
    if least > 0 and total * total > squares * count / 2:
        for particle in range(count):
            pair, own = particle * width, log_weights[particle]
            systematic(rng.random(), weights[pair : pair + width], own, chosen[particle : particle + 1])
            chosen[particle] += pair
            log_weights[particle] = math.log(own / total)
    else:
        systematic(rng.random(), weights, total, chosen)
        for particle in range(count):
            log_weights[particle] = -math.log(count)
    return top + math.log(total)


@kernel
def leave_sample(
    rng: Generator, log_weights: Floats, means: Floats, covs: Floats, leaves: Ints, slot: int, out: Filtered
) -> None:
    """Draw an origin's states. They are moved to have the filter's own mean, which takes most noise out of R²."""
    states, size = out.states[slot], means.shape[1]
    paths, weights = len(states), np.empty(len(means))
    picks, lower = np.empty(paths, np.int64), np.zeros((size, size))
    for particle in range(len(means)):
        weights[particle] = math.exp(log_weights[particle])
    systematic(rng.random(), weights, 1.0, picks)
    for path in range(paths):
        if len(covs):
            for i in range(size):
                copy_into(covs[picks[path], i], lower[i])
            cholesky(lower)
        draw_gaussian(rng, means[picks[path]], lower, states[path])
        out.leaves[slot, path] = leaves[picks[path]]
    for i in range(size):
        mean, centre = 0.0, 0.0
        for particle in range(len(means)):
            mean += weights[particle] * means[particle, i] if weights[particle] else 0.0
        for path in range(paths):
            centre += states[path, i] / paths
        for path in range(paths):
            states[path, i] = mean + (states[path, i] - centre) * math.sqrt(paths / (paths - 1))
