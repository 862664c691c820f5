"""The states of new data, with one draw's parameters held fixed."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.sampler.conversion import shown_leaves, to_state
from trslds.sampler.failures import reported
from trslds.sampler.hyperplanes import augment_gates
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.moves.switches import draw_path
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import draw_states
from trslds.sampler.units import Units
from trslds.spec import Spec
from trslds.trials import Trials

# Variances added to every Q while a first path is found. A path drawn under the wrong leaves would keep them.
_SLACK = np.geomspace(0.3, 1e-4, 12)
_WALK_ROUNDS = 3


def find_path(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """An x and z for the state's parameters: follow the data as a random walk, then tighten towards the dynamics."""
    x, z = np.zeros((problem.latent, problem.steps)), problem.marked(np.zeros(problem.steps, np.int64))
    no_choices = np.zeros((problem.tree.n_gates, problem.steps))
    for level, slack in enumerate(_SLACK):
        loose = state._replace(x=x, z=z, noise=state.noise + slack * np.eye(problem.latent))
        if level < _WALK_ROUNDS:
            loose = loose._replace(dynamics=np.zeros_like(state.dynamics))
        else:
            loose = draw_leaves(rng, problem, loose)
        problem.emission.augment(rng, loose)
        unguided = loose._replace(gates=np.zeros_like(state.gates))
        x, z = draw_states(rng, problem, unguided, problem.emission.evidence(loose), no_choices).x, loose.z
    return state._replace(x=x, z=z)


def sample_states(
    trials: Trials, spec: Spec, parameters: Parameters, rng: np.random.Generator, warmup: int = 30
) -> Iterator[tuple[Floats, Ints]]:
    """Endless draws of x as (step, latent) and z as (step,)."""
    problem = Problem(trials, spec, Units.none(trials))
    problem.initial_mean = np.array(parameters.initial_mean)
    problem.initial_precision = np.asarray(np.linalg.inv(parameters.initial_cov), np.float64)
    with reported("finding the first path"):
        state = find_path(rng, problem, to_state(problem, parameters))
    for iteration in count():
        with reported(f"inferring states, iteration {iteration}"):
            state = draw_leaves(rng, problem, state)
            problem.emission.augment(rng, state)
            omega, _, _ = augment_gates(rng, problem, state)
            state = draw_path(rng, problem, state, problem.emission.evidence(state), omega)
        if iteration >= warmup:
            yield state.x.T, shown_leaves(problem, state.z)
