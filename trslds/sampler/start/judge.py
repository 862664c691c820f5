"""How good a candidate start is: by its likelihood, and by how well it predicts many steps ahead.

Likelihood alone favours trees that fit single steps, and those can still lose the trajectory.
"""

import numpy as np

from trslds.sampler.log_prob import log_joint
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_HORIZON = 30
_ORIGINS = 400
_PATHS = 4
# Nats a step that a factor of e in the prediction error is worth.
_PREDICTION_WEIGHT = 0.1


def prediction_error(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """The mean log of the squared error in the signal, when forecasts from the state's own path try to follow it."""
    horizon = int(np.clip(np.median(problem.trials.lengths) // 2, 1, _HORIZON))
    ends = np.repeat(problem.trials.offsets[1:], problem.trials.lengths)
    origins = np.flatnonzero(np.arange(problem.steps) + horizon < ends)
    steps = np.repeat(origins[:: 1 + len(origins) // _ORIGINS], _PATHS)
    dynamics, every = state.dynamics[problem.tree.leaf_nodes], np.arange(len(steps))
    seen = np.linalg.qr(state.loadings[:, : problem.latent], mode="r")
    x, z, errors = state.x[:, steps], state.z[steps], np.zeros(len(steps))
    for ahead in range(1, horizon + 1):
        previous = z == np.arange(problem.leaves * problem.spec.markov)[:, None]
        regressors = np.concatenate([x, problem.drive[:, steps + ahead], previous])
        takes = state.gates @ regressors > rng.logistic(size=(len(state.gates), len(steps)))
        z = np.full(len(steps), problem.leaves)
        for gate, (taken, passed) in enumerate(problem.branches):
            z = np.where(z == problem.leaves + gate, np.where(takes[gate], taken, passed), z)
        x = x + (dynamics @ regressors[: problem.regressors])[z, :, every].T
        errors += np.sum((seen @ (x - state.x[:, steps + ahead])) ** 2, 0) / horizon
    spread = np.sum(np.var(seen @ state.x, 1))
    return float(np.mean(np.log(errors.reshape(-1, _PATHS).mean(1) / spread + 0.01)))


def likelihood(problem: Problem, state: State) -> float:
    """Nats a step with x nearly integrated out: the joint density, plus the entropy of the state block just run."""
    rows = np.arange(problem.latent)
    variances = problem.filter_space[:, problem.latent + rows * (rows + 3) // 2]
    return float((log_joint(problem, state) + np.log(variances).sum() / 2) / problem.steps)


def merit(rng: np.random.Generator, problem: Problem, state: State) -> float:
    return likelihood(problem, state) - _PREDICTION_WEIGHT * prediction_error(rng, problem, state)
