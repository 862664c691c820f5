"""Paths for fixed parameters: a first one, and draws of the states of new data."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.sampler.conversion import shown_leaves, to_state
from trslds.sampler.failures import reported
from trslds.sampler.hyperplanes import augment_gates
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.move import Tuning
from trslds.sampler.moves.switches import move_switches
from trslds.sampler.problem import Problem
from trslds.sampler.states import draw_states
from trslds.spec import Spec
from trslds.trials import Trials

# Variances added to every Q while a first path is found. A path drawn under the wrong leaves would keep them.
_SLACK = np.geomspace(0.3, 1e-4, 12)
_WALK_ROUNDS = 3


def find_path(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """An x and z for the state's parameters: follow the data as a random walk, then tighten towards the dynamics."""
    x, z = np.zeros((problem.latent, problem.steps)), problem.marked(np.zeros(problem.steps, np.int64))
    tuning, no_choices = Tuning.untuned(problem), np.zeros((problem.tree.n_gates, problem.steps))
    for level, slack in enumerate(_SLACK):
        interruption.check()
        loose = state._replace(x=x, z=z, Q=state.Q + slack * np.eye(problem.latent))
        if level < _WALK_ROUNDS:
            loose = loose._replace(dynamics=np.zeros_like(state.dynamics))
        else:
            loose = draw_leaves(rng, problem, loose, tuning)[0]
        auxiliary = problem.emission.augment(rng, loose)
        unguided = loose._replace(gates=np.zeros_like(state.gates), omega=no_choices, auxiliary=auxiliary)
        x, z = draw_states(rng, problem, unguided, tuning)[0].x, loose.z
    return state._replace(x=x, z=z)


def sample_states(
    trials: Trials, spec: Spec, parameters: Parameters, rng: np.random.Generator, warmup: int = 30
) -> Iterator[tuple[Floats, Ints]]:
    """Endless draws of x as (step, latent) and z as (step,)."""
    problem = Problem(trials, spec, Units.none(trials))
    problem.initial_mean = np.array(parameters.initial_mean)
    problem.initial_precision = np.asarray(np.linalg.inv(parameters.initial_cov), np.float64)
    tuning = Tuning.untuned(problem)
    with reported("finding the first path"):
        state = find_path(rng, problem, to_state(problem, parameters))
    for iteration in count():
        interruption.check()
        with reported(f"inferring states, iteration {iteration}"):
            state = draw_leaves(rng, problem, state, tuning)[0]
            state = state._replace(auxiliary=problem.emission.augment(rng, state))
            state = state._replace(omega=augment_gates(rng, problem, state)[0])
            state = move_switches(rng, problem, state, tuning)[0]
        if iteration >= warmup:
            yield state.x.T, shown_leaves(problem, state.z)
