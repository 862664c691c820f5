"""Metropolis moves on each hyperplane, with its Pólya-gamma variables and the leaves below it summed out.

Given those, a sharp hyperplane can hardly move. Gates are visited from the root down. Each is moved given only which
steps reach it, and then sends those steps on, so the pass ends with a fresh draw of z. Where choices depend on the
previous leaf the steps are not independent, and z is held fixed.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.elementary import sigmoid
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform
from trslds.numerics.tiles import add_moments, combine, total_of
from trslds.sampler.frame import Frame
from trslds.sampler.leaves import draw_leaves, log_mixture
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_STRETCHES, _WALKS = 3, 9
_TARGET_ACCEPTANCE = np.array([0.44, 0.3])


class GateWalk(NamedTuple):
    """The proposals. They are kept in the shared frame, a function of x, so they stay put while the chain's roams."""

    shapes: Floats  # (gate, weight, weight): square roots of the walks' covariances
    lengths: Floats  # (gate, 2): step lengths of the stretch and of the walk

    @classmethod
    def untuned(cls, problem: Problem) -> "GateWalk":
        shape = np.diag(_free_mask(problem) * 0.1)
        return cls(np.tile(shape, (problem.tree.n_gates, 1, 1)), np.tile([0.1, 1.5], (problem.tree.n_gates, 1)))


def _free_mask(problem: Problem) -> Floats:
    mask = np.zeros(len(problem.gate_variance))
    mask[problem.free_weights] = 1
    return mask


@kernel
def _gather(x: Floats, drive: Floats, z: Ints, steps: Ints, rows: int) -> Floats:
    """The gates' regressors at the given steps, as (tile, row, TILE)."""
    latent, known = len(x), len(x) + len(drive)
    tiles = np.empty((-(-len(steps) // TILE), rows, TILE))
    for index in range(len(tiles)):
        chosen = steps[index * TILE : (index + 1) * TILE]
        for row in range(rows):
            target = tiles[index, row]
            for slot in range(len(chosen)):
                step = np.uint64(chosen[slot])
                if row < latent:
                    target[slot] = x[row, step - np.uint64(1)]
                elif row < known:
                    target[slot] = drive[row - latent, step]
                else:
                    target[slot] = z[step - np.uint64(1)] == row - known
    return tiles


@kernel
def _log_target(weights: Floats, tiles: Floats, odds: Floats, variance: Floats, work: Floats) -> float:
    total = 0.0
    for row in range(len(weights)):
        total -= weights[row] ** 2 / (2 * variance[row])
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = log_mixture(work[slot], given[slot])
        total += total_of(work, count)
    return total


@kernel
def _metropolis(
    key: Key, weights: Floats, tiles: Floats, odds: Floats, variance: Floats, free: int, shape: Floats, lengths: Floats
) -> Floats:
    """Move `weights` in place. Returns the share accepted of stretches, which sharpen or blur, and of walks."""
    work, proposal, accepted = np.empty(TILE), np.empty(len(weights)), np.zeros(2)
    current = _log_target(weights, tiles, odds, variance, work)
    for move in range(_STRETCHES + _WALKS):
        own, kind = subkey(key, move), int(move % ((_STRETCHES + _WALKS) // _STRETCHES) > 0)
        # Lengths vary, since the right one changes with the sharpness.
        length = lengths[kind] * math.exp(2 * uniform(own, 0) - 1)
        stretch = 0.0 if kind else length * normal(own, 2)
        for row in range(len(weights)):
            proposal[row] = weights[row] * math.exp(stretch)
            for column in range(kind * len(weights)):
                proposal[row] += length * shape[row, column] * normal(own, 2 + 2 * column)
        proposed = _log_target(proposal, tiles, odds, variance, work)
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


def _walk_shape(problem: Problem, weights: Floats, tiles: Floats, steps: int) -> Floats:
    """The inverse Fisher information, less most of what lies along the weights, which the stretch covers."""
    free, shape = problem.free_weights, np.zeros((len(weights), len(weights)))
    information = (_information(weights, tiles, steps) + np.diag(1 / problem.gate_variance))[free, free]
    root = np.linalg.cholesky(information).T
    along = root @ weights[free]
    shape[free, free] = np.linalg.solve(root, np.eye(len(root)) - 0.7 * np.outer(along, along) / (1 + along @ along))
    return shape


def walk_gates(
    rng: np.random.Generator, problem: Problem, state: State, walk: GateWalk, frame: Frame, rate: float
) -> tuple[State, GateWalk]:
    """Draws z too. `rate` is how fast the proposals adapt, and is zero after the warm-up."""
    state = draw_leaves(rng, problem, state)
    gates, shapes, lengths = state.gates.copy(), walk.shapes.copy(), walk.lengths.copy()
    to_shared, free = frame.regressor_map(gates.shape[1], problem.regressors - 1).T, int(_free_mask(problem).sum())
    to_own = np.linalg.inv(to_shared)
    places = np.full(problem.steps, problem.leaves)
    places[problem.firsts] = -1
    for gate, weights in enumerate(gates):
        if problem.spec.markov:
            turns = problem.turns[state.z, gate]
            steps = np.flatnonzero(turns)
            odds = turns[steps] * np.inf
        else:
            steps = np.flatnonzero(places == problem.leaves + gate)
            odds = problem.gate_space[gate].take(steps)
        tiles = _gather(state.x, problem.drive, state.z, steps, len(weights))
        shape = _walk_shape(problem, weights, tiles, len(steps)) if rate else to_own @ shapes[gate]
        accepted = _metropolis(new_key(rng), weights, tiles, odds, problem.gate_variance, free, shape, lengths[gate])
        if rate:
            shapes[gate] = to_shared @ shape
            lengths[gate] *= np.exp(rate * (accepted - _TARGET_ACCEPTANCE))
        if not problem.spec.markov:
            _send_on(new_key(rng), weights, tiles, odds, steps, problem.branches[gate], places)
    z = state.z if problem.spec.markov or not len(gates) else problem.marked(places)
    return state._replace(gates=gates, z=z), GateWalk(shapes, lengths)
