"""One pass over every unknown."""

import numpy as np

from trslds.sampler.dynamics import draw_dynamics
from trslds.sampler.hyperplanes import draw_hyperplanes
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import draw_states


def paper_sweep(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """The Gibbs blocks of Nassar et al. (2019), section 4.2."""
    state = draw_leaves(rng, problem, state)
    state = draw_dynamics(rng, problem, state)
    state = problem.emission.draw(rng, state)
    state, omega = draw_hyperplanes(rng, problem, state)
    return draw_states(rng, problem, state, problem.emission.evidence(state), omega)
