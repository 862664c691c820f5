"""The start."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.sampler.problem import Problem
from trslds.sampler.start.first_state import first_path, unsplit_state, with_leaves
from trslds.sampler.start.greedy import greedy_leaves
from trslds.sampler.state import State


def start(rng: np.random.Generator, problem: Problem, components: Floats, leaves: Ints | None = None) -> State:
    state = unsplit_state(rng, problem, first_path(rng, components))
    return with_leaves(rng, problem, state, greedy_leaves(rng, problem, state.x, 2) if leaves is None else leaves)
