"""Metropolis moves of the whole latent frame (Liu and Sabatti, 2000).

The data cannot tell frames apart, so only the priors and a Jacobian enter. Without this move the frame creeps towards
the priors' choice for as long as the chain runs, and drags along whatever those priors limit.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.dynamics import departures
from trslds.sampler.frame import Frame
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_PROPOSALS = 8


def _log_target(problem: Problem, state: State, matrices: Floats, offsets: Floats) -> Floats:
    """The terms of the posterior that change with the frame, Jacobian included, for a stack of frames."""
    latent, known = problem.latent, problem.regressors
    inverses, backs = np.linalg.inv(matrices), np.tile(np.eye(known), (len(matrices), 1, 1))
    backs[:, :latent, :latent], backs[:, :latent, -1:] = inverses, -inverses @ offsets

    steps = (
        departures(problem, state.dynamics) / np.sqrt(state.dynamics_variance * problem.node_variance)[:, None, None]
    )
    readers = np.concatenate([state.loadings / problem.priors.emission_scale, _gates_on_x(problem, state)])
    firsts = matrices @ state.x[:, problem.firsts] + offsets
    squares = (
        np.sum((matrices[:, None] @ steps @ backs[:, None]) ** 2, (1, 2, 3))
        + np.sum(backs * (readers.T @ readers @ backs), (1, 2))
        + np.sum(firsts**2, (1, 2)) / problem.priors.initial_scale**2
        + problem.noise_scatter * np.sum(inverses * (np.linalg.inv(state.noise).sum(0) @ inverses), (1, 2))
    )
    # Powers of the determinant: from the first states, each node's [B, b], each reader of x, and each Q.
    power = firsts.shape[2] + len(steps) * (known - latent) - len(readers) - problem.leaves * problem.noise_freedom
    return np.asarray(power * np.linalg.slogdet(matrices)[1] - squares / 2)


def _gates_on_x(problem: Problem, state: State) -> Floats:
    gates = state.gates if problem.spec.recurrent else state.gates[:0]
    return gates[:, : problem.regressors] / problem.priors.hyperplane_scale


def reframe(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """Pick among frames along one random line through the present one, at a random place on a grid of them.

    The grid is a run of powers of one small map, so any of its frames would have laid down the same grid.
    """
    latent = problem.latent
    pinned = len(problem.firsts) + len(state.loadings) + problem.leaves * problem.noise_freedom
    generator = np.zeros((latent + 1, latent + 1))
    generator[:latent] = (
        rng.standard_normal((latent, latent + 1)) * np.exp(rng.uniform(-1.5, 0)) / np.sqrt(pinned * latent)
    )
    # The Cayley map takes a negated generator to the inverse, so both directions are equally likely.
    identity = np.eye(latent + 1)
    stride = np.linalg.solve(identity - generator / 2, identity + generator / 2)
    maps = [np.linalg.matrix_power(stride, -int(rng.integers(_PROPOSALS)))]
    for _ in range(_PROPOSALS - 1):
        maps.append(stride @ maps[-1])
    grid = np.array(maps)
    matrices, offsets = grid[:, :latent, :latent], grid[:, :latent, latent:]
    chosen = np.argmax(_log_target(problem, state, matrices, offsets) + rng.gumbel(size=_PROPOSALS))
    return Frame(matrices[chosen], offsets[chosen, :, 0]).move(state)
