"""One pass over every unknown: the paper's Gibbs blocks, alone or with the further moves."""

from collections.abc import Sequence

import numpy as np

from trslds.model.state import State
from trslds.sampler.adaptation import Adaptation
from trslds.sampler.dynamics import draw_dynamics
from trslds.sampler.emissions import draw_emissions
from trslds.sampler.hyperplanes import draw_hyperplanes
from trslds.sampler.leaves import draw_leaves
from trslds.sampler.move import Info, Move, Tuning
from trslds.sampler.moves.gate_walk import walk_gates
from trslds.sampler.moves.hamiltonian import hamiltonian_move
from trslds.sampler.moves.reframe import reframe
from trslds.sampler.moves.switches import move_switches
from trslds.sampler.problem import Problem
from trslds.sampler.states import draw_states

SWEEPS: dict[str, tuple[Move, ...]] = {
    # The Gibbs blocks of Nassar et al. (2019), section 4.2.
    "paper": (draw_leaves, draw_dynamics, draw_emissions, draw_hyperplanes, draw_states),
    # The same, with a move for each direction in which they are slow. The walk draws z too, and the switch move x.
    "all": (reframe, walk_gates, draw_dynamics, draw_emissions, draw_hyperplanes, hamiltonian_move, move_switches),
}


def sweep(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, moves: Sequence[Move], adapt: Adaptation
) -> tuple[State, Tuning, list[Info]]:
    infos = []
    for move in moves:
        tuning = adapt.before(move, problem, state, tuning)
        state, info = move(rng, problem, state, tuning)
        tuning = adapt.after(info, tuning)
        infos.append(info)
    # They are as large as the data, and the next sweep draws them anew.
    return state._replace(omega=None, auxiliary=None), tuning, infos
