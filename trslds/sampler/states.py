"""The state block: x given z and the auxiliary variables, by forward filtering and backward sampling."""

import numpy as np

from trslds.arrays import Ints
from trslds.model.state import State
from trslds.numerics.streams import new_key
from trslds.sampler.abreast import Abreast, filter_abreast, sample_abreast
from trslds.sampler.dealing import Deal
from trslds.sampler.links import links_of
from trslds.sampler.move import Info, Tuning
from trslds.sampler.passes import check_filter, filter_forward, sample_backward, spaces
from trslds.sampler.problem import Problem


def draw_states(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    key, links, evidence = new_key(rng), links_of(problem, state), state.evidence or problem.emission.evidence(state)
    x = np.empty_like(state.x)

    def of_trials(offsets: Ints) -> None:
        space, work = spaces(problem, offsets)
        check_filter(problem, filter_forward(problem.size, links, evidence, offsets, space, work))
        sample_backward(problem.size, key, links, evidence, offsets, space, work, x)

    def of_lanes(deal: Deal) -> None:
        space = Abreast.of(problem.size, links, evidence, deal)
        check_filter(problem, filter_abreast(problem.size, links, evidence, space))
        sample_abreast(problem.size, key, links, evidence, space, x)

    if problem.lane_pieces:
        problem.threads.map(of_lanes, problem.lane_pieces)
    else:
        problem.threads.map(of_trials, problem.trial_pieces)
    return state._replace(x=x, evidence=None), Info()
