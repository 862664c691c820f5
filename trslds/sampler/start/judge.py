"""How good a candidate start is: by its density, and by how well it predicts many steps ahead.

Density alone favours trees that fit single steps, and those can still lose the trajectory.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.frame import shared_frame
from trslds.sampler.log_prob import log_joint
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

_HORIZON = 30
_ORIGINS = 600
# Nats a step that a factor of e in the prediction error is worth.
_PREDICTION_WEIGHT = 0.25


def prediction_error(problem: Problem, state: State, whitener: Floats) -> float:
    """The mean log of the squared error with which the noise-free dynamics follow the state's own path."""
    lengths = problem.trials.lengths
    horizon = int(np.clip(np.median(lengths) // 2, 1, _HORIZON))
    steps = np.flatnonzero(np.arange(problem.steps) + horizon < np.repeat(problem.trials.offsets[1:], lengths))
    steps = steps[:: 1 + len(steps) // _ORIGINS]
    x, errors, dynamics = state.x[:, steps], np.zeros(len(steps)), state.dynamics[problem.tree.leaf_nodes]
    chances = state.z[steps] == np.arange(problem.leaves)[:, None]
    for ahead in range(1, horizon + 1):
        regressors = np.concatenate([x, problem.drive[:, steps + ahead]])
        logits = state.gates @ (np.concatenate([regressors, chances]) if problem.spec.markov else regressors)
        chances = np.exp(problem.tree.leaf_log_probability(logits.T)).T
        x = x + np.sum(chances[:, None] * (dynamics @ regressors), 0)
        errors += np.sum((whitener @ (x - state.x[:, steps + ahead])) ** 2, 0) / horizon
    return float(np.mean(np.log(errors + 1e-3)))


def merit(problem: Problem, state: State, components: Floats) -> float:
    whitener = shared_frame(state.x, components).matrix
    density = log_joint(problem, state) / problem.steps - np.linalg.slogdet(whitener)[1]
    return float(density - _PREDICTION_WEIGHT * prediction_error(problem, state, whitener))
