"""The terms of the path's Gaussian law, given z and the auxiliary variables, and how each is added to a potential.

A pass over the path holds a window of states: one, or as many as the evidence has lags. Each step joins the next state
to the window and eliminates the oldest.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.inference.residuals import WhiteNoise, white_noise
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import inlined, kernel, unrolling
from trslds.numerics.potentials import Size, add, unrolled
from trslds.numerics.thin import crossed

# The order of a link's two states: x[t - 1] first, or x[t] first.
FORWARD, BACKWARD = 0, 1


class Links(NamedTuple):
    """The potentials between x[t - 1] and x[t] under each leaf. A last, zero leaf lies between trials."""

    J: Floats  # (order, leaf + 1, 2 latent, 2 latent)
    h: Floats  # (order, leaf + 1, known, 2 latent): for a unit of each known regressor
    known: Floats  # (known, step)
    z: Ints  # (step,)
    tau: Floats  # (step,): the factor on each step's link; empty for ones
    gates: Floats  # (gate, weight)
    turns: Floats  # (leaf + 1, gate)
    omega: Floats  # (gate, step)
    recurrent: bool  # otherwise the choices say nothing about x
    initial_J: Floats  # (latent, latent)
    initial_h: Floats  # (latent,)


@kernel
def _potentials(whitened: Floats) -> tuple[Floats, Floats]:
    """`Links.J` and `Links.h`, from each leaf's map of [x[t - 1], inputs, 1, x[t] - x[t - 1]] to standard noise."""
    leaves, latent, rows = whitened.shape
    width, both = rows - latent, 2 * latent
    J, h = np.zeros((2, leaves + 1, both, both)), np.zeros((2, leaves + 1, width - latent, both))
    maps = np.empty((rows, latent))
    for leaf in range(leaves):
        # Now by row, for [x[t - 1], x[t], inputs, 1].
        for i in range(latent):
            for j in range(latent):
                maps[latent + j, i] = whitened[leaf, i, width + j]
                maps[j, i] = whitened[leaf, i, j] - maps[latent + j, i]
            for j in range(latent, width):
                maps[latent + j, i] = whitened[leaf, i, j]
        gram = crossed(maps, maps[:both])
        for i in range(rows):
            for j in range(both):
                swapped = j + latent if j < latent else j - latent
                if i < both:
                    J[FORWARD, leaf, i, j] = gram[i, j]
                    J[BACKWARD, leaf, i + latent if i < latent else i - latent, swapped] = gram[i, j]
                else:
                    h[FORWARD, leaf, i - both, j] = h[BACKWARD, leaf, i - both, swapped] = -gram[i, j]
    return J, h


def links_of(problem: Problem, state: State, noise: WhiteNoise | None = None) -> Links:
    assert state.omega is not None, "the gates' Pólya-gamma variables are drawn first"
    J, h = _potentials((noise or white_noise(problem, state)).maps)
    initial = problem.initial_precision, problem.initial_precision @ problem.initial_mean
    tau = np.empty(0) if state.tau is None else state.tau
    choices = state.gates, problem.turns, state.omega, problem.spec.recurrent
    return Links(J, h, problem.known, state.z, tau, *choices, *initial)


@inlined
def tau_at(links: Links, step: int) -> float:
    """A step past the last has no link, so any factor serves."""
    return float(links.tau[np.uint64(step)]) if step < len(links.tau) else 1.0


@inlined
def lags_of(size: Size, evidence: Evidence) -> int:
    return 0 if unrolled(size) else int(evidence.J.shape[1]) - 1


@inlined
def window_of(size: Size, evidence: Evidence) -> int:
    """The variables in the window."""
    return len(size) * max(lags_of(size, evidence), 1)


@unrolling
def add_evidence(
    size: Size, evidence: Evidence, step: int, lags: int, matrix: Floats, at: int, back: int, variables: int
) -> None:
    """The terms whose latest state is x[step]. That lies at `at`, and each earlier state `back` further on."""
    latent, blocks, first = len(size), evidence.J[np.uint64(evidence.row[np.uint64(step)])], 0
    for i in range(latent):
        matrix[at + i, variables] += evidence.h[i, np.uint64(step)]
        add(size, matrix[at + i], at + i, 1.0, blocks[0], first, latent - i)
        for lag in range(1, lags + 1):
            top, left, pairs = min(at, at + lag * back), max(at, at + lag * back), blocks[lag]
            add(size, matrix[top + i], left + i, 1.0, pairs, first, latent - i)
            for j in range(1, latent - i):
                matrix[np.uint64(top + i + j), np.uint64(left + i)] += pairs[np.uint64(first + j)]
        first += latent - i


@unrolling
def add_triangle(size: Size, matrix: Floats, at: int, times: float, source: Floats, side: int) -> None:
    for i in range(side):
        add(size, matrix[at + i], at + i, times, source[i], i, side - i)


@inlined
def add_link(
    size: Size, links: Links, order: int, step: int, leaf: int, matrix: Floats, at: int, variables: int
) -> None:
    """The transition into `step`, on the two states from `at` on."""
    J, h, both = links.J[order, np.uint64(leaf)], links.h[order, np.uint64(leaf)], 2 * len(size)
    tau = tau_at(links, step)
    add_triangle(size, matrix, at, tau, J, both)
    for column in range(len(links.known)):
        for i in range(both):
            matrix[at + i, variables] += tau * links.known[column, np.uint64(step)] * h[column, i]


@inlined
def gate_offset(size: Size, links: Links, gate: int, step: int, previous: int) -> float:
    """The part of a gate's logit at `step` that does not come from x."""
    width, offset = len(size) + len(links.known), 0.0
    for column in range(len(links.known)):
        offset += links.gates[gate, len(size) + column] * links.known[column, np.uint64(step)]
    if width + previous < links.gates.shape[1]:
        offset += links.gates[gate, np.uint64(width + previous)]
    return offset


@inlined
def add_choice(size: Size, links: Links, step: int, previous: int, matrix: Floats, at: int, variables: int) -> float:
    """What choosing z[step] puts on the state before it, which lies at `at`. Returns the log of the factor left."""
    leaf, constant = np.uint64(links.z[np.uint64(step)]), 0.0
    for gate in range(len(links.gates)):
        turn = links.turns[leaf, gate]
        if turn != 0:
            omega, offset, R = (
                links.omega[gate, np.uint64(step)],
                gate_offset(size, links, gate, step, previous),
                links.gates[gate],
            )
            constant += offset * (turn - omega * offset) / 2
            if links.recurrent:
                for i in range(len(size)):
                    matrix[at + i, variables] += (turn / 2 - omega * offset) * R[i]
                    add(size, matrix[at + i], at + i, omega * R[i], R, i, len(size) - i)
    return constant
