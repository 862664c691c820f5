"""The Rao-Blackwellised particle filter for channels with lags or heavy tails.

As in `gaussian_filter.py`, the states are integrated out. A particle also holds Student's weights and the noise at
missing values. Each step guesses the weights, weighs every (particle, leaf) pair under the guess, resamples, and
then draws each particle's own weights and corrects for them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trslds.arrays import Floats, Ints
from trslds.inference.particles import window as w
from trslds.inference.particles.gates import certain, draw_logit, rough_log_probability
from trslds.inference.particles.gaussians import copy, dot
from trslds.inference.particles.particles import Filtered, leave_sample, normalise, select
from trslds.inference.particles.transition import Dynamics, gate_shift, open_leaves
from trslds.model.emissions.family import ChannelStep
from trslds.numerics.compiled import kernel
from trslds.numerics.polya_gamma import draw_one
from trslds.numerics.potentials import Size, extend_covariance, size_of, take, work_space
from trslds.numerics.streams import Key, subkey
from trslds.numerics.tiles import combine

_GUESSES = 4


class Cloud(NamedTuple):
    beliefs: Floats  # (particle, ·, ·): potentials on the window, with room for the next state
    log_normalisers: Floats  # (particle,): of those
    held: Floats  # (particle, lag, channel): the latest noise where y was missing, newest first
    leaves: Ints  # (particle,)


class Step(NamedTuple):
    """What is fixed within a step, and work space."""

    whole: Size  # as long as the window with the next state
    reading: w.Reading
    transitions: w.Transitions
    offsets: Floats  # (leaf + 1, latent)
    gram: Floats  # (variable, variable): of the reading under `precision`
    precision: Floats  # (channel,): zero where y is missing
    target: Floats  # (channel,)
    joint: Floats
    factor: Floats
    mean: Floats  # (variable,), with a margin
    spare: Floats  # likewise


@kernel
def _join(step: Step, cloud: Cloud, particle: int) -> float:
    """Put a particle's belief and the step's values in `joint`. Returns the log of the factor left over."""
    w.clone(step.whole, cloud.beliefs[particle], step.joint)
    w.own_target(step.reading, cloud.held[particle], step.target)
    return w.add_values(step.whole, step.reading, step.gram, step.precision, step.target, step.joint) - float(
        cloud.log_normalisers[particle]
    )


@kernel
def _try_leaf(step: Step, leaf: int, tau: float) -> float:
    """Leaves the factor and the mean of `joint` under the leaf."""
    w.clone(step.whole, step.joint, step.factor)
    constant = w.add_transition(step.whole, step.transitions, leaf, step.offsets[leaf], tau, step.factor)
    return constant + w.factorise(step.whole, step.factor, step.mean)


@kernel
def _misses(step: Step, x: Floats) -> Floats:
    """(channel,): the innovations at the window `x`, or where y is missing, less the noise there."""
    fitted = np.empty(len(step.target))
    combine(x[: len(step.whole)], step.reading.rows, len(fitted), fitted)
    return step.target - fitted


@kernel
def _weight(rng: Generator, dof: float, size: int, squares: float) -> tuple[float, float]:
    """Student's weight given a guess at the squared noise, and the log of its prior over that law."""
    shape, rate = (dof + size) / 2, (dof + squares) / 2
    weight = rng.standard_gamma(shape) / rate
    of_prior = dof / 2 * math.log(dof / 2) - math.lgamma(dof / 2)
    return weight, of_prior + math.lgamma(shape) - shape * math.log(rate) + (
        squares * weight - size * math.log(weight)
    ) / 2


@kernel
def _guess_weights(
    step: Step, dynamics: Dynamics, emission: ChannelStep, cloud: Cloud, particle: int, span: tuple[int, int]
) -> float:
    """Set the step's precision to about its mean for one particle, by reweighting. Returns the same for tau."""
    reading, tau, (first, stop) = step.reading, 1.0, span
    leaf, misses = (
        cloud.leaves[particle] if first <= cloud.leaves[particle] < stop else first,
        np.zeros(len(step.target)),
    )
    for round_ in range(_GUESSES if emission.dof < math.inf else 1):
        if round_:
            _join(step, cloud, particle)
            if not math.isfinite(_try_leaf(step, leaf, tau)):
                break
            misses = _misses(step, step.mean)
            squares = w.transition_squares(step.transitions, leaf, step.offsets[leaf], step.mean[: len(step.whole)])
            tau = 1.0 if first else min((dynamics.dof + step.offsets.shape[1]) / (dynamics.dof + squares), 1.0)
        for channel in range(len(misses)):
            variance = reading.variance[channel]
            widened = variance + (misses[channel] ** 2 - variance) / (emission.dof + 1) * (round_ > 0)
            step.precision[channel] = 0.0 if math.isnan(reading.centred[0, channel]) else 1 / widened
        w.gram_of(reading, step.precision, step.gram)
    return tau


@kernel
def _logit(step: Step, dynamics: Dynamics, gate: int, leaf: int, previous: int, u: Floats) -> tuple[float, float]:
    """The mean and variance of a gate's logit, turned so that the way to `leaf` is positive."""
    mean, variance = w.logit_moments(step.whole, step.factor, step.mean, dynamics.R[gate], step.spare)
    return dynamics.turns[leaf, gate] * (mean + gate_shift(dynamics, gate, previous, u)), variance


@kernel
def _redraw_weights(
    rng: Generator, step: Step, dynamics: Dynamics, emission: ChannelStep, leaf: int, x: Floats
) -> tuple[float, float]:
    """Draw Student's weights about the window `x` into the step's precision. Returns tau, and the log weight."""
    misses, tau, log_weight = _misses(step, x), 1.0, 0.0
    for channel in range(len(misses)):
        if step.precision[channel]:
            variance = step.reading.variance[channel]
            weight, gain = _weight(rng, emission.dof, 1, misses[channel] ** 2 / variance)
            step.precision[channel], log_weight = weight / variance, log_weight + gain
    w.gram_of(step.reading, step.precision, step.gram)
    if leaf < len(step.offsets) - 1:
        squares = w.transition_squares(step.transitions, leaf, step.offsets[leaf], x)
        # At the mean, noise that the data say little about looks smaller than it is.
        latent = step.offsets.shape[1]
        tau, gain = _weight(rng, dynamics.dof, min(latent, math.ceil(squares)), squares)
        log_weight += gain
    return tau, log_weight


@kernel
def _pass_gates(rng: Generator, key: Key, step: Step, dynamics: Dynamics, leaf: int, previous: int, u: Floats) -> float:
    """Condition `joint` on the way to the leaf, keeping its factor up to date. Returns the log weight."""
    variables, latent, log_weight = len(step.whole), step.offsets.shape[1], 0.0
    for gate in dynamics.route[leaf]:
        if gate < 0:
            break
        mean, variance = _logit(step, dynamics, gate, leaf, previous, u)
        if certain(mean, variance):
            continue
        logit, gain = draw_logit(rng, mean, variance)
        if not abs(logit) < 1e100:
            return -math.inf
        log_weight += gain
        if variance > 0:
            omega, R, at = draw_one(subkey(key, gate), logit), dynamics.R[gate], variables - 2 * latent
            shift = dynamics.turns[leaf, gate] / 2 - omega * gate_shift(dynamics, gate, previous, u)
            for i in range(latent):
                step.joint[at + i, variables] += shift * R[i]
                for j in range(i, latent):
                    step.joint[at + i, at + j] += omega * R[i] * R[j]
            w.clone(step.whole, step.joint, step.factor)
            w.factorise(step.whole, step.factor, step.mean)
    return log_weight


@kernel
def _fill_gaps(rng: Generator, step: Step, emission: ChannelStep, earlier: Floats, held: Floats) -> None:
    """Draw the noise at this step's missing values into `held`, and condition `joint` on it."""
    reading, channels, ties = step.reading, len(step.target), False
    missing = np.isnan(reading.centred[0])
    for lag in range(len(held)):
        for channel in range(channels):
            held[lag, channel] = earlier[lag - 1, channel] if lag else 0.0
    if not len(held) or not missing.any():
        return
    for i in range(len(step.whole)):
        step.spare[i] = rng.standard_normal()
    w.draw_window(step.whole, step.factor, step.spare)
    misses, precision, half = _misses(step, step.spare), np.zeros(channels), emission.dof / 2
    for channel in range(channels):
        if missing[channel]:
            precision[channel] = (rng.standard_gamma(half) / half if half < math.inf else 1.0) / reading.variance[
                channel
            ]
            held[0, channel] = rng.standard_normal() / math.sqrt(precision[channel]) - misses[channel]
            step.target[channel] += held[0, channel]
            ties |= dot(reading.rows[:, channel], reading.rows[:, channel]) > 0
    if ties:
        gram = np.empty_like(step.gram)
        w.gram_of(reading, precision, gram)
        w.add_values(step.whole, reading, gram, precision, step.target, step.joint)
        w.clone(step.whole, step.joint, step.factor)
        w.factorise(step.whole, step.factor, step.mean)


@kernel
def _weigh_pairs(
    step: Step,
    dynamics: Dynamics,
    span: tuple[int, int],
    u: Floats,
    tau: float,
    cloud: Cloud,
    guesses: Floats,
    means: Floats,
) -> None:
    """Each (particle, leaf) pair's log likelihood and mean window, under the guessed weights."""
    (first, stop), constant = span, _log_norm(step)
    for particle in range(len(cloud.leaves)):
        joined = constant + _join(step, cloud, particle)
        for leaf in range(first, stop):
            pair = particle * (stop - first) + leaf - first
            guesses[pair] = joined + _try_leaf(step, leaf, tau)
            copy(step.mean[: len(step.whole)], means[pair])
            for gate in dynamics.route[leaf]:
                if gate >= 0:
                    mean, variance = _logit(step, dynamics, gate, leaf, cloud.leaves[particle], u)
                    guesses[pair] += 0.0 if certain(mean, variance) else rough_log_probability(mean, variance)


@kernel
def _log_norm(step: Step) -> float:
    total = 0.0
    for precision in step.precision:
        total += math.log(precision / (2 * math.pi)) / 2 if precision else 0.0
    return total


@kernel
def _leave(
    rng: Generator,
    step: Step,
    C: Floats,
    cloud: Cloud,
    log_weights: Floats,
    means: Floats,
    covs: Floats,
    slot: int,
    out: Filtered,
) -> None:
    latent, variables = C.shape[1], len(step.whole)
    leave_sample(rng, log_weights, means[:, variables - latent :].copy(), covs, cloud.leaves, slot, out)
    for particle in range(len(means)):
        share = math.exp(log_weights[particle])
        for lag in range(cloud.held.shape[1] if share > 1e-12 else 0):
            x = means[particle, variables - (lag + 1) * latent :]
            for channel in range(len(C)):
                noise = step.reading.centred[lag, channel] - dot(C[channel], x)
                out.noise[slot, lag, channel] += share * (
                    cloud.held[particle, lag, channel] if math.isnan(noise) else noise
                )


@kernel
def _forget_oldest(step: Step, size: Size, cloud: Cloud, particle: int, cov: Floats, small: Floats) -> None:
    """Make `joint` the particle's belief, and put the newest state's covariance in `cov`, if that is not empty."""
    latent, variables, belief = len(size), len(step.whole), cloud.beliefs[particle]
    w.eliminate_first(step.whole, step.joint, latent)
    take(size, belief, variables, step.joint, latent, variables, variables - latent)
    cloud.log_normalisers[particle] = 0.0
    for row in range(latent, variables):
        cloud.log_normalisers[particle] += (
            step.factor[row, variables] ** 2 * step.factor[row, row] + math.log(step.factor[row, row])
        ) / 2
    if len(cov):
        take(size, small[0], latent, step.factor, variables - latent, variables, latent)
        extend_covariance(size, small[0], latent, small[1])
        for i in range(latent):
            copy(small[1, i, :latent], cov[i])


@kernel
def _filter(
    rng: Generator, key: Key, dynamics: Dynamics, emission: ChannelStep, y: Floats, inputs: Floats, offsets: Ints,
    size: Size, step: Step, cloud: Cloud, moved: Cloud, small: Floats, out: Filtered,
) -> None:  # fmt: skip
    count, latent, variables = len(cloud.leaves), len(size), len(step.whole)
    most = count * (len(dynamics.offset) - 1)
    guesses, scores, chosen, pair_means = (
        np.empty(most),
        np.empty(most),
        np.empty(count, np.int64),
        np.empty((most, variables)),
    )
    means, covs, no_cov = np.zeros((count, variables)), np.zeros((count, latent, latent)), np.empty((0, latent))
    for trial in range(len(offsets) - 1):
        # Stand-ins, tied to nothing, fill the window before a trial.
        cloud.beliefs[:], cloud.log_normalisers[:], cloud.held[:], cloud.leaves[:] = 0.0, 0.0, 0.0, 0
        for i in range(variables - latent):
            cloud.beliefs[:, i, i] = 1.0
        log_weights = np.full(count, -math.log(count))
        for now in range(offsets[trial], offsets[trial + 1]):
            if out.interrupted[0]:
                return
            u, span, slot = inputs[now], open_leaves(dynamics, now == offsets[trial]), out.slot[now]
            width = span[1] - span[0]
            w.read_step(emission, y[now], u, now - offsets[trial], step.reading)
            w.drive(step.transitions, u, step.offsets)
            tau = _guess_weights(step, dynamics, emission, cloud, int(np.argmax(log_weights)), span)
            _weigh_pairs(step, dynamics, span, u, tau, cloud, guesses, pair_means)
            for pair in range(count * width):
                scores[pair] = log_weights[pair // width] + guesses[pair]
            log_density = select(rng, scores, width, log_weights, chosen)

            for particle in range(count):
                pair = int(chosen[particle])
                ancestor, leaf, gain = pair // width, span[0] + pair % width, 0.0
                if emission.dof < math.inf:
                    w.own_target(step.reading, cloud.held[ancestor], step.target)
                    tau, gain = _redraw_weights(rng, step, dynamics, emission, leaf, pair_means[pair])
                gain += _log_norm(step) + _join(step, cloud, ancestor) + _try_leaf(step, leaf, tau)
                w.add_transition(step.whole, step.transitions, leaf, step.offsets[leaf], tau, step.joint)
                gain += _pass_gates(
                    rng, subkey(subkey(key, now), particle), step, dynamics, leaf, cloud.leaves[ancestor], u
                )
                log_weights[particle] += gain - guesses[pair]
                _fill_gaps(rng, step, emission, cloud.held[ancestor], moved.held[particle])
                copy(step.mean[:variables], means[particle])
                _forget_oldest(step, size, moved, particle, covs[particle] if slot >= 0 else no_cov, small)
                moved.leaves[particle] = leaf
            cloud, moved = moved, cloud
            log_density += normalise(log_weights)
            if not math.isfinite(log_density):
                break
            out.log_density[now] = log_density
            if slot >= 0:
                _leave(rng, step, emission.C, cloud, log_weights, means, covs, slot, out)


def filter_channels(
    rng: Generator,
    key: Key,
    dynamics: Dynamics,
    emission: ChannelStep,
    y: Floats,
    inputs: Floats,
    offsets: Ints,
    count: int,
    out: Filtered,
) -> None:
    """Filter every trial with `count` particles."""
    (channels, latent), lags = emission.C.shape, emission.phi.shape[1]
    variables = latent * (max(lags, 1) + 1)
    shapes = (variables, channels), channels, channels, (lags + 1, channels), (lags + 1, channels)
    joint, factor, vectors = work_space(3, variables)
    step = Step(
        size_of(variables, general=True),
        w.Reading(*map(np.zeros, shapes)),
        w.transitions_of(dynamics),
        np.empty_like(dynamics.offset),
        np.empty((variables, variables)),
        np.zeros(channels),
        np.zeros(channels),
        joint,
        factor,
        vectors[0],
        vectors[1],
    )
    cloud, moved = (
        Cloud(
            work_space(count, variables), np.zeros(count), np.zeros((count, lags, channels)), np.zeros(count, np.int64)
        )
        for _ in range(2)
    )
    size = size_of(latent, general=True)
    _filter(rng, key, dynamics, emission, y, inputs, offsets, size, step, cloud, moved, work_space(2, latent), out)
