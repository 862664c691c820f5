"""Metropolis moves on each hyperplane, with its Pólya-gamma variables and the leaves below it summed out.

Given those, a sharp hyperplane can hardly move. Gates are visited from the root down. Each is moved given only which
steps reach it, and then sends those steps on, so the pass ends with a fresh draw of z. Where choices depend on the
previous leaf the steps are not independent, and z is held fixed; `sides.py` lets it go.
"""

import math
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.elementary import sigmoid
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform
from trslds.numerics.tiles import add_moments, combine, total_of
from trslds.sampler.frame import shared_frame
from trslds.sampler.leaves import draw_independent_leaves, draw_leaves, log_mixture
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

_STRETCHES, _WALKS = 3, 9


@dataclass(frozen=True, kw_only=True)
class WalkInfo(Info):
    by_gate: Floats  # (gate, 2): the share accepted of stretches and of walks
    shapes: Floats  # those that were used, as in `GateWalk`


@kernel
def _gather(x: Floats, known: Floats, z: Ints, steps: Ints, rows: int) -> Floats:
    """The gates' regressors at the given steps, as (tile, row, TILE)."""
    latent, width = len(x), len(x) + len(known)
    tiles = np.empty((-(-len(steps) // TILE), rows, TILE))
    for index in range(len(tiles)):
        chosen = steps[index * TILE : (index + 1) * TILE]
        for row in range(rows):
            target = tiles[index, row]
            for slot in range(len(chosen)):
                step = np.uint64(chosen[slot])
                if row < latent:
                    target[slot] = x[row, step - np.uint64(1)]
                elif row < width:
                    target[slot] = known[row - latent, step]
                else:
                    target[slot] = z[step - np.uint64(1)] == row - width
    return tiles


@kernel
def _log_target(weights: Floats, tiles: Floats, odds: Floats, prior: Floats, work: Floats) -> float:
    """`prior` holds the weights' means and their variances."""
    total = 0.0
    for row in range(len(weights)):
        total -= (weights[row] - prior[0, row]) ** 2 / (2 * prior[1, row])
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = log_mixture(work[slot], given[slot])
        total += total_of(work, count)
    return total


@kernel
def _metropolis(
    key: Key, weights: Floats, tiles: Floats, odds: Floats, prior: Floats, free: int, shape: Floats, lengths: Floats
) -> Floats:
    """Move `weights` in place. Returns the share accepted of stretches, which sharpen or blur, and of walks."""
    work, proposal, accepted = np.empty(TILE), np.empty(len(weights)), np.zeros(2)
    current = _log_target(weights, tiles, odds, prior, work)
    for move in range(_STRETCHES + _WALKS):
        own, kind = subkey(key, move), int(move % ((_STRETCHES + _WALKS) // _STRETCHES) > 0)
        # Lengths vary, since the right one changes with the sharpness.
        length = lengths[kind] * math.exp(2 * uniform(own, 0) - 1)
        stretch = 0.0 if kind else length * normal(own, 2)
        for row in range(len(weights)):
            proposal[row] = weights[row] * math.exp(stretch)
            for column in range(kind * len(weights)):
                proposal[row] += length * shape[row, column] * normal(own, 2 + 2 * column)
        proposed = _log_target(proposal, tiles, odds, prior, work)
        if math.log(uniform(own, 1)) < proposed - current + free * stretch:
            current = proposed
            for row in range(len(weights)):
                weights[row] = proposal[row]
            accepted[kind] += 1 / (_WALKS if kind else _STRETCHES)
    return accepted


@kernel
def _send_on(key: Key, weights: Floats, tiles: Floats, odds: Floats, steps: Ints, branches: Ints, places: Ints) -> None:
    work = np.empty(TILE)
    for index in range(len(tiles)):
        at = index * TILE
        count, given, chosen = min(TILE, len(odds) - at), odds[at:], steps[at:]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = uniform(key, at + slot) >= sigmoid(work[slot] + given[slot])
        for slot in range(count):
            places[np.uint64(chosen[slot])] = branches[np.uint64(work[slot])]


@kernel
def _information(weights: Floats, tiles: Floats, steps: int) -> Floats:
    work, information = np.empty(TILE), np.zeros((len(weights), len(weights)))
    for index in range(len(tiles)):
        count = min(TILE, steps - index * TILE)
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = sigmoid(work[slot]) * sigmoid(-work[slot])
        add_moments(tiles[index], work, count, information)
    return information


def _walk_shape(free: slice, weights: Floats, variance: Floats, tiles: Floats, steps: int) -> Floats:
    """The inverse Fisher information, less most of what lies along the weights, which the stretch covers."""
    shape = np.zeros((len(weights), len(weights)))
    root = np.linalg.cholesky((_information(weights, tiles, steps) + np.diag(1 / variance))[free, free]).T
    along = root @ weights[free]
    shape[free, free] = np.linalg.solve(root, np.eye(len(root)) - 0.7 * np.outer(along, along) / (1 + along @ along))
    return shape


def walk_gates(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Draws z too."""
    if problem.leaves == 1:
        return state, Info()
    markov, free, variances = problem.spec.markov, problem.prior.free_weights, problem.prior.gate_variance(state.scales)
    if markov:
        z = draw_leaves(rng, problem, state, tuning)[0].z
    else:
        z, all_odds = draw_independent_leaves(rng, problem, state)
    gates, shapes, accepted = state.gates.copy(), tuning.walk.shapes.copy(), np.empty((len(state.gates), 2))
    to_shared = shared_frame(state.x, problem.components).regressor_map(gates.shape[1], problem.regressors - 1).T
    to_own = np.linalg.inv(to_shared)
    places = np.full(problem.steps, problem.leaves)
    places[problem.firsts] = -1
    for gate, (weights, variance, lengths) in enumerate(zip(gates, variances, tuning.walk.lengths, strict=True)):
        if markov:
            turns = problem.turns[z, gate]
            steps = np.flatnonzero(turns)
            odds = turns[steps] * np.inf
        else:
            steps = np.flatnonzero(places == problem.leaves + gate)
            odds = all_odds[gate].take(steps)
        tiles = _gather(state.x, problem.known, z, steps, len(weights))
        if tuning.reshape:
            shape = _walk_shape(free, weights, variance, tiles, len(steps))
            shapes[gate] = to_shared @ shape
        else:
            shape = to_own @ shapes[gate]
        prior = np.array([problem.prior.gate_mean(state.scales)[gate], variance])
        accepted[gate] = _metropolis(new_key(rng), weights, tiles, odds, prior, len(weights[free]), shape, lengths)
        if not markov:
            _send_on(new_key(rng), weights, tiles, odds, steps, problem.tree.branches[gate], places)
    acceptance = dict(zip(("hyperplane_stretch", "hyperplane_walk"), accepted.mean(0).tolist(), strict=True))
    state = state._replace(gates=gates, z=z if markov else problem.marked(places), omega=None)
    return state, WalkInfo(acceptance, by_gate=accepted, shapes=shapes)
