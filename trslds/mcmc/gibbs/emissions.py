"""The emission block: the family draws its own parameters, and whatever makes it Gaussian."""

import numpy as np

from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State


def draw_emissions(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    state, accepted = problem.emission.draw(rng, state)
    return state, Info({} if accepted is None else {"emission": accepted})
