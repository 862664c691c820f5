"""Student's state noise: its degrees of freedom, and the weights `tau` that make it Gaussian.

The leaves are drawn with those weights integrated out, so this block must come between theirs and the others.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.model.hyperpriors import draw_freedom, draw_weights, student_log_density
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.tiles import combine, load_transitions
from trslds.sampler.leaves import Choices, choices_of
from trslds.sampler.move import Info, Tuning
from trslds.sampler.problem import Problem


@kernel
def _add_squares(choices: Choices, first: int, stop: int, out: Floats) -> None:
    tile, noise = np.empty((choices.whiteners.shape[2], TILE)), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, labels, squares = min(TILE, stop - at), choices.z[at:], out[at:]
        load_transitions(choices.x, choices.known, choices.z, at, count, tile)
        for leaf in range(len(choices.whiteners)):
            for row in range(len(choices.x)):
                combine(choices.whiteners[leaf, row], tile, count, noise)
                for step in range(count):
                    squares[step] += noise[step] ** 2 if labels[step] == leaf else 0.0


def noise_squares(problem: Problem, state: State) -> Floats:
    """The squared length of each transition's noise, in its leaf's standard units. First steps are left out."""
    choices, squares = choices_of(problem, state), np.zeros(problem.steps)
    problem.threads.map(lambda piece: _add_squares(choices, *piece, squares), problem.step_pieces)
    return squares[state.z < problem.leaves]


def _weighted(rng: np.random.Generator, problem: Problem, state: State, squares: Floats) -> State:
    tau = np.ones(problem.steps)
    tau[state.z < problem.leaves] = draw_weights(rng, squares, problem.latent, state.scales.state_freedom)
    return state._replace(tau=tau)


def with_weights(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """For fixed degrees of freedom."""
    return _weighted(rng, problem, state, noise_squares(problem, state)) if problem.spec.student else state


def draw_tails(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    squares, scales = noise_squares(problem, state), state.scales
    freedom = draw_freedom(
        rng, lambda tried: student_log_density(squares, problem.latent, tried), scales.state_freedom, len(squares)
    )
    return _weighted(rng, problem, state._replace(scales=scales._replace(state_freedom=freedom)), squares), Info()
