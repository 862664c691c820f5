"""The step for Gaussian channels, which is that of a Rao-Blackwellised particle filter.

A particle is a history of leaves and of Pólya-gamma variables, with Student's weights and the noise at missing values
where the model has those. Given it the state is Gaussian, and is integrated out. So neither precise observations nor
nearly noiseless dynamics thin the particles out, and with one leaf this is the Kalman filter. Each step guesses
Student's weights, weighs the (particle, leaf) pairs under the guess, and after resampling corrects for it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trslds.arrays import Floats, Ints
from trslds.inference.particles import window as w
from trslds.inference.particles.gates import certain, draw_logit, log_ceiling, rough_log_probability
from trslds.inference.particles.particles import Filtered, leave_sample
from trslds.inference.particles.readings import (
    Projection,
    Reading,
    empty_reading,
    own_target,
    read_step,
    set_precision,
    set_target,
)
from trslds.inference.particles.transition import Dynamics, Moment, gate_shift
from trslds.model.emissions.family import GaussianEmission
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.factors import copy_into, inner
from trslds.numerics.polya_gamma import draw_one
from trslds.numerics.potentials import Size, extend_covariance, size_of, take, work_space
from trslds.numerics.streams import Key, subkey
from trslds.numerics.tiles import combine

_GUESSES = 4
# A pair that cannot reach this share of the heaviest one's weight is weighed only by chance, and counts for more if
# it is. That is Russian roulette, which leaves the filter unbiased.
_LIGHT = math.log(1e-3)


class Cloud(NamedTuple):
    """The first four hold the particles after even steps, and after odd ones."""

    beliefs: Floats  # (2, particle, ·, ·): potentials on the window, with room for the next state
    log_normalisers: Floats  # (2, particle): of those
    held: Floats  # (2, particle, lag, channel): the latest noise where y was missing, newest first
    leaves: Ints  # (2, particle)
    means: Floats  # (particle, variable): of the window with the newest state
    covs: Floats  # (particle, latent, latent): of that state


class GaussianStep(NamedTuple):
    emission: GaussianEmission
    size: Size
    whole: Size  # as long as the window with the next state
    reading: Reading
    projection: Projection
    transitions: w.Transitions
    cloud: Cloud
    guesses: Floats  # (pair,): the log likelihood under the guessed weights
    windows: Floats  # (pair, variable): and the mean, where the noise is Student's
    ceilings: Floats  # (gate, 2): on the log probabilities of taking and of passing each
    bounds: Floats  # (leaf + 1,)
    values: Floats  # (3, value): their precision, which is zero where y is missing; their target; and work space
    potentials: Floats  # (4, ·, ·): the values'; that joined to a belief; its factor; and rows for its mean and work
    small: Floats  # (2, ·, ·)

    @classmethod
    def of(cls, emission: GaussianEmission, dynamics: Dynamics, count: int) -> "GaussianStep":
        (channels, latent), lags, leaves = emission.C.shape, emission.phi.shape[1], len(dynamics.offset)
        variables = latent * (max(lags, 1) + 1)
        (reading, projection), beliefs = empty_reading(emission, variables), work_space(2 * count, variables)
        by_parity = np.zeros((2, count)), np.zeros((2, count, lags, channels)), np.zeros((2, count), np.int64)
        moments = np.zeros((count, variables)), np.zeros((count, latent, latent))
        return cls(
            emission, size_of(latent, general=True), size_of(variables, general=True), reading, projection,
            w.Transitions.of(dynamics), Cloud(beliefs.reshape(2, count, *beliefs.shape[1:]), *by_parity, *moments),
            np.zeros(count * leaves), np.zeros((count * leaves, variables)), np.zeros((len(dynamics.R), 2)),
            np.zeros(leaves), np.zeros((3, len(reading.target))), work_space(4, variables), work_space(2, latent),
        )  # fmt: skip


# The places in `GaussianStep.potentials` and in `GaussianStep.values`.
_VALUES, _JOINT, _FACTOR, _ROWS = range(4)
_PRECISION, _TARGET, _SPARE = range(3)


@inlined
def _aim(step: GaussianStep, now: Moment, particle: int) -> float:
    """Set the values' target to the particle's own. Returns their log density at a window of zeros."""
    precision, target = step.values[_PRECISION], step.values[_TARGET]
    own_target(step.reading, step.cloud.held[~now.step & 1, particle], target)
    return set_target(step.reading, precision, target, step.values[_SPARE], step.potentials[_VALUES])


@inlined
def _join(step: GaussianStep, now: Moment, particle: int) -> float:
    """Join a particle's belief to the values. Returns the log of the factor left over."""
    w.clone(step.whole, step.cloud.beliefs[~now.step & 1, particle], step.potentials[_JOINT])
    w.add_potential(step.whole, step.potentials[_VALUES], step.potentials[_JOINT])
    return -float(step.cloud.log_normalisers[~now.step & 1, particle])


@inlined
def _factorise(step: GaussianStep) -> float:
    w.clone(step.whole, step.potentials[_JOINT], step.potentials[_FACTOR])
    return w.factorise(step.whole, step.potentials[_FACTOR], step.potentials[_ROWS, 0])


@inlined
def _try_leaf(step: GaussianStep, now: Moment, leaf: int, tau: float) -> float:
    """Leaves the factor and the mean of the joint potential under the leaf, and that potential as it was."""
    factor = step.potentials[_FACTOR]
    w.clone(step.whole, step.potentials[_JOINT], factor)
    constant = w.add_transition(step.whole, step.transitions, leaf, now.u, tau, factor)
    return constant + w.factorise(step.whole, factor, step.potentials[_ROWS, 0])


@inlined
def _find_misses(step: GaussianStep, x: Floats) -> None:
    """Into the spare values: the innovations at the window `x`, or where y is missing, less the noise there."""
    misses = step.values[_SPARE]
    combine(x[: len(step.whole)], step.reading.rows, len(misses), misses)
    for value in range(len(misses)):
        misses[value] = step.values[_TARGET, value] - misses[value]


@inlined
def _log_norm(step: GaussianStep) -> float:
    total = 0.0
    for precision in step.values[_PRECISION]:
        total += math.log(precision / (2 * math.pi)) / 2 if precision else 0.0
    return total


@inlined
def _logit(
    step: GaussianStep, dynamics: Dynamics, now: Moment, gate: int, leaf: int, previous: int
) -> tuple[float, float]:
    """The mean and variance of a gate's logit under the factor, turned so that the way to `leaf` is positive."""
    rows = step.potentials[_ROWS]
    mean, variance = w.logit_moments(step.whole, step.potentials[_FACTOR], rows[0], dynamics.R[gate], rows[1])
    return dynamics.turns[leaf, gate] * (mean + gate_shift(dynamics, gate, previous, now.u)), variance


@inlined
def _guess_weights(step: GaussianStep, dynamics: Dynamics, now: Moment, particle: int) -> float:
    """Set the values' precision to about its mean for one particle, by reweighting. Returns the same for tau."""
    reading, tau, misses, mean = step.reading, 1.0, step.values[_SPARE], step.potentials[_ROWS, 0, : len(step.whole)]
    leaf = min(max(step.cloud.leaves[~now.step & 1, particle], now.first), now.first + now.width - 1)
    for round_ in range(_GUESSES if dynamics.dof < math.inf else 1):
        if round_:
            _aim(step, now, particle)
            _join(step, now, particle)
            if not math.isfinite(_try_leaf(step, now, leaf, tau)):
                break
            _find_misses(step, mean)
            squares = w.transition_squares(step.transitions, leaf, now.u, mean)
            tau = min((dynamics.dof + len(step.size)) / (dynamics.dof + squares), 1.0) if now.elapsed else 1.0
        for value in range(len(misses)):
            variance = reading.variance[value]
            variance += (misses[value] ** 2 - variance) / (step.emission.dof + 1) if round_ else 0.0
            step.values[_PRECISION, value] = 0.0 if math.isnan(reading.centred[0, value]) else 1 / variance
        set_precision(reading, step.values[_PRECISION], step.potentials[_VALUES])
    return tau


@inlined
def _bound_leaves(step: GaussianStep, dynamics: Dynamics, now: Moment, particle: int) -> int:
    """Bound the log probability that the particle takes each leaf, before y is seen. Returns the likeliest."""
    cloud, ceilings, bounds, likeliest = step.cloud, step.ceilings, step.bounds, now.first
    for gate in range(len(ceilings) if now.elapsed else 0):
        weights, variance = dynamics.R[gate], 0.0
        for i in range(len(weights)):
            variance += weights[i] * inner(weights, cloud.covs[particle, i])
        mean = gate_shift(dynamics, gate, cloud.leaves[~now.step & 1, particle], now.u)
        mean += inner(weights, cloud.means[particle, len(step.whole) - len(weights) :])
        ceilings[gate, 0], ceilings[gate, 1] = log_ceiling(mean, abs(variance)), log_ceiling(-mean, abs(variance))
    for leaf in range(now.first, now.first + now.width):
        bounds[leaf] = 0.0
        for gate in dynamics.route[leaf]:
            if gate >= 0:
                bounds[leaf] = min(bounds[leaf], ceilings[gate, 0 if dynamics.turns[leaf, gate] > 0 else 1])
        likeliest = leaf if bounds[leaf] > bounds[likeliest] else likeliest
    return likeliest


@inlined
def _begin_trial(step: GaussianStep, now: Moment) -> None:
    """Stand-ins, tied to nothing, fill the window."""
    cloud, before = step.cloud, ~now.step & 1
    cloud.beliefs[before], cloud.log_normalisers[before], cloud.held[before], cloud.leaves[before] = 0.0, 0.0, 0.0, 0
    for i in range(len(step.whole) - len(step.size)):
        cloud.beliefs[before, :, i, i] = 1.0


@inlined
def _holds_noise(step: GaussianStep) -> bool:
    """Whether an earlier value is missing, so that particles differ in their targets."""
    missing = False
    for lag in range(1, len(step.reading.centred)):
        for value in step.reading.centred[lag]:
            missing |= math.isnan(value)
    return missing


@inlined
def weigh(
    step: GaussianStep, rng: Generator, dynamics: Dynamics, now: Moment, log_weights: Floats, scores: Floats
) -> float:
    if not now.elapsed:
        _begin_trial(step, now)
    unexplained = read_step(step.emission, now, step.projection, step.reading)
    tau = _guess_weights(step, dynamics, now, int(log_weights.argmax()))
    highest, best, differ, aimed = _log_norm(step), -math.inf, _holds_noise(step), 0.0
    for particle in range(len(log_weights)):
        aimed = _aim(step, now, particle) if differ or not particle else aimed
        joined, likeliest = highest + aimed + _join(step, now, particle), _bound_leaves(step, dynamics, now, particle)
        for turn in range(now.width):
            leaf = now.first + (likeliest - now.first + turn) % now.width
            pair = particle * now.width + leaf - now.first
            chance, scores[pair] = log_weights[particle] + highest + step.bounds[leaf] - best - _LIGHT, -math.inf
            if chance < 0 and -rng.standard_exponential() > chance:
                continue
            step.guesses[pair] = joined + _try_leaf(step, now, leaf, tau)
            copy_into(step.potentials[_ROWS, 0, : len(step.whole)], step.windows[pair])
            for gate in dynamics.route[leaf]:
                if gate >= 0:
                    mean, variance = _logit(step, dynamics, now, gate, leaf, step.cloud.leaves[~now.step & 1, particle])
                    step.guesses[pair] += 0.0 if certain(mean, variance) else rough_log_probability(mean, variance)
            scores[pair] = log_weights[particle] + step.guesses[pair] - (chance if chance < 0 else 0.0)
            best = scores[pair] if best < scores[pair] < math.inf else best
    return unexplained


@inlined
def _weight(rng: Generator, dof: float, size: int, squares: float) -> tuple[float, float]:
    """Student's weight given a guess at the squared noise, and the log of its prior over that law."""
    shape, rate = (dof + size) / 2, (dof + squares) / 2
    weight = rng.standard_gamma(shape) / rate
    constant = dof / 2 * math.log(dof / 2) - math.lgamma(dof / 2) + math.lgamma(shape) - shape * math.log(rate)
    return weight, constant + (squares * weight - size * math.log(weight)) / 2


@inlined
def _redraw_weights(
    step: GaussianStep, rng: Generator, dynamics: Dynamics, now: Moment, leaf: int, x: Floats
) -> tuple[float, float]:
    """Draw Student's weights about the window `x` into the values' precision. Returns tau, and the log weight."""
    precision, misses, tau, log_weight = step.values[_PRECISION], step.values[_SPARE], 1.0, 0.0
    if step.emission.dof < math.inf:
        _find_misses(step, x)
        for value in range(len(misses)):
            if precision[value]:
                variance = step.reading.variance[value]
                weight, gain = _weight(rng, step.emission.dof, 1, misses[value] ** 2 / variance)
                precision[value], log_weight = weight / variance, log_weight + gain
        set_precision(step.reading, precision, step.potentials[_VALUES])
    if now.elapsed:
        squares = w.transition_squares(step.transitions, leaf, now.u, x)
        # At the mean, noise that the data say little about looks smaller than it is.
        tau, gain = _weight(rng, dynamics.dof, min(len(step.size), math.ceil(squares)), squares)
        log_weight += gain
    return tau, log_weight


@inlined
def _pass_gates(
    step: GaussianStep, rng: Generator, key: Key, dynamics: Dynamics, now: Moment, leaf: int, previous: int
) -> float:
    """Condition the joint potential on the way to the leaf, keeping its factor up to date. Returns the log weight.

    A logit is drawn only to draw its Pólya-gamma variable from, and is then forgotten: the state stays Gaussian."""
    variables, latent, joint, log_weight = len(step.whole), len(step.size), step.potentials[_JOINT], 0.0
    for gate in dynamics.route[leaf]:
        if gate < 0:
            break
        mean, variance = _logit(step, dynamics, now, gate, leaf, previous)
        if certain(mean, variance):
            continue
        logit, gain = draw_logit(rng, mean, variance)
        if not abs(logit) < 1e100:
            return -math.inf
        log_weight += gain
        if variance > 0:
            omega, R, at = draw_one(subkey(key, gate), logit), dynamics.R[gate], variables - 2 * latent
            shift = dynamics.turns[leaf, gate] / 2 - omega * gate_shift(dynamics, gate, previous, now.u)
            for i in range(latent):
                joint[at + i, variables] += shift * R[i]
                for j in range(i, latent):
                    joint[at + i, at + j] += omega * R[i] * R[j]
            _factorise(step)
    return log_weight


@kernel
def _fill_gaps(step: GaussianStep, rng: Generator, held: Floats) -> None:
    """Draw the (channel,) noise at this step's missing values, and condition the joint potential on it."""
    reading, window, ties, half = step.reading, step.potentials[_ROWS, 1], False, step.emission.dof / 2
    for i in range(len(step.whole)):
        window[i] = rng.standard_normal()
    w.draw_window(step.whole, step.potentials[_FACTOR], window)
    _find_misses(step, window)
    precision, target = np.zeros(len(held)), step.values[_TARGET].copy()
    for channel in range(len(held)):
        if math.isnan(reading.centred[0, channel]):
            weight = rng.standard_gamma(half) / half if half < math.inf else 1.0
            precision[channel] = weight / reading.variance[channel]
            held[channel] = rng.standard_normal() / math.sqrt(precision[channel]) - step.values[_SPARE, channel]
            target[channel] += held[channel]
            ties |= inner(reading.rows[:, channel], reading.rows[:, channel]) > 0
    if ties:
        potential = step.potentials[_FACTOR]
        set_precision(reading, precision, potential)
        set_target(reading, precision, target, step.values[_SPARE], potential)
        w.add_potential(step.whole, potential, step.potentials[_JOINT])
        _factorise(step)


@inlined
def _keep(step: GaussianStep, now: Moment, particle: int) -> None:
    """Make the joint potential, without its oldest state, the particle's belief."""
    latent, variables, cloud, small = len(step.size), len(step.whole), step.cloud, step.small
    joint, factor, total = step.potentials[_JOINT], step.potentials[_FACTOR], 0.0
    w.eliminate_first(step.whole, joint, latent)
    take(step.size, cloud.beliefs[now.step & 1, particle], variables, joint, latent, variables, variables - latent)
    for row in range(latent, variables):
        total += factor[row, variables] ** 2 * factor[row, row] + math.log(factor[row, row])
    cloud.log_normalisers[now.step & 1, particle] = total / 2
    copy_into(step.potentials[_ROWS, 0, :variables], cloud.means[particle])
    take(step.size, small[0], latent, factor, variables - latent, variables, latent)
    extend_covariance(step.size, small[0], latent, small[1])
    for i in range(latent):
        copy_into(small[1, i, :latent], cloud.covs[particle, i])


@inlined
def move(
    step: GaussianStep, rng: Generator, key: Key, dynamics: Dynamics, now: Moment, chosen: Ints, log_weights: Floats
) -> None:
    cloud, before, after, student = step.cloud, ~now.step & 1, now.step & 1, dynamics.dof < math.inf
    differ, of_values, tau, gaps = student or _holds_noise(step), 0.0, 1.0, False
    for value in step.reading.centred[0]:
        gaps |= math.isnan(value) and cloud.held.shape[2] > 0
    for particle in range(len(chosen)):
        pair = chosen[particle]
        ancestor, leaf, gain = pair // now.width, now.first + pair % now.width, 0.0
        if student:
            own_target(step.reading, cloud.held[before, ancestor], step.values[_TARGET])
            tau, gain = _redraw_weights(step, rng, dynamics, now, leaf, step.windows[pair])
        of_values = _log_norm(step) + _aim(step, now, ancestor) if differ or not particle else of_values
        gain += of_values + _join(step, now, ancestor)
        gain += w.add_transition(step.whole, step.transitions, leaf, now.u, tau, step.potentials[_JOINT])
        gain += _factorise(step)
        gain += _pass_gates(step, rng, subkey(key, particle), dynamics, now, leaf, cloud.leaves[before, ancestor])
        log_weights[particle] += gain - step.guesses[pair]
        held = cloud.held[after, particle]
        held[:1] = 0.0
        for lag in range(1, len(held)):
            copy_into(cloud.held[before, ancestor, lag - 1], held[lag])
        if gaps:
            _fill_gaps(step, rng, held[0])
        _keep(step, now, particle)
        cloud.leaves[after, particle] = leaf


@kernel
def leave(step: GaussianStep, rng: Generator, now: Moment, log_weights: Floats, out: Filtered) -> None:
    cloud, C, slot, latent, variables = step.cloud, step.emission.C, out.slot[now.step], len(step.size), len(step.whole)
    newest, held = cloud.means[:, variables - latent :].copy(), cloud.held[now.step & 1]
    leave_sample(rng, log_weights, newest, cloud.covs, cloud.leaves[now.step & 1], slot, out)
    for particle in range(len(newest)):
        share = math.exp(log_weights[particle])
        for lag in range(held.shape[1] if share > 1e-12 else 0):
            x = cloud.means[particle, variables - (lag + 1) * latent :]
            for channel in range(len(C)):
                noise = step.reading.centred[lag, channel] - inner(C[channel], x)
                out.noise[slot, lag, channel] += share * (held[particle, lag, channel] if math.isnan(noise) else noise)
