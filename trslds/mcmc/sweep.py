"""One iteration of a chain: the moves that its plan has due, one after another."""

from collections.abc import Mapping

import numpy as np

from trslds.inference.problem import Problem
from trslds.mcmc.adaptation import Adaptation
from trslds.mcmc.gibbs.dynamics import draw_dynamics
from trslds.mcmc.gibbs.emissions import draw_emissions
from trslds.mcmc.gibbs.hyperplanes import draw_hyperplanes
from trslds.mcmc.gibbs.leaves import draw_leaves
from trslds.mcmc.gibbs.scales import draw_lam, draw_scales, draw_scales_locally
from trslds.mcmc.gibbs.states import draw_states
from trslds.mcmc.gibbs.tails import draw_tails
from trslds.mcmc.move import Info, Move, Tuning
from trslds.mcmc.moves.gate_walk import walk_gates
from trslds.mcmc.moves.hamiltonian import hamiltonian_move
from trslds.mcmc.moves.input_shift import shift_inputs
from trslds.mcmc.moves.newton import newton_loadings, newton_path
from trslds.mcmc.moves.recording_frames import move_recording_frames
from trslds.mcmc.moves.reframe import reframe
from trslds.mcmc.moves.switches import move_switches
from trslds.model.state import State
from trslds.plan import Plan

MOVES: Mapping[str, Move] = {
    "input_shift": shift_inputs,
    "leaves": draw_leaves,
    "hyperplanes_and_leaves": walk_gates,
    "tails": draw_tails,
    "recording_frames": move_recording_frames,
    "dynamics": draw_dynamics,
    "newton_loadings": newton_loadings,
    "emissions": draw_emissions,
    "scales": draw_scales,
    "scales_locally": draw_scales_locally,
    # After the emissions, which can then use the sums over x that the last draw's density left.
    "frame": reframe,
    "hyperplanes": draw_hyperplanes,
    "hamiltonian": hamiltonian_move,
    "switches_and_states": move_switches,
    "states": draw_states,
    "newton_path": newton_path,
    "lam": draw_lam,
}


def moves_due(plan: Plan, iteration: int) -> list[Move]:
    due = {name for name, period in plan.items() if iteration % period == 0}
    due -= {"states"} if "switches_and_states" in due else set()
    return [move for name, move in MOVES.items() if name in due]


def sweep(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, moves: list[Move], adapt: Adaptation
) -> tuple[State, Tuning, list[Info]]:
    infos = []
    for move in moves:
        tuning = adapt.before(move, problem, state, tuning)
        state, info = move(rng, problem, state, tuning)
        tuning = adapt.after(info, tuning)
        infos.append(info)
    # They are as large as the data, and the next sweep draws them anew.
    return state._replace(omega=None, auxiliary=None, tau=None, evidence=None), tuning, infos
