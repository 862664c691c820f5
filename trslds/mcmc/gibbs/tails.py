"""Student's state noise: its degrees of freedom, and the weights `tau` that make it Gaussian.

The leaves are drawn with those weights integrated out, so this block must come between theirs and the others.
"""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.inference.transitions import Choices, choices_of
from trslds.mcmc.move import Info, Tuning
from trslds.model.hyperpriors import draw_dof, draw_weights, student_log_density
from trslds.model.state import State
from trslds.numerics.compiled import LANES, lean_kernel, primitive

_load, _zeros, _summed = (primitive(name, "vectors") for name in ("load", "zeros", "summed"))
_keep_rolled = primitive("keep_rolled")


@lean_kernel
def _fill_squares(x: Floats, known: Floats, z: Ints, whiteners: Floats, first: int, stop: int, out: Floats) -> None:
    """`whiteners` is (leaf + 1, ·, latent), with that last axis padded to whole vectors."""
    latent, width = len(x), len(x) + len(known)
    for step in range(first, stop):
        now, before, own, squares = np.uint64(step), np.uint64(step - 1), whiteners[np.uint64(z[step])], _zeros()
        for at in range(0, whiteners.shape[2], LANES):
            of_state, of_change = _zeros(), _zeros()
            for row in range(len(known)):
                _keep_rolled()
                of_change += known[row, now] * _load(own[np.uint64(latent + row)], at)
            for row in range(latent):
                _keep_rolled()
                of_state += x[row, before] * _load(own[row], at)
                of_change += (x[row, now] - x[row, before]) * _load(own[np.uint64(width + row)], at)
            squares += (of_state + of_change) * (of_state + of_change)
        out[now] = _summed(squares)


def noise_squares(problem: Problem, choices: Choices) -> Floats:
    """The squared length of each transition's noise, in its leaf's standard units. First steps are left out."""
    (leaves, latent, rows), squares = choices.whiteners.shape, np.empty(problem.steps)
    padded = np.zeros((leaves + 1, rows, latent + -latent % LANES))
    padded[:leaves, :, :latent] = choices.whiteners.mT
    terms = choices.x, choices.known, choices.z, padded
    problem.threads.map(lambda piece: _fill_squares(*terms, *piece, squares), problem.step_pieces)
    return np.asarray(squares[choices.z < leaves])


def _weighted(rng: np.random.Generator, problem: Problem, state: State, squares: Floats) -> State:
    tau = np.ones(problem.steps)
    tau[state.z < problem.leaves] = draw_weights(rng, squares, problem.latent, state.scales.state_freedom)
    return state._replace(tau=tau)


def with_weights(rng: np.random.Generator, problem: Problem, state: State) -> State:
    """For fixed degrees of freedom."""
    if not problem.spec.student:
        return state
    return _weighted(rng, problem, state, noise_squares(problem, choices_of(problem, state)))


def draw_tails(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    squares, scales = noise_squares(problem, choices_of(problem, state)), state.scales
    dof = draw_dof(
        rng, lambda tried: student_log_density(squares, problem.latent, tried), scales.state_freedom, len(squares)
    )
    return _weighted(rng, problem, state._replace(scales=scales._replace(state_freedom=dof)), squares), Info()
