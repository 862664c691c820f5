"""Metropolis moves on each hyperplane, with its Pólya-gamma variables and the leaves below it summed out.

Given those, a sharp hyperplane can hardly move. Gates are visited from the root down. Each is moved given only which
steps reach it, and then sends those steps on, so the pass ends with a fresh draw of z. Where choices depend on the
previous leaf the steps are not independent, and z is held fixed; `sides.py` lets it go.

The path and the leaves follow a boundary closely, so even a perfect draw given them leaves it near to where it was. A
Hamiltonian trajectory of half a period swings it to the far side of its conditional law instead, which goes twice as
far (as in the over-relaxation of Adler, 1981).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import sigmoid
from trslds.numerics.streams import Key, new_key, normal, uniform
from trslds.numerics.tiles import add_moments, add_projection, combine, total_of
from trslds.sampler.frame import shared_frame
from trslds.sampler.leaves import log_mixture, sample_leaves
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

_LEAPS = 4
# A leap is half as long as the walk's step. Four of this length take a Gaussian through half a period.
LONGEST_WALK = 2 * 0.765


@dataclass(frozen=True, kw_only=True)
class WalkInfo(Info):
    by_gate: Floats  # (gate, 2): whether the stretch and the swing were accepted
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
def log_target(weights: Floats, tiles: Floats, odds: Floats, prior: Floats) -> float:
    """`prior` holds the weights' means and their variances."""
    total, work = 0.0, np.empty(TILE)
    for row in range(len(weights)):
        total -= (weights[row] - prior[0, row]) ** 2 / (2 * prior[1, row])
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = log_mixture(work[slot], given[slot])
        total += total_of(work, count)
    return total


@inlined
def _gradient(weights: Floats, tiles: Floats, odds: Floats, prior: Floats, work: Floats, out: Floats) -> None:
    """Of `log_target`."""
    for row in range(len(weights)):
        out[row] = (prior[0, row] - weights[row]) / prior[1, row]
    for index in range(len(tiles)):
        count, given = min(TILE, len(odds) - index * TILE), odds[index * TILE :]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = sigmoid(work[slot] + given[slot]) - sigmoid(work[slot])
        add_projection(tiles[index], work, count, out)


@kernel
def _swing(key: Key, weights: Floats, tiles: Floats, odds: Floats, prior: Floats, steps: Floats) -> float:
    """Leapfrog `weights` in place, along the columns of `steps`. Returns the kinetic energy that was lost."""
    size = len(weights)
    work, gradient, momentum, lost = np.empty(TILE), np.empty(size), np.empty(size), 0.0
    for axis in range(size):
        momentum[axis] = normal(key, 2 * axis)
        lost += momentum[axis] ** 2 / 2
    for leap in range(_LEAPS + 1):
        _gradient(weights, tiles, odds, prior, work, gradient)
        for axis in range(size):
            for row in range(size):
                momentum[axis] += (1.0 if 0 < leap < _LEAPS else 0.5) * gradient[row] * steps[row, axis]
            for row in range(size if leap < _LEAPS else 0):
                weights[row] += steps[row, axis] * momentum[axis]
    for axis in range(size):
        lost -= momentum[axis] ** 2 / 2
    return lost


def _metropolis(
    rng: np.random.Generator, weights: Floats, tiles: Floats, odds: Floats, prior: Floats, free: int, shape: Floats,
    lengths: Floats,
) -> list[bool]:  # fmt: skip
    """Move `weights` in place: by a stretch, which sharpens or blurs, and by a swing. Returns which were accepted."""
    current, accepted = log_target(weights, tiles, odds, prior), []
    # Lengths vary, since the right one changes with the sharpness.
    stretch = lengths[0] * math.exp(rng.uniform(-1, 1)) * rng.standard_normal()
    leap = min(lengths[1], LONGEST_WALK) / 2 * (1.1 - rng.random() ** 3)
    for swings in (False, True):
        proposal = weights.copy() if swings else weights * math.exp(stretch)
        gain = _swing(new_key(rng), proposal, tiles, odds, prior, leap * shape) if swings else free * stretch
        proposed = log_target(proposal, tiles, odds, prior)
        accepted.append(proposed - current + gain > -rng.exponential())
        if accepted[-1]:
            current, weights[:] = proposed, proposal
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
    """A root of the inverse Fisher information."""
    shape = np.zeros((len(weights), len(weights)))
    root = np.linalg.cholesky((_information(weights, tiles, steps) + np.diag(1 / variance))[free, free]).T
    shape[free, free] = np.linalg.inv(root)
    return shape


def weights_to_shared(problem: Problem, state: State) -> Floats:
    """Takes a gate's weights from the chain's own frame to the shared one, in which the walks' shapes are kept."""
    return shared_frame(state.x, problem.components).regressor_map(state.gates.shape[1], problem.regressors - 1).T


def visit_gates(
    rng: np.random.Generator, problem: Problem, state: State, move: Callable[[int, Floats, Floats, Floats], None]
) -> State:
    """From the root down, let `move(gate, weights, tiles, odds)` change the weights in place. Draws z too."""
    markov, gates = problem.spec.markov, state.gates.copy()
    z, _, all_odds = sample_leaves(rng, problem, state)
    places = np.full(problem.steps, problem.leaves)
    places[problem.firsts] = -1
    for gate, weights in enumerate(gates):
        if markov:
            turns = problem.turns[z, gate]
            steps = np.flatnonzero(turns)
            odds = turns[steps] * np.inf
        else:
            steps = np.flatnonzero(places == problem.leaves + gate)
            odds = all_odds[gate].take(steps)
        move(gate, weights, tiles := _gather(state.x, problem.known, z, steps, len(weights)), odds)
        if not markov:
            _send_on(new_key(rng), weights, tiles, odds, steps, problem.tree.branches[gate], places)
    return state._replace(gates=gates, z=z if markov else problem.marked(places), omega=None)


def walk_gates(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Draws z too."""
    if problem.leaves == 1:
        return state, Info()
    free, shapes, accepted = problem.prior.free_weights, tuning.walk.shapes.copy(), np.empty((len(state.gates), 2))
    priors = problem.prior.gate_law(state.scales)
    to_own = np.linalg.inv(to_shared := weights_to_shared(problem, state))

    def move(gate: int, weights: Floats, tiles: Floats, odds: Floats) -> None:
        if tuning.reshape:
            shape = _walk_shape(free, weights, priors[gate, 1], tiles, len(odds))
            shapes[gate] = to_shared @ shape
        else:
            shape = to_own @ shapes[gate]
        lengths = tuning.walk.lengths[gate]
        accepted[gate] = _metropolis(rng, weights, tiles, odds, priors[gate], len(weights[free]), shape, lengths)

    moved = visit_gates(rng, problem, state, move)
    acceptance = dict(zip(("hyperplane_stretch", "hyperplane_walk"), accepted.mean(0).tolist(), strict=True))
    return moved, WalkInfo(acceptance, by_gate=accepted, shapes=shapes)
