"""How good a candidate start is: by its likelihood, and by how well it predicts many steps ahead.

Likelihood alone favours trees that fit single steps, and those can still lose the trajectory.
"""

import numpy as np

from trslds.model.state import State
from trslds.model.transition import choose_leaves, expected_next, gate_logits
from trslds.model.units import Units
from trslds.sampler.conversion import to_parameters
from trslds.sampler.hyperplanes import augment_gates
from trslds.sampler.log_prob import log_joint
from trslds.sampler.moves.newton import PathExpansion, PathPrior
from trslds.sampler.problem import Problem
from trslds.sampler.tails import with_weights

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
    p, tree = to_parameters(problem, state, Units.none(problem.trials)), problem.tree
    seen = np.linalg.qr(p.C, mode="r")
    x, z = state.x[:, steps].T, state.z[steps]
    for lead in range(1, horizon + 1):
        u = problem.known[:-1, steps + lead].T
        z = choose_leaves(rng, tree, gate_logits(p, x, u, z))
        x = expected_next(tree, p, z, x, u)
    misses = seen @ (x.T - state.x[:, steps + horizon]).reshape(problem.latent, -1, _PATHS).mean(2)
    # A forecast that runs away counts as a plain miss, or one unstable draw would decide the race.
    errors = np.fmin(np.sum(misses**2, 0) / np.sum(np.var(seen @ state.x, 1)), 4.0)
    return float(np.log(errors.mean() + _SMALL_ERROR))


def path_entropy(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """As the state block gives it, by Laplace's approximation, for counts that have no such block."""
    state = with_weights(rng, problem, state)._replace(omega=augment_gates(rng, problem, state)[0])
    expansion = PathExpansion(problem, state, PathPrior.of(problem, state), np.ones(problem.steps, np.bool_))
    return -float(expansion.log_volume.sum())


def judge(rng: np.random.Generator, problem: Problem, state: State, entropy: float) -> tuple[float, float]:
    """The likelihood, and the merit: the likelihood less a charge for the prediction error.

    The likelihood is in nats a step with x nearly integrated out: the joint density, plus the state block's `entropy`.
    """
    likelihood = (log_joint(problem, state) + entropy) / problem.steps
    return likelihood, likelihood - _PREDICTION_WEIGHT * prediction_error(rng, problem, state)
