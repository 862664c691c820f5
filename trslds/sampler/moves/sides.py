"""Metropolis moves on each hyperplane of a sticky model, with the side that each step takes summed out.

Each step that reaches the gate keeps its leaf, and is given a second one from the gate's other side, drawn by how well
it fits the transition. Which of the two it takes is then a Markov chain with two states, which a forward pass sums out.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import exp
from trslds.numerics.streams import Key, new_key, uniform
from trslds.sampler.frame import shared_frame
from trslds.sampler.leaves import Choices, choices_of, weigh_leaves
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

_PROPOSALS = 4


class Pairs(NamedTuple):
    """The steps that reach a gate, in order. The first of a step's two leaves takes the gate."""

    steps: Ints  # (pair,)
    leaves: Ints  # (pair, 2)
    before: Ints  # (pair, 2): the leaves of the step before, which are one and the same if it is no pair
    rest: Floats  # (pair, 2, 2): from each of those to each of these, all factors but the gate's own


@kernel
def _weigh(choices: Choices) -> tuple[Floats, Floats]:
    """(step, leaf) log densities of the transitions, and the (step, gate) odds of passing each gate."""
    steps, leaves, gates = len(choices.z), len(choices.whiteners), len(choices.gates)
    tile, fits, logits = (
        np.empty((choices.whiteners.shape[2], TILE)),
        np.empty((leaves, TILE)),
        np.empty((gates + 1, TILE)),
    )
    by_leaf, by_gate = np.zeros((steps, leaves)), np.ones((steps, gates))
    for at in range(1, steps, TILE):
        count = min(TILE, steps - at)
        weigh_leaves(choices, at, count, tile, fits, logits)
        for step in range(count):
            for leaf in range(leaves):
                by_leaf[at + step, leaf] = fits[leaf, step]
            for gate in range(gates):
                by_gate[at + step, gate] = _odds(logits[gate, step])
    return by_leaf, by_gate


@inlined
def _odds(logit: float) -> float:
    """A chance below exp(-300) is taken as that, which keeps products of a few finite."""
    return exp(min(max(-logit, -300.0), 300.0))


@inlined
def _chance(turns: Floats, odds: Floats, lifts: Floats, skipped: int) -> float:
    """Of the way `turns`, but for one gate."""
    against = 1.0
    for gate in range(len(turns)):
        if turns[gate] != 0 and gate != skipped:
            passing = odds[gate] * lifts[gate]
            against *= 1 + (passing if turns[gate] > 0 else 1 / passing)
    return 1 / against


@kernel
def _pair_up(key: Key, gate: int, z: Ints, turns: Floats, fits: Floats, odds: Floats, lifts: Floats) -> Pairs:
    """`lifts` (previous leaf, gate) are the factors on the odds."""
    steps, count = np.flatnonzero(turns[:, gate][z]), fits.shape[1]
    leaves, before, rest = (
        np.empty((len(steps), 2), np.int64),
        np.empty((len(steps), 2), np.int64),
        np.empty((len(steps), 2, 2)),
    )
    shares, masses = np.empty(count), np.empty(2)
    for pair, step in enumerate(steps):
        for side in range(2):
            turn, best, total = 1 - 2 * side, -math.inf, 0.0
            for leaf in range(count):
                best = max(best, fits[step, leaf]) if turns[leaf, gate] == turn else best
            for leaf in range(count):
                total += exp(fits[step, leaf] - best) if turns[leaf, gate] == turn else 0.0
                shares[leaf] = total
            chosen, level = 0, uniform(key, int(step)) * total
            for leaf in range(count - 1):
                chosen += shares[leaf] < level
            # A leaf's fit over its chance of being drawn is its side's total fit.
            leaves[pair, side], masses[side] = (
                z[step] if turns[z[step], gate] == turn else chosen,
                best + math.log(total),
            )
            before[pair, side] = leaves[pair - 1, side] if pair and steps[pair - 1] == step - 1 else z[step - 1]
        last = step + 1 < len(z) and (pair + 1 == len(steps) or steps[pair + 1] > step + 1)
        for side in range(2):
            leaf, weight = leaves[pair, side], exp(masses[side] - max(masses[0], masses[1]))
            if last:
                weight *= _chance(turns[z[step + 1]], odds[step + 1], lifts[leaf], gate)
            for earlier in range(2):
                rest[pair, earlier, side] = weight * _chance(
                    turns[leaf], odds[step], lifts[before[pair, earlier]], gate
                )
    return Pairs(steps, leaves, before, rest)


@kernel
def _sum_out(pairs: Pairs, logits: Floats, lifts: Floats, moves: Floats) -> float:
    """The log likelihood of the gate's weights. `moves` (pair, 2, 2) gains each pair's law with the one before."""
    for pair in range(len(logits)):
        odds = _odds(logits[pair])
        for earlier in range(2):
            passing = odds * lifts[pairs.before[pair, earlier]]
            taken = 1 / (1 + passing)
            moves[pair, earlier, 0] = pairs.rest[pair, earlier, 0] * taken
            moves[pair, earlier, 1] = pairs.rest[pair, earlier, 1] * taken * passing
    first, second, total, product = 1.0, 0.0, 0.0, 1.0
    for pair in range(len(logits)):
        for side in range(2):
            moves[pair, 0, side] *= first
            moves[pair, 1, side] *= second
        first, second = moves[pair, 0, 0] + moves[pair, 1, 0], moves[pair, 0, 1] + moves[pair, 1, 1]
        mass = first + second
        first, second = first / mass, second / mass
        total, product = (
            (total + math.log(product) + math.log(mass), 1.0) if product * mass < 1e-150 else (total, product * mass)
        )
    return total + math.log(product)


@kernel
def _draw_sides(key: Key, pairs: Pairs, moves: Floats, z: Ints) -> None:
    last = len(moves) - 1
    first, second = moves[last, 0, 0] + moves[last, 1, 0], moves[last, 0, 1] + moves[last, 1, 1]
    for pair in range(last, -1, -1):
        side = int(uniform(key, pair) * (first + second) >= first)
        z[pairs.steps[pair]] = pairs.leaves[pair, side]
        first, second = moves[pair, 0, side], moves[pair, 1, side]


def _lifts(problem: Problem, gates: Floats) -> Floats:
    """(leaf + 1, gate). No leaf comes before a trial's first choice."""
    return np.asarray(np.exp(-np.vstack([gates[:, problem.regressors :].T, np.zeros(len(gates))])))


def walk_sides(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """The proposals are `walk_gates`' own, made longer since z no longer holds them back."""
    width, free, gates, z = problem.regressors, problem.prior.free_weights, state.gates.copy(), state.z.copy()
    means, variances = problem.prior.gate_mean(state.scales), problem.prior.gate_variance(state.scales)
    to_own = np.linalg.inv(shared_frame(state.x, problem.components).regressor_map(gates.shape[1], width - 1).T)
    fits, odds = _weigh(choices_of(problem, state))
    for gate, lengths in enumerate(tuning.walk.lengths):
        pairs = _pair_up(new_key(rng), gate, z, problem.turns, fits, odds, _lifts(problem, gates))
        if not len(pairs.steps):
            continue
        regressors = np.concatenate([state.x[:, pairs.steps - 1], problem.known[:, pairs.steps]])

        def log_target(weights: Floats, moves: Floats, gate: int = gate) -> float:
            lifts = _lifts(problem, weights[None])[:, 0].copy()
            of_prior = np.sum((weights - means[gate]) ** 2 / variances[gate]) / 2
            return float(_sum_out(pairs, weights[:width] @ regressors, lifts, moves) - of_prior)  # noqa: B023

        moves, spare = np.empty((2, *pairs.rest.shape))
        present = log_target(gates[gate], moves)
        for proposal in range(_PROPOSALS if math.isfinite(present) else 0):
            walks = proposal > 0
            length = lengths[int(walks)] * math.exp(rng.uniform(-0.5, 1.5))
            stretch = 0.0 if walks else length * rng.standard_normal()
            walk = walks * length * to_own @ tuning.walk.shapes[gate] @ rng.standard_normal(gates.shape[1])
            weights = gates[gate] * math.exp(stretch) + walk
            with np.errstate(over="ignore"):
                proposed = log_target(weights, spare)
            if proposed - present + len(weights[free]) * stretch > -rng.exponential():
                gates[gate], present, moves, spare = weights, proposed, spare, moves
        if math.isfinite(present):
            _draw_sides(new_key(rng), pairs, moves, z)
        logits = gates[gate, :width] @ np.concatenate([state.x[:, :-1], problem.known[:, 1:]])
        odds[1:, gate] = np.exp(np.clip(-logits, -300, 300))
    return state._replace(gates=gates, z=z, omega=None), Info()
