"""The state block: x given z and the auxiliary variables, by forward filtering and backward sampling."""

import numpy as np

from trslds.arrays import Ints
from trslds.inference.kalman.batched import Batch, filter_batched, sample_batched
from trslds.inference.kalman.batches import Assignment
from trslds.inference.kalman.filter import check_filter, filter_forward, sample_backward, spaces
from trslds.inference.kalman.links import links_of
from trslds.inference.problem import Problem
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.streams import new_key


def draw_states(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    key, links, evidence = new_key(rng), links_of(problem, state), state.evidence or problem.emission.evidence(state)
    x = np.empty_like(state.x)

    def of_trials(offsets: Ints) -> None:
        space, work = spaces(problem, offsets)
        check_filter(problem, filter_forward(problem.size, links, evidence, offsets, space, work))
        sample_backward(problem.size, key, links, evidence, offsets, space, work, x)

    def of_lanes(assignment: Assignment) -> None:
        space = Batch.of(problem.size, links, evidence, assignment)
        check_filter(problem, filter_batched(problem.size, links, evidence, space))
        sample_batched(problem.size, key, links, evidence, space, x)

    if problem.batches:
        problem.threads.map(of_lanes, problem.batches)
    else:
        problem.threads.map(of_trials, problem.trial_pieces)
    return state._replace(x=x, evidence=None), Info()
