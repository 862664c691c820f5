"""The states of new data, with one draw's parameters held fixed."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.parameters import Parameters
from trslds.sampler.conversion import shown_leaves, to_state
from trslds.sampler.failures import reported
from trslds.sampler.hyperplanes import augment_gates
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import draw_states
from trslds.sampler.units import Units
from trslds.spec import Spec
from trslds.trials import Trials

# Variances added to every Q while the first path is found. A path drawn under the wrong leaves would keep them.
_SLACK = np.geomspace(0.3, 1e-4, 12)


def _first_path(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """Follow the data as a random walk, then tighten towards the model's dynamics."""
    no_choices, identity = np.zeros((problem.tree.n_gates, problem.steps)), np.eye(problem.latent)
    walk = state._replace(dynamics=np.zeros_like(state.dynamics))
    for level, slack in enumerate(_SLACK):
        loose = (walk if level < 3 else state)._replace(x=state.x, z=state.z, noise=state.noise + slack * identity)
        if level >= 3:
            loose = draw_leaves(rng, problem, loose)
        problem.emission.augment(rng, loose)
        unguided = loose._replace(gates=np.zeros_like(state.gates))
        x = draw_states(rng, problem, unguided, problem.emission.evidence(loose), no_choices).x
        state = state._replace(x=x, z=loose.z)
    return state


def sample_states(
    trials: Trials, spec: Spec, parameters: Parameters, rng: np.random.Generator, warmup: int = 30
) -> Iterator[tuple[Floats, Ints]]:
    """Endless draws of x as (step, latent) and z as (step,)."""
    problem = Problem(trials, spec, Units.none(trials))
    problem.initial_mean = np.array(parameters.initial_mean)
    problem.initial_precision = np.linalg.inv(parameters.initial_cov)
    with reported("finding the first path"):
        state = _first_path(rng, problem, to_state(problem, parameters))
    for iteration in count():
        with reported(f"inferring states, iteration {iteration}"):
            state = draw_leaves(rng, problem, state)
            problem.emission.augment(rng, state)
            omega, _, _ = augment_gates(rng, problem, state)
            state = draw_states(rng, problem, state, problem.emission.evidence(state), omega)
        if iteration >= warmup:
            yield state.x.T, shown_leaves(problem, state.z)
