"""Metropolis moves of the whole latent frame (Liu and Sabatti, 2000).

The data cannot tell frames apart, so only the priors and a Jacobian enter. Without this move the frame creeps towards
the priors' choice for as long as the chain runs, and drags along whatever those priors limit.

Each proposal is elementary: it scales one coordinate of x, or adds to it a multiple of another or of the constant.
Its reverse is the same proposal with the opposite step, and it changes one row and one column of each matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.mcmc.frame import Frame
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.compiled import inlined, kernel
from trslds.numerics.factors import factored
from trslds.numerics.lapack import eigen
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform

_ROUNDS = 6


def determinant_power(problem: Problem, dof: float) -> float:
    """From the first states, each node's [B, b], each map that reads x, and Q or its learnt centre with its prior."""
    readers = problem.trials.n_channels + problem.tree.n_gates * problem.spec.recurrent
    offsets = problem.tree.n_nodes * len(problem.known)
    of_noise = problem.latent if problem.priors.state_noise is None else -problem.leaves * dof
    return float(len(problem.firsts) + offsets - readers + of_noise)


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
def _add_columns(matrix: Floats, precision: Floats, target: int, source: int, times: float) -> float:
    change = 0.0
    for row in range(len(matrix)):
        before = matrix[row, target]
        matrix[row, target] += times * matrix[row, source]
        change += precision[row, target] * (matrix[row, target] ** 2 - before**2)
    return change


class Terms(NamedTuple):
    """All whose prior a change of frame touches, as normal values with mean zero."""

    points: Floats  # (regressor, ·): they move as x does; standard
    readers: Floats  # (·, regressor): they act on x
    precision: Floats  # of each entry of `readers`
    maps: Floats  # (node, latent, regressor): they do both; standard
    ones: Floats  # (latent, regressor)


@kernel
def _apply(row: int, source: int, step: float, terms: Terms, frame: Floats) -> float:
    """x[row] += times × [x, inputs, 1][source], in place. Returns the change in the priors' sum of squares."""
    times, undo = (math.expm1(step), math.expm1(-step)) if row == source else (step, -step)
    points, readers, precision, maps, ones = terms
    _add_rows(frame, row, source, times)
    change = _add_rows(points, row, source, times) + _add_columns(readers, precision, source, row, undo)
    for node in range(len(maps)):
        change += _add_columns(maps[node], ones, source, row, undo)
        # The maps give changes in x, which a shift of the origin leaves alone.
        if source < maps.shape[1]:
            change += _add_rows(maps[node], row, source, times)
    return change


@kernel
def _random_walk(key: Key, terms: Terms, power: float, length: float) -> tuple[Floats, float]:
    """Returns the map of [x, inputs, 1] that was reached, and the share of proposals accepted."""
    latent, width = terms.ones.shape
    frame, proposals, rejected = np.eye(width), _ROUNDS * latent * (latent + 1), 0
    for proposal in range(proposals):
        own, row, source = subkey(key, proposal), proposal % latent, proposal // latent % (latent + 1)
        source = width - 1 if source == latent else source
        step = length * math.exp(2 * uniform(own, 0) - 1) * normal(own, 2)
        log_ratio = power * step * (row == source) - _apply(row, source, step, terms, frame) / 2
        if not math.log(uniform(own, 1)) < log_ratio:
            _apply(row, source, -step, terms, frame)
            rejected += 1
    return frame, 1 - rejected / proposals


def _root(gram: Floats) -> Floats:
    """A square matrix whose columns have these inner products."""
    values, vectors = eigen(gram)
    return np.ascontiguousarray(np.sqrt(np.abs(values))[:, None] * vectors.T)


def _terms(problem: Problem, state: State) -> Terms:
    latent, width, prior, scales = problem.latent, problem.regressors, problem.prior, state.scales
    firsts = np.concatenate([state.x[:, problem.firsts], problem.known[:, problem.firsts]])
    moving, of_noise = firsts @ firsts.T / problem.priors.initial_scale**2, np.zeros((width, width))
    learnt = problem.priors.state_noise is None
    if learnt:
        moving[:latent, :latent] += latent * scales.noise_centre
    scatter = prior.noise.floor if learnt else prior.noise_law(scales)[1][0, 0]
    of_noise[:latent, :latent] = scatter * factored(state.Q).inverse.sum(0)
    # Q reads x, but a shift of the origin leaves it alone.
    blind_to_shifts = np.arange(width) < latent
    readers = [
        (_root(state.loadings.T @ state.loadings), 1 / problem.emission.loading_variance(state)),
        (state.gates[:, :width], problem.spec.recurrent / prior.gate_variance(scales)[:, :width]),
        (_root(of_noise), blind_to_shifts),
    ]
    return Terms(
        np.ascontiguousarray(_root(moving).T),
        np.concatenate([rows for rows, _ in readers]),
        np.concatenate([np.full(rows.shape, weights, np.float64) for rows, weights in readers]),
        problem.tree.departures(state.dynamics) / np.sqrt(prior.node_variance(scales))[:, None, None],
        np.ones((latent, width)),
    )


def reframe(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    latent, dof, learnt = (
        problem.latent,
        problem.prior.noise_law(state.scales)[0],
        problem.priors.state_noise is None,
    )
    length = 1.5 / math.sqrt(len(problem.firsts) + len(state.loadings) + (latent if learnt else problem.leaves * dof))
    reached, accepted = _random_walk(new_key(rng), _terms(problem, state), determinant_power(problem, dof), length)
    frame = Frame(reached[:latent, :latent], reached[:latent, -1])
    return frame.move(frame.move_centre(state) if learnt else state), Info({"frame": accepted})
