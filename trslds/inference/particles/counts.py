"""The likelihood of counts in the form of `Link`, and its Laplace approximation."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.particles.gaussians import condition, orthogonalise
from trslds.model.emissions.count_likelihood import moments_of, partition
from trslds.model.emissions.family import CountEmission
from trslds.numerics.compiled import kernel, summing_kernel
from trslds.numerics.factors import cholesky, copy_into, inner

# The approximation only guides the proposal, so these limits cost efficiency at worst and never accuracy.
_NEWTON_STEPS = 30
_HALVINGS = 40
_CLOSE = 0.02
_LEAST_CURVATURE = 1e-8
_STEEPEST = 40.0


class Counts(NamedTuple):
    """One step's observation. A missing channel has no count and no tries."""

    weights: Floats  # (latent, channel)
    offset: Floats  # (channel,)
    y: Floats  # (channel,)
    tries: Floats  # (channel,)
    logits: Floats  # (channel,): ψ at the state last tried
    logistic: bool


@kernel
def load_counts(emission: CountEmission, y: Floats, u: Floats, out: Counts) -> None:
    link = emission.link
    for channel in range(len(y)):
        count, missing = y[channel], math.isnan(y[channel])
        out.offset[channel] = emission.d[channel] - link.offset[channel] + inner(emission.F[channel], u)
        out.y[channel] = 0.0 if missing else count
        out.tries[channel] = 0.0 if missing else link.base[channel] + link.slope * count


@summing_kernel
def count_log_likelihood(counts: Counts, x: Floats) -> float:
    """Without the factor that does not depend on the state."""
    weights, offset, y, tries, logits, logistic = counts
    copy_into(offset, logits)
    for i in range(len(x)):
        for channel in range(len(y)):
            logits[channel] += weights[i, channel] * x[i]
    total = 0.0
    for channel in range(len(y)):
        total += y[channel] * logits[channel] - (
            tries[channel] * partition(logistic, logits[channel]) if tries[channel] else 0.0
        )
    return total


@kernel
def _expand(counts: Counts, basis: Floats, triangle: Floats, seen: Floats) -> None:
    """The second-order expansion about the state last tried, as an observation `seen` ~ N(triangle x, I)."""
    working = np.empty(len(counts.y))
    for channel in range(len(counts.y)):
        logit, tries = counts.logits[channel], counts.tries[channel]
        mean, variance = moments_of(counts.logistic, min(logit, _STEEPEST))
        root = math.sqrt(tries * max(variance, _LEAST_CURVATURE))
        slope = counts.y[channel] - tries * mean
        working[channel] = root * (logit - counts.offset[channel]) + slope / root if tries else 0.0
        for i in range(len(seen)):
            basis[i, channel] = root * counts.weights[i, channel]
    orthogonalise(basis, triangle)
    for i in range(len(seen)):
        seen[i] = inner(basis[i], working)


@kernel
def laplace(counts: Counts, mean: Floats, cov: Floats, triangle: Floats, seen: Floats) -> None:
    """Expand the likelihood about the state's mode under the prior N(mean, cov), found by damped Newton steps."""
    size = len(mean)
    basis, lower, spread = np.empty_like(counts.weights), cov.copy(), np.empty((size, size))
    # The search runs in the prior's whitened coordinates, which need no inverse.
    point, target, x, row, work = np.zeros(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    cholesky(lower)
    height = count_log_likelihood(counts, mean)
    for _ in range(_NEWTON_STEPS):
        _expand(counts, basis, triangle, seen)
        for i in range(size):
            target[i] = 0.0
            for j in range(size):
                spread[i, j] = i == j
        for i in range(size):
            for j in range(size):
                row[j] = inner(triangle[i], lower[:, j])
            condition(target, spread, row, seen[i] - inner(triangle[i], mean), 1.0, work)
        gain = -np.inf
        for _ in range(_HALVINGS):
            for i in range(size):
                x[i] = mean[i] + inner(lower[i], target)
            gain = count_log_likelihood(counts, x) - inner(target, target) / 2 - height
            if gain > -_CLOSE:
                break
            for i in range(size):
                target[i] = (target[i] + point[i]) / 2
        if not gain > _CLOSE:
            return
        height += gain
        copy_into(target, point)
