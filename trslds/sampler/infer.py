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
from trslds.sampler.moves.switches import draw_path
from trslds.sampler.problem import Problem
from trslds.sampler.start.first_state import find_path
from trslds.sampler.units import Units
from trslds.spec import Spec
from trslds.trials import Trials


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
