"""Metropolis moves on each hyperplane, with its Pólya-gamma variables and the leaves below it summed out.

Given those, a sharp hyperplane can hardly move. Gates are visited from the root down. Each is moved given only which
steps reach it, and then sends those steps on, so the pass ends with a fresh draw of z. Where choices depend on the
previous leaf the steps are not independent, and z is held fixed.

The path and the leaves follow a boundary closely, so even a perfect draw given them leaves it near to where it was. A
Hamiltonian trajectory of half a period takes it to the far side of its conditional law instead, which goes twice as
far (as in the over-relaxation of Adler, 1981).
"""

import math
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.mcmc.frame import shared_frame
from trslds.mcmc.gibbs.leaves import gate_odds, sample_leaves
from trslds.mcmc.move import Info, Tuning
from trslds.mcmc.moves.gate_target import Arrivals, arrivals_at, gradient_of, log_target
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.elementary import sigmoid
from trslds.numerics.factors import factored
from trslds.numerics.lapack import inverse
from trslds.numerics.streams import Key, new_key, normal, uniform
from trslds.numerics.tiles import ROW, add_moments, combine

_LEAPFROG_STEPS = 4
# A leapfrog step is half of this at most, and four such take a Gaussian through half a period.
LONGEST_WALK = 2 * 0.765


@dataclass(frozen=True, kw_only=True)
class WalkInfo(Info):
    by_gate: Floats  # (gate, 2): whether the stretch and the trajectory were accepted
    shapes: Floats  # those that were used, as in `GateWalk`


@kernel
def _trajectory(key: Key, weights: Floats, arrivals: Arrivals, prior: Floats, steps: Floats) -> float:
    """Leapfrog `weights` in place, along the columns of `steps`. Returns the kinetic energy that was lost."""
    size = len(weights)
    work, gradient, momentum, lost = np.empty((2, ROW)), np.empty(size), np.empty(size), 0.0
    for axis in range(size):
        momentum[axis] = normal(key, 2 * axis)
        lost += momentum[axis] ** 2 / 2
    for step in range(_LEAPFROG_STEPS + 1):
        gradient_of(weights, arrivals, prior, work, gradient)
        for axis in range(size):
            for row in range(size):
                momentum[axis] += (1.0 if 0 < step < _LEAPFROG_STEPS else 0.5) * gradient[row] * steps[row, axis]
            for row in range(size if step < _LEAPFROG_STEPS else 0):
                weights[row] += steps[row, axis] * momentum[axis]
    for axis in range(size):
        lost -= momentum[axis] ** 2 / 2
    return lost


def _metropolis(
    rng: np.random.Generator, weights: Floats, arrivals: Arrivals, prior: Floats, free: int, shape: Floats,
    step_sizes: Floats,
) -> list[bool]:  # fmt: skip
    """Move `weights` in place: by a stretch of their length, and by a trajectory. Returns which were accepted."""
    current, accepted = log_target(weights, arrivals, prior), []
    # Step sizes vary, since the right one changes with the sharpness.
    stretch = step_sizes[0] * math.exp(rng.uniform(-1, 1)) * rng.standard_normal()
    step = min(step_sizes[1], LONGEST_WALK) / 2 * (1.1 - rng.random() ** 3)
    for is_trajectory in (False, True):
        proposal = weights.copy() if is_trajectory else weights * math.exp(stretch)
        gain = _trajectory(new_key(rng), proposal, arrivals, prior, step * shape) if is_trajectory else free * stretch
        proposed = log_target(proposal, arrivals, prior)
        accepted.append(proposed - current + gain > -rng.exponential())
        if accepted[-1]:
            current, weights[:] = proposed, proposal
    return accepted


@kernel
def _send_on(key: Key, weights: Floats, arrivals: Arrivals, steps: Ints, branches: Ints, places: Ints) -> None:
    (tiles, odds, _), work = arrivals, np.empty(TILE)
    for index in range(len(tiles)):
        at = index * TILE
        count, given, chosen = min(TILE, len(odds) - at), odds[at:], steps[at:]
        combine(weights, tiles[index], count, work)
        for slot in range(count):
            work[slot] = sigmoid(work[slot] + given[slot])
        for slot in range(count):
            work[slot] = uniform(key, at + slot) >= work[slot]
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
    shape[free, free] = factored((_information(weights, tiles, steps) + np.diag(1 / variance))[free, free]).whitener.T
    return shape


def walk_gates(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Draws z too."""
    markov, free, gates = problem.spec.markov, problem.prior.free_weights, state.gates.copy()
    priors, frame = problem.prior.gate_law(state.scales), shared_frame(state.x, problem.components)
    shapes, accepted = tuning.walk.shapes.copy(), np.empty((len(gates), 2))
    # The proposals' shapes are kept in the shared frame.
    to_own = inverse(to_shared := frame.regressor_map(gates.shape[1], problem.regressors - 1).T.copy())
    if markov:
        z = sample_leaves(rng, problem, state)
    else:
        # Each step holds the place in the tree that it has reached.
        z, all_odds = np.full(problem.steps, problem.leaves), gate_odds(problem, state)
        z[problem.firsts] = -1
    for gate, (weights, step_sizes) in enumerate(zip(gates, tuning.walk.step_sizes, strict=True)):
        steps = (problem.turns[:, gate].take(z) if markov else z == problem.leaves + gate).nonzero()[0]
        odds = problem.turns[:, gate].take(z.take(steps)) * np.inf if markov else all_odds[gate].take(steps)
        arrivals = arrivals_at(state.x, problem.known, z, steps, len(weights), odds)
        prior, shape = priors[gate], to_own @ shapes[gate]
        if tuning.reshape:
            shapes[gate] = to_shared @ (shape := _walk_shape(free, weights, prior[1], arrivals.tiles, len(steps)))
        accepted[gate] = _metropolis(rng, weights, arrivals, prior, len(weights[free]), shape, step_sizes)
        if not markov:
            _send_on(new_key(rng), weights, arrivals, steps, problem.tree.branches[gate], z)
    stretched, moved_far = accepted.sum(0).tolist()
    acceptance = {"hyperplane_stretch": stretched / len(gates), "hyperplane_walk": moved_far / len(gates)}
    moved = state._replace(gates=gates, z=problem.marked(z), omega=None)
    return moved, WalkInfo(acceptance, by_gate=accepted, shapes=shapes)
