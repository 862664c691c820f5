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
from trslds.sampler.moves.boundary import shift_boundary
from trslds.sampler.moves.gate_walk import walk_gates
from trslds.sampler.moves.hamiltonian import hamiltonian_move
from trslds.sampler.moves.input_shift import shift_inputs
from trslds.sampler.moves.loose_gates import loosen_and_walk
from trslds.sampler.moves.newton import newton_loadings, newton_path
from trslds.sampler.moves.recording_frames import move_recording_frames
from trslds.sampler.moves.reframe import reframe
from trslds.sampler.moves.sides import walk_sides
from trslds.sampler.moves.switches import move_switches
from trslds.sampler.problem import Problem
from trslds.sampler.scales import draw_scales, draw_scales_and_leap
from trslds.sampler.states import draw_states
from trslds.sampler.tails import draw_tails
from trslds.spec import Moves


def moves_of(problem: Problem, kind: Moves | None = None) -> list[Move]:
    """The paper's Gibbs blocks (Nassar et al., 2019, section 4.2), or those with a move for each slow direction."""
    spec, family = problem.spec, problem.family
    further, switching = (kind or spec.moves) == "all", problem.leaves > 1
    newton = family.counts and (further or not family.conjugate)
    # The search's pilots with one leaf must keep the start's frames, which linear dynamics would let go.
    frames = further and problem.trials.share_no_channel and (switching or kind is None)
    # The search only ranks trees, for which a boundary's sharpness need not mix.
    loosens = problem.prior.learns_hyperplanes and kind is None
    wanted: list[tuple[Move, bool]] = [
        (reframe, further),
        (shift_inputs, further and len(problem.constant_inputs) > 0),
        (shift_boundary, further and spec.recurrent and switching and kind is None),  # the search has its sketches
        (draw_leaves, not further),
        (loosen_and_walk if loosens else walk_gates, further),  # draws z too
        (walk_sides, further and spec.markov and switching),
        (draw_tails, spec.student),
        (move_recording_frames, frames),
        (draw_dynamics, True),
        (newton_loadings, newton),
        (draw_emissions, family.conjugate),
        (draw_scales_and_leap if kind is None else draw_scales, True),
        (draw_hyperplanes, True),
        (hamiltonian_move, further and family.conjugate),
        (draw_states, not further and family.conjugate),
        (move_switches, further and family.conjugate),  # draws x too
        (newton_path, newton and not (family.conjugate and problem.large)),
    ]
    return [move for move, runs in wanted if runs]


def sweep(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning, moves: Sequence[Move], adapt: Adaptation
) -> tuple[State, Tuning, list[Info]]:
    infos = []
    for move in moves:
        tuning = adapt.before(move, problem, state, tuning)
        state, info = move(rng, problem, state, tuning)
        tuning = adapt.after(problem, info, tuning)
        infos.append(info)
    # They are as large as the data, and the next sweep draws them anew.
    return state._replace(omega=None, auxiliary=None, tau=None, evidence=None), tuning, infos
