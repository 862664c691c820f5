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
from trslds.numerics.tiles import combine
from trslds.sampler.leaves import Choices, choices_of, room_to_weigh, weigh_leaves
from trslds.sampler.move import Info, Tuning
from trslds.sampler.moves.gate_walk import weights_to_shared
from trslds.sampler.problem import Problem

_PROPOSALS = 4
# Odds are held within exp(±this), which keeps products of a few finite. That changes no result: a step whose two
# fits differ by so much that they could outweigh such odds keeps its side, and is charged the rest of the logit.
_SUREST, _DECISIVE = 300.0, 200.0


class Pairs(NamedTuple):
    """The steps that reach a gate, in order. The first of a step's two leaves takes the gate."""

    steps: Ints  # (pair,)
    leaves: Ints  # (pair, 2)
    before: Ints  # (pair, 2): the leaves of the step before, which are one and the same if it is no pair
    rest: Floats  # (pair, 2, 2): from each of those to each of these, all factors but the gate's own
    held: Floats  # (pair,): the turn of a step that keeps its side, or else 0


@kernel
def _weigh(choices: Choices) -> tuple[Floats, Floats]:
    steps, leaves, gates = len(choices.z), len(choices.whiteners), len(choices.gates)
    tile, fits, logits = room_to_weigh(choices)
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


def weigh_transitions(problem: Problem, state: State) -> tuple[Floats, Floats]:
    """(step, leaf) log densities, less a constant, and the (step, gate) odds of passing each gate."""
    return _weigh(choices_of(problem, state))


@inlined
def _odds(logit: float) -> float:
    return exp(min(max(-logit, -_SUREST), _SUREST))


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
def _pair_up(
    key: Key, gate: int, z: Ints, turns: Floats, fits: Floats, odds: Floats, lifts: Floats, tolls: Floats
) -> Pairs:
    """`lifts` (previous leaf, gate) are the factors on the odds, and `tolls` (previous leaf, leaf) on switches."""
    steps, count = np.flatnonzero(turns[:, gate][z]), fits.shape[1]
    leaves, before, rest = (
        np.empty((len(steps), 2), np.int64),
        np.empty((len(steps), 2), np.int64),
        np.empty((len(steps), 2, 2)),
    )
    shares, masses, held = np.empty(count), np.empty(2), np.zeros(len(steps))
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
        if abs(masses[0] - masses[1]) > _DECISIVE:
            held[pair] = turns[z[step], gate]
            masses[int(held[pair] > 0)] = -math.inf
        last = step + 1 < len(z) and (pair + 1 == len(steps) or steps[pair + 1] > step + 1)
        for side in range(2):
            leaf, weight = leaves[pair, side], math.exp(masses[side] - max(masses[0], masses[1]))
            if last:
                weight *= _chance(turns[z[step + 1]], odds[step + 1], lifts[leaf], gate) * tolls[leaf, z[step + 1]]
            for earlier in range(2):
                previous = before[pair, earlier]
                chance = _chance(turns[leaf], odds[step], lifts[previous], gate)
                rest[pair, earlier, side] = weight * chance * tolls[previous, leaf]
    return Pairs(steps, leaves, before, rest, held)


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
        total += min(pairs.held[pair] * logits[pair] + _SUREST, 0.0)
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


@kernel
def _log_target(weights: Floats, pairs: Pairs, regressors: Floats, prior: Floats, moves: Floats) -> float:
    """`prior` holds the weights' means and their variances."""
    logits, lifts, total = np.empty(len(moves)), np.ones(len(weights) - len(regressors) + 1), 0.0
    combine(weights[: len(regressors)], regressors, len(logits), logits)
    for leaf in range(len(lifts) - 1):
        lifts[leaf] = math.exp(-weights[len(regressors) + leaf])
    for row in range(len(weights)):
        total -= (weights[row] - prior[0, row]) ** 2 / (2 * prior[1, row])
    return total + _sum_out(pairs, logits, lifts, moves)


def walk_sides(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """A stretch and random walks, shaped as in `walk_gates` but longer, since z no longer holds them back."""
    width, free, gates, z = problem.regressors, problem.prior.free_weights, state.gates.copy(), state.z.copy()
    priors = problem.prior.gate_law(state.scales)
    to_own = np.linalg.inv(weights_to_shared(problem, state))
    (fits, odds), rows = weigh_transitions(problem, state), np.concatenate([state.x[:, :-1], problem.known[:, 1:]])
    # No leaf comes before a trial's first choice.
    lifts = np.exp(-np.vstack([gates[:, width:].T, np.zeros(len(gates))])).copy()
    tolls, divergent = np.exp(-problem.switch_costs), False
    for gate, (lengths, prior) in enumerate(zip(tuning.walk.lengths, priors, strict=True)):
        pairs = _pair_up(new_key(rng), gate, z, problem.turns, fits, odds, lifts, tolls)
        if not len(pairs.steps):
            continue
        regressors, (moves, spare) = rows.take(pairs.steps - 1, 1), np.empty((2, *pairs.rest.shape))
        if not math.isfinite(present := _log_target(gates[gate], pairs, regressors, prior, moves)):
            # No proposal leads into such a state, so staying in it is exact.
            divergent = True
            continue
        # The first proposal is a stretch, and the others are walks.
        steps = rng.standard_normal((_PROPOSALS, gates.shape[1])) * np.exp(rng.uniform(-0.5, 1.5, (_PROPOSALS, 1)))
        walks = lengths[1] * steps @ (to_own @ tuning.walk.shapes[gate]).T
        for proposal, walk in enumerate(walks):
            stretch = 0.0 if proposal else lengths[0] * steps[0, 0]
            weights = gates[gate] + walk if proposal else gates[gate] * math.exp(stretch)
            proposed = _log_target(weights, pairs, regressors, prior, spare)
            if proposed - present + len(weights[free]) * stretch > -rng.exponential():
                gates[gate], present, moves, spare = weights, proposed, spare, moves
        _draw_sides(new_key(rng), pairs, moves, z)
        lifts[:-1, gate] = np.exp(-gates[gate, width:])
        odds[1:, gate] = np.exp(np.clip(-gates[gate, :width] @ rows, -_SUREST, _SUREST))
    return state._replace(gates=gates, z=z, omega=None), Info(divergent=divergent)
