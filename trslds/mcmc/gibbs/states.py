"""The state block: x given z and the auxiliary variables, by forward filtering and backward sampling."""

import numpy as np

from trslds.arrays import Floats
from trslds.inference.kalman.marginal import sample_path
from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.streams import fill_normal, new_key


def path_shocks(rng: np.random.Generator, problem: Problem) -> Floats:
    """(latent, step) standard normals."""
    fill_normal(new_key(rng), 0, (shocks := np.empty((problem.latent, problem.steps))).ravel())
    return shocks


def draw_states(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    x = sample_path(problem, state, state.evidence or problem.emission.evidence(state), path_shocks(rng, problem))
    return state._replace(x=x, evidence=None), Info()
