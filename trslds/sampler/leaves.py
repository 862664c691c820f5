"""The leaf block: z given x. Steps are independent, unless choices depend on the previous leaf."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import exp, log, log_sigmoid, sigmoid
from trslds.numerics.streams import Key, new_key, subkey, uniform
from trslds.numerics.tiles import combine, load_transitions, total_of
from trslds.sampler.dynamics import residual_maps
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem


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
    roots = np.linalg.cholesky(state.Q)
    whiteners = np.linalg.solve(roots, residual_maps(problem, state.dynamics))
    log_norms = -np.log(np.diagonal(roots, 0, 1, 2)).sum(1)
    freedom = state.scales.state_freedom if problem.spec.student else math.inf
    return Choices(state.x, problem.known, state.z, whiteners, log_norms, freedom, state.gates, problem.tree.branches)


@inlined
def log_mixture(logit: float, odds: float) -> float:
    """log(σ(logit) a + σ(-logit) b), where log(a / b) = odds, which may be infinite, and max(a, b) = 1."""
    taken = (0.0 if logit > 0 else logit) + (0.0 if odds > 0 else odds)
    passed = (0.0 if logit < 0 else -logit) + (0.0 if odds < 0 else -odds)
    larger = taken if taken > passed else passed
    return larger + log((1 + exp(-abs(taken - passed))) / (1 + exp(-abs(logit))))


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
def _draw_independent(key: Key, choices: Choices, first: int, stop: int, sums: bool, odds: Floats, z: Ints) -> float:
    """Sum each subtree's leaves upwards into the odds that the transition gives each gate, then walk down."""
    leaves, gates, log_mass = len(choices.whiteners), len(choices.gates), 0.0
    tile, logits = np.empty((choices.whiteners.shape[2], TILE)), np.empty((gates + 1, TILE))
    fits = np.empty((leaves + gates, TILE))
    for at in range(first, stop, TILE):
        count = min(TILE, stop - at)
        weigh_leaves(choices, at, count, tile, fits, logits)
        for gate in range(gates - 1, -1, -1):
            taken, passed = fits[choices.branches[gate, 0]], fits[choices.branches[gate, 1]]
            own, logit, gate_odds = fits[leaves + gate], logits[gate], odds[gate, at:]
            for step in range(count):
                gate_odds[step] = taken[step] - passed[step]
            for step in range(count if gate or sums else 0):
                own[step] = max(taken[step], passed[step]) + log_mixture(logit[step], gate_odds[step])
        log_mass += _over_transitions(fits[leaves], choices.z[at:], leaves, count) if sums else math.nan
        places = z[at:]
        places[:count] = leaves
        for gate in range(gates):
            logit, gate_odds, gate_key = logits[gate], odds[gate, at:], subkey(key, gate)
            if_taken, if_passed = choices.branches[gate, 0], choices.branches[gate, 1]
            for step in range(count):
                takes = uniform(gate_key, at + step) < sigmoid(logit[step] + gate_odds[step])
                onward = if_taken if takes else if_passed
                places[step] = onward if places[step] == leaves + gate else places[step]
    return log_mass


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
    tile, logits = np.empty((choices.whiteners.shape[2], TILE)), np.empty((gates + 1, TILE))
    fits, reach, best = np.empty((leaves, TILE)), np.zeros((leaves + gates, TILE)), np.empty(TILE)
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


class Leaves(NamedTuple):
    z: Ints
    log_mass: float  # of the path's transitions with z summed out, up to a constant that no dynamics or gate changes
    odds: Floats  # (gate, step): the log odds that x[t] gives each gate; empty where choices depend on the last leaf


def sample_leaves(rng: np.random.Generator, problem: Problem, state: State, sums: bool = False) -> Leaves:
    """Without `sums`, the mass may be left out as NaN."""
    key, choices, z = new_key(rng), choices_of(problem, state), np.empty_like(state.z)
    odds = np.empty((problem.tree.n_gates, 0 if problem.spec.markov else problem.steps))
    if problem.spec.markov:
        lifts, stay = np.ones((problem.leaves + 1, problem.tree.n_gates)), math.exp(problem.priors.switch_cost)
        lifts[:-1] = np.exp(state.gates[:, problem.regressors :].T)
        masses = problem.threads.map(lambda run: _draw_markov(key, choices, lifts, stay, run, z), problem.trial_pieces)
    else:
        masses = problem.threads.map(
            lambda span: _draw_independent(key, choices, *span, sums, odds, z), problem.step_pieces
        )
    return Leaves(problem.marked(z), sum(masses), odds)


def draw_leaves(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    if problem.leaves == 1:
        return state, Info()
    return state._replace(z=sample_leaves(rng, problem, state).z, omega=None), Info()
