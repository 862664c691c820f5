"""Metropolis moves of the whole latent frame (Liu and Sabatti, 2000).

The data cannot tell frames apart, so only the priors and a Jacobian enter. Without this move the frame creeps towards
the priors' choice for as long as the chain runs, and drags along whatever those priors limit.

Each proposal is elementary: it scales one coordinate of x, or adds to it a multiple of another or of the constant.
Its reverse is the same proposal with the opposite step, and it changes one row and one column of each matrix.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.model.state import State
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform
from trslds.sampler.frame import Frame
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem

_ROUNDS = 6


def determinant_power(problem: Problem, freedom: float) -> float:
    """From the first states, each node's [B, b], each map that reads x, and each Q with its prior."""
    readers = problem.trials.n_channels + problem.tree.n_gates * problem.spec.recurrent
    offsets = problem.tree.n_nodes * len(problem.known)
    return len(problem.firsts) + offsets - readers - problem.leaves * freedom


@inlined
def _add_rows(matrix: Floats, target: int, source: int, times: float) -> float:
    """Returns the change in the matrix's sum of squares."""
    change = 0.0
    for column in range(matrix.shape[1]):
        before = matrix[target, column]
        matrix[target, column] += times * matrix[source, column]
        change += matrix[target, column] ** 2 - before**2
    return change


@inlined
def _add_columns(matrix: Floats, target: int, source: int, times: float) -> float:
    change = 0.0
    for row in range(len(matrix)):
        before = matrix[row, target]
        matrix[row, target] += times * matrix[row, source]
        change += matrix[row, target] ** 2 - before**2
    return change


@kernel
def _apply(row: int, source: int, step: float, points: Floats, readers: Floats, maps: Floats, frame: Floats) -> float:
    """x[row] += times × [x, inputs, 1][source], in place. Returns the change in the priors' sum of squares."""
    times, undo = (math.expm1(step), math.expm1(-step)) if row == source else (step, -step)
    _add_rows(frame, row, source, times)
    change = _add_rows(points, row, source, times) + _add_columns(readers, source, row, undo)
    for node in range(len(maps)):
        change += _add_columns(maps[node], source, row, undo)
        # The maps give changes in x, which a shift of the origin leaves alone.
        if source < maps.shape[1]:
            change += _add_rows(maps[node], row, source, times)
    return change


@kernel
def _wander(
    key: Key, points: Floats, readers: Floats, maps: Floats, power: float, length: float
) -> tuple[Floats, float]:
    """The three arrays have standard normal priors. Returns the map of [x, inputs, 1] that was reached, and
    the share of proposals accepted."""
    latent, width = maps.shape[1:]
    frame, proposals, rejected = np.eye(width), _ROUNDS * latent * (latent + 1), 0
    for proposal in range(proposals):
        own, row, source = subkey(key, proposal), proposal % latent, proposal // latent % (latent + 1)
        source = width - 1 if source == latent else source
        step = length * math.exp(2 * uniform(own, 0) - 1) * normal(own, 2)
        log_ratio = power * step * (row == source) - _apply(row, source, step, points, readers, maps, frame) / 2
        if not math.log(uniform(own, 1)) < log_ratio:
            _apply(row, source, -step, points, readers, maps, frame)
            rejected += 1
    return frame, 1 - rejected / proposals


def _root(gram: Floats) -> Floats:
    """A square matrix whose columns have these inner products."""
    values, vectors = np.linalg.eigh(gram)
    return np.ascontiguousarray(np.sqrt(np.abs(values))[:, None] * vectors.T)


def reframe(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    latent, width, priors = problem.latent, problem.regressors, problem.priors
    freedom, scatter = problem.prior.noise_law(state.scales)
    firsts = np.concatenate([state.x[:, problem.firsts], problem.known[:, problem.firsts]]) / priors.initial_scale
    gates = state.gates[:, :width] * problem.spec.recurrent / priors.hyperplane_scale
    reading = state.loadings.T @ state.loadings / priors.emission_scale**2 + gates.T @ gates
    reading[:latent, :latent] += scatter[0, 0] * np.linalg.inv(state.Q).sum(0)
    frame, accepted = _wander(
        new_key(rng),
        np.ascontiguousarray(_root(firsts @ firsts.T).T),
        _root(reading),
        problem.tree.departures(state.dynamics) / np.sqrt(problem.prior.node_variance(state.scales))[:, None, None],
        determinant_power(problem, freedom),
        1.5 / math.sqrt(len(problem.firsts) + len(state.loadings) + problem.leaves * freedom),
    )
    return Frame(frame[:latent, :latent], frame[:latent, -1]).move(state), Info({"frame": accepted})
