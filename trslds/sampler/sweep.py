"""One pass over every unknown: the paper's Gibbs blocks, alone or with the further moves."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.dynamics import draw_dynamics
from trslds.sampler.frame import shared_frame
from trslds.sampler.hyperplanes import draw_hyperplanes
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.moves.gate_walk import GateWalk, walk_gates
from trslds.sampler.moves.hamiltonian import Metric, hamiltonian_move, measure_metric
from trslds.sampler.moves.reframe import reframe
from trslds.sampler.moves.switches import draw_path
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import draw_states


class Tuning(NamedTuple):
    walk: GateWalk
    metric: Metric

    @classmethod
    def untuned(cls, problem: Problem) -> "Tuning":
        return cls(GateWalk.untuned(problem), Metric.untuned())


class Adaptation(NamedTuple):
    """What an iteration may change about the proposals. By default, nothing."""

    rate: float = 0.0
    measure: bool = False

    @classmethod
    def at(cls, iteration: int, warmup: int) -> "Adaptation":
        if iteration >= warmup:
            return cls()
        # Often at first, while Q is still falling, and for the last time with room left to settle the step length.
        measures = {int(share * warmup) for share in (0.02, 0.06, 0.15, 0.35, 0.7)} - set(range(10))
        return cls(0.3 if iteration < 0.8 * warmup else 0.08, iteration in measures)


def paper_sweep(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """The Gibbs blocks of Nassar et al. (2019), section 4.2."""
    state = draw_leaves(rng, problem, state)
    state = draw_dynamics(rng, problem, state)
    state = problem.emission.draw(rng, state)
    state, omega = draw_hyperplanes(rng, problem, state)
    return draw_states(rng, problem, state, problem.emission.evidence(state), omega)


def full_sweep(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, components: Floats, adapt: Adaptation
) -> tuple[State, Tuning]:
    """The same blocks, with a move for each direction in which they are slow."""
    walk, metric = tuning
    state = reframe(rng, problem, state)
    state, walk = walk_gates(rng, problem, state, walk, shared_frame(state.x, components), adapt.rate)
    state = draw_dynamics(rng, problem, state)
    state = problem.emission.draw(rng, state)
    state, omega = draw_hyperplanes(rng, problem, state)
    if adapt.measure:
        metric = measure_metric(problem, state, omega, metric)
    state, metric = hamiltonian_move(rng, problem, state, omega, metric, adapt.rate)
    return draw_path(rng, problem, state, problem.emission.evidence(state), omega), Tuning(walk, metric)
