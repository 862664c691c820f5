"""The leaf block: z given x. Steps are independent, unless choices depend on the previous leaf."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import exp, log, log_sigmoid, sigmoid
from trslds.numerics.streams import Key, new_key, subkey, uniform
from trslds.numerics.tiles import ROW, combine, load_regressors, load_transitions, total_of
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem
from trslds.sampler.residuals import white_noise


class Choices(NamedTuple):
    """What a kernel needs to weigh the leaves at each step."""

    x: Floats
    known: Floats
    z: Ints
    whiteners: Floats  # (leaf, latent, ·): take a transition to the leaf's noise in standard units
    log_norms: Floats  # (leaf,)
    freedom: float  # of the noise, infinite where it is Gaussian
    gates: Floats
    branches: Ints


def choices_of(problem: Problem, state: State) -> Choices:
    noise, freedom = white_noise(problem, state), state.scales.state_freedom if problem.spec.student else math.inf
    log_norms = noise.log_determinants / -2
    return Choices(state.x, problem.known, state.z, noise.maps, log_norms, freedom, state.gates, problem.tree.branches)


@inlined
def likelier_side(logit: float, odds: float) -> float:
    """The mixture σ(logit) a + σ(-logit) b, where log(a / b) = odds, which may be infinite, and max(a, b) = 1, is the
    exponential of this, times (1 + exp(-|logit + odds|)) / (1 + exp(-|logit|))."""
    taken = (0.0 if logit > 0 else logit) + (0.0 if odds > 0 else odds)
    passed = (0.0 if logit < 0 else -logit) + (0.0 if odds < 0 else -odds)
    return taken if taken > passed else passed


@kernel
def room_to_weigh(choices: Choices) -> tuple[Floats, Floats, Floats]:
    """The `tile`, `fits` and `logits` of `weigh_leaves`. The fits have a spare row for each gate."""
    (leaves, _, rows), gates = choices.whiteners.shape, len(choices.gates)
    return np.empty((rows, ROW)), np.empty((leaves + gates, ROW)), np.empty((gates + 1, ROW))


@kernel
def weigh_leaves(choices: Choices, first: int, count: int, tile: Floats, fits: Floats, logits: Floats) -> None:
    """Each leaf's log density of the transitions, and each gate's logit without the previous leaf's part."""
    load_transitions(choices.x, choices.known, choices.z, first, count, tile)
    width, noise = len(choices.x) + len(choices.known), logits[-1]
    for leaf in range(len(choices.whiteners)):
        fit = fits[leaf]
        fit[:count] = 0.0
        for row in range(len(choices.x)):
            combine(choices.whiteners[leaf, row, : width + row + 1], tile, count, noise)
            for step in range(count):
                fit[step] += noise[step] ** 2
        log_norm, freedom = choices.log_norms[leaf], choices.freedom
        if freedom < math.inf:
            for step in range(count):
                fit[step] = (freedom + len(choices.x)) * log(1 + fit[step] / freedom)
        for step in range(count):
            fit[step] = log_norm - fit[step] / 2
    for gate in range(len(choices.gates)):
        combine(choices.gates[gate, :width], tile, count, logits[gate])


@inlined
def _over_transitions(terms: Floats, z: Ints, leaves: int, count: int) -> float:
    """The total of the terms, which it may overwrite, without those of the trials' first steps."""
    for step in range(count):
        terms[step] = terms[step] if z[step] < leaves else 0.0
    return total_of(terms, count)


@kernel
def _sum_upwards(choices: Choices, first: int, stop: int, sums: bool, odds: Floats) -> float:
    """Sum each subtree's leaves into the odds that the transition gives each gate."""
    leaves, gates, log_mass = len(choices.whiteners), len(choices.gates), 0.0
    tile, fits, logits = room_to_weigh(choices)
    for at in range(first, stop, TILE):
        count = min(TILE, stop - at)
        weigh_leaves(choices, at, count, tile, fits, logits)
        for gate in range(gates - 1, -1, -1):
            taken, passed = fits[choices.branches[gate, 0]], fits[choices.branches[gate, 1]]
            own, logit, gate_odds = fits[leaves + gate], logits[gate], odds[gate, at:]
            for step in range(count):
                gate_odds[step] = taken[step] - passed[step]
            if gate or sums:
                # Each loop holds one series. Longer loops would wait on their own results.
                for step in range(count):
                    own[step] = 1 + exp(-abs(logit[step] + gate_odds[step]))
                for step in range(count):
                    own[step] /= 1 + exp(-abs(logit[step]))
                for step in range(count):
                    own[step] = log(own[step])
                for step in range(count):
                    own[step] += max(taken[step], passed[step]) + likelier_side(logit[step], gate_odds[step])
        log_mass += _over_transitions(fits[leaves], choices.z[at:], leaves, count) if sums else math.nan
    return log_mass


@kernel
def _walk_down(key: Key, choices: Choices, first: int, stop: int, odds: Floats, z: Ints) -> None:
    leaves, tile, chances = len(choices.whiteners), np.empty((choices.gates.shape[1], ROW)), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, places = min(TILE, stop - at), z[at:]
        load_regressors(choices.x, choices.known, choices.z, at, count, tile)
        places[:count] = leaves
        for gate in range(len(choices.gates)):
            gate_odds, gate_key = odds[gate, at:], subkey(key, gate)
            if_taken, if_passed = choices.branches[gate, 0], choices.branches[gate, 1]
            combine(choices.gates[gate], tile, count, chances)
            for step in range(count):
                chances[step] = sigmoid(chances[step] + gate_odds[step])
            for step in range(count):
                onward = if_taken if uniform(gate_key, at + step) < chances[step] else if_passed
                places[step] = onward if places[step] == leaves + gate else places[step]


@inlined
def _reweigh(branches: Ints, chances: Floats, lifts: Floats, ratios: Floats) -> None:
    """The factor by which each place's chance changes when each gate's odds are multiplied by its lift."""
    leaves = len(branches) + 1
    ratios[leaves] = 1.0
    for gate in range(len(branches)):
        share = ratios[leaves + gate] / (1 - chances[gate] + chances[gate] * lifts[gate])
        ratios[branches[gate, 0]], ratios[branches[gate, 1]] = share * lifts[gate], share


@kernel
def _draw_markov(key: Key, choices: Choices, lifts: Floats, stay: float, offsets: Ints, z: Ints) -> float:
    """Backward messages, then a forward draw. `lifts` is (previous leaf, gate), with a last row of ones; and `stay`
    is the factor for keeping a leaf."""
    leaves, gates, branches = len(choices.whiteners), len(choices.gates), choices.branches
    first, stop, log_mass = offsets[0] + 1, offsets[-1], 0.0
    (tile, fits, logits), reach, best = room_to_weigh(choices), np.zeros((leaves + gates, ROW)), np.empty(TILE)
    weights, chances = np.empty((stop - first, leaves)), np.empty((stop - first, gates))
    for at in range(first, stop, TILE):
        count = min(TILE, stop - at)
        weigh_leaves(choices, at, count, tile, fits, logits)
        for gate in range(gates):
            here, taken, passed, logit = (
                reach[leaves + gate],
                reach[branches[gate, 0]],
                reach[branches[gate, 1]],
                logits[gate],
            )
            for step in range(count):
                taken[step] = here[step] + log_sigmoid(logit[step])
                passed[step] = taken[step] - logit[step]
                logit[step] = sigmoid(logit[step])
            for step in range(count):
                chances[at - first + step, gate] = logit[step]
        best[:] = -np.inf
        for leaf in range(leaves):
            for step in range(count):
                fits[leaf, step] += reach[leaf, step]
                best[step] = max(best[step], fits[leaf, step])
        for leaf in range(leaves):
            for step in range(count):
                fits[leaf, step] = exp(fits[leaf, step] - best[step])
            for step in range(count):
                weights[at - first + step, leaf] = fits[leaf, step]
        log_mass += _over_transitions(best, choices.z[at:], leaves, count)

    ratios = np.empty(leaves + gates)
    for trial in range(len(offsets) - 1):
        begin, end = offsets[trial] + 1 - first, offsets[trial + 1] - first
        for step in range(end - 1, begin, -1):
            largest = 0.0
            for previous in range(leaves):
                _reweigh(branches, chances[step], lifts[previous], ratios)
                ratios[previous] *= stay
                message = 0.0
                for leaf in range(leaves):
                    message += ratios[leaf] * weights[step, leaf]
                weights[step - 1, previous] *= message
                largest = max(largest, weights[step - 1, previous])
            for previous in range(leaves):
                weights[step - 1, previous] /= largest
            log_mass += math.log(largest)
        chosen = leaves
        for step in range(begin, end):
            _reweigh(branches, chances[step], lifts[chosen], ratios)
            ratios[chosen] *= stay
            total = 0.0
            for leaf in range(leaves):
                total += ratios[leaf] * weights[step, leaf]
                ratios[leaf] = total
            if not 0 < total < math.inf:
                raise FloatingPointError("the leaves' probabilities are not finite")
            log_mass += math.log(total) if step == begin else 0.0
            level, chosen = uniform(key, first + step) * total, 0
            for leaf in range(leaves - 1):
                chosen += ratios[leaf] < level
            z[first + step] = chosen
    return log_mass


def _gate_odds(problem: Problem, choices: Choices, sums: bool) -> tuple[Floats, float]:
    odds = np.empty((problem.tree.n_gates, problem.steps))
    return odds, sum(problem.threads.map(lambda span: _sum_upwards(choices, *span, sums, odds), problem.step_pieces))


def gate_odds(problem: Problem, state: State) -> Floats:
    """(gate, step): the log odds that x[t] gives each gate, where choices do not depend on the previous leaf."""
    return _gate_odds(problem, choices_of(problem, state), sums=False)[0]


class Leaves(NamedTuple):
    z: Ints
    log_mass: float  # of the path's transitions with z summed out, up to a constant that no dynamics or gate changes


def sample_leaves(rng: np.random.Generator, problem: Problem, state: State, sums: bool = False) -> Leaves:
    """Without `sums`, the mass may be left out as NaN."""
    key, choices, z = new_key(rng), choices_of(problem, state), np.empty_like(state.z)
    if problem.spec.markov:
        lifts, stay = np.ones((problem.leaves + 1, problem.tree.n_gates)), math.exp(problem.priors.switch_cost)
        lifts[:-1] = np.exp(state.gates[:, problem.regressors :].T)
        mass = sum(
            problem.threads.map(lambda run: _draw_markov(key, choices, lifts, stay, run, z), problem.trial_pieces)
        )
    else:
        odds, mass = _gate_odds(problem, choices, sums)
        problem.threads.map(lambda span: _walk_down(key, choices, *span, odds, z), problem.step_pieces)
    return Leaves(problem.marked(z), mass)


def draw_leaves(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    if problem.leaves == 1:
        return state, Info()
    return state._replace(z=sample_leaves(rng, problem, state).z, omega=None), Info()
