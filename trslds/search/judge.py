"""How good a candidate start is: by its likelihood, and by how well it predicts many steps ahead.

Likelihood alone favours trees that fit single steps, and those can still lose the trajectory.
"""

import numpy as np

from trslds.sampler.log_prob import log_joint
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_HORIZON = 30
_ORIGINS = 600
_PATHS = 4
# Nats a step that a factor of e in the prediction error is worth.
_PREDICTION_WEIGHT = 0.25
# Errors well below this share of the signal's variance count as equally good.
_SMALL_ERROR = 0.05


def prediction_error(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """The log of the share of the signal's variance that forecasts from the state's own path miss."""
    horizon = int(np.clip(np.median(problem.trials.lengths) // 2, 1, _HORIZON))
    ends = np.repeat(problem.trials.offsets[1:], problem.trials.lengths)
    origins = np.flatnonzero(np.arange(problem.steps) + horizon < ends)
    steps = np.repeat(origins[:: 1 + len(origins) // _ORIGINS], _PATHS)
    dynamics, every = state.dynamics[problem.tree.leaf_nodes], np.arange(len(steps))
    seen = np.linalg.qr(state.loadings[:, : problem.latent], mode="r")
    x, z = state.x[:, steps], state.z[steps]
    for ahead in range(1, horizon + 1):
        previous = z == np.arange(problem.leaves * problem.spec.markov)[:, None]
        regressors = np.concatenate([x, problem.drive[:, steps + ahead], previous])
        takes = state.gates @ regressors > rng.logistic(size=(len(state.gates), len(steps)))
        z = np.full(len(steps), problem.leaves)
        for gate, (taken, passed) in enumerate(problem.branches):
            z = np.where(z == problem.leaves + gate, np.where(takes[gate], taken, passed), z)
        x = x + (dynamics @ regressors[: problem.regressors])[z, :, every].T
    misses = seen @ (x - state.x[:, steps + horizon]).reshape(problem.latent, -1, _PATHS).mean(2)
    # A forecast that runs away counts as a plain miss, or one unstable draw would decide the race.
    errors = np.fmin(np.sum(misses**2, 0) / np.sum(np.var(seen @ state.x, 1)), 4.0)
    return float(np.log(errors.mean() + _SMALL_ERROR))


def likelihood(problem: Problem, state: State) -> float:
    """Nats a step with x nearly integrated out: the joint density, plus the entropy of the state block just run."""
    rows = np.arange(problem.latent)
    variances = problem.filter_space[:, problem.latent + rows * (rows + 3) // 2]
    return float((log_joint(problem, state) + np.log(variances).sum() / 2) / problem.steps)


def judge(rng: np.random.Generator, problem: Problem, state: State) -> tuple[float, float]:
    """The likelihood, and the merit: the likelihood less a charge for the prediction error."""
    fit = likelihood(problem, state)
    return fit, fit - _PREDICTION_WEIGHT * prediction_error(rng, problem, state)
