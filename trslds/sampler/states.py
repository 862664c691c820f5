"""The state block: x given z and the Pólya-gamma variables, by forward filtering and backward sampling.

The filter runs in information form. At each step it factors the precision of x[t] given x[t + 1] as L D L', and
keeps L, 1 / D and L⁻¹ times the shift for the way back.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import Size, inlined, kernel, local_matrix, local_vector
from trslds.numerics.streams import Key, fill_normal, new_key
from trslds.sampler.emissions.base import Evidence
from trslds.sampler.problem import Problem
from trslds.sampler.state import State


class Links(NamedTuple):
    """The potentials between x[t - 1] and x[t] under each leaf, where F = I + A. A last, zero leaf ends a trial."""

    pull: Floats  # (leaf + 1, latent, latent): Q⁻¹
    coupling: Floats  # F' Q⁻¹
    push: Floats  # F' Q⁻¹ F
    ahead: Floats  # (leaf + 1, latent, known): Q⁻¹ [B, b]
    behind: Floats  # F' Q⁻¹ [B, b]
    gates: Floats  # (gate, ·); none in an SLDS, whose choices say nothing about x
    turns: Floats
    drive: Floats
    initial_precision: Floats
    initial_shift: Floats


def links_of(problem: Problem, state: State) -> Links:
    latent, own = problem.latent, state.dynamics[problem.tree.leaf_nodes]
    pull, maps = np.zeros((problem.leaves + 1, latent, latent)), np.zeros((problem.leaves + 1, *own.shape[1:]))
    pull[:-1], maps[:-1] = np.linalg.inv(state.noise), own
    forward, offsets = maps[..., :latent] + np.eye(latent), maps[..., latent:]
    coupling = forward.mT @ pull
    return Links(
        pull,
        coupling,
        coupling @ forward,
        pull @ offsets,
        coupling @ offsets,
        state.gates if problem.spec.recurrent else state.gates[:0],
        problem.turns,
        problem.drive,
        problem.initial_precision,
        problem.initial_precision @ problem.initial_mean,
    )


@inlined
def factorise(size: Size, matrix: Floats) -> bool:
    """L D L' in place: L below the diagonal and 1 / D on it. False unless the matrix is positive definite."""
    positive = True
    for j in range(len(size)):
        positive &= matrix[j, j] > 0
        inverse = 1 / matrix[j, j]
        matrix[j, j] = inverse
        for i in range(len(size) - 1, j, -1):
            ratio = matrix[i, j] * inverse
            for k in range(j + 1, i + 1):
                matrix[i, k] -= ratio * matrix[k, j]
            matrix[i, j] = ratio
    return positive


@inlined
def solve_lower(size: Size, factor: Floats, vector: Floats) -> None:
    for i in range(len(size)):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]


@inlined
def solve_upper(size: Size, factor: Floats, vector: Floats) -> None:
    for i in range(len(size) - 1, -1, -1):
        for k in range(i + 1, len(size)):
            vector[i] -= factor[k, i] * vector[k]


@inlined
def set_initial(size: Size, links: Links, precision: Floats, shift: Floats) -> None:
    for i in range(len(size)):
        shift[i] = links.initial_shift[i]
        for j in range(i + 1):
            precision[i, j] = links.initial_precision[i, j]


@inlined
def add_evidence(size: Size, evidence: Evidence, step: int, precision: Floats, shift: Floats) -> None:
    at = np.uint64(step)
    row = np.uint64(evidence.row[at])
    for i in range(len(size)):
        shift[i] += evidence.shift[i, at]
        for j in range(i + 1):
            precision[i, j] += evidence.precision[row, i * (i + 1) // 2 + j]


@inlined
def gate_offset(size: Size, links: Links, gate: int, step: int, previous: int) -> float:
    """The part of a gate's logit at `step` that does not come from x."""
    known, offset = len(size) + len(links.drive), 0.0
    for column in range(len(links.drive)):
        offset += links.gates[gate, len(size) + column] * links.drive[column, np.uint64(step)]
    if known + previous < links.gates.shape[1]:
        offset += links.gates[gate, np.uint64(known + previous)]
    return offset


@inlined
def add_choice(
    size: Size, links: Links, omega: Floats, step: int, leaf: int, previous: int, precision: Floats, shift: Floats
) -> None:
    """The recurrence potential that choosing `leaf` at `step` puts on the state before it."""
    for gate in range(len(links.gates)):
        turn = links.turns[np.uint64(leaf), gate]
        if turn != 0:
            weight = omega[gate, np.uint64(step)]
            pull = turn / 2 - weight * gate_offset(size, links, gate, step, previous)
            for i in range(len(size)):
                shift[i] += pull * links.gates[gate, i]
                for j in range(i + 1):
                    precision[i, j] += weight * links.gates[gate, i] * links.gates[gate, j]


@inlined
def add_end(
    size: Size, quadratic: Floats, linear: Floats, sign: float, drive: Floats, step: int, leaf: int,
    precision: Floats, shift: Floats,
) -> None:  # fmt: skip
    """What the link into `step` puts on one of its ends alone: (pull, ahead, 1) or (push, behind, -1)."""
    which = np.uint64(leaf)
    for column in range(len(drive)):
        for i in range(len(size)):
            shift[i] += sign * drive[column, np.uint64(step)] * linear[which, i, column]
    for i in range(len(size)):
        for j in range(i + 1):
            precision[i, j] += quadratic[which, i, j]


@inlined
def pass_across(size: Size, factor: Floats, solved: Floats, coupling: Floats, precision: Floats, shift: Floats) -> None:
    """Set what is left on one end of a link once the other is integrated out. `coupling` is overwritten."""
    for i in range(len(size)):
        for k in range(i):
            for j in range(len(size)):
                coupling[i, j] -= factor[i, k] * coupling[k, j]
    for i in range(len(size)):
        shift[i] = 0.0
        for j in range(i + 1):
            precision[i, j] = 0.0
        for k in range(len(size)):
            scaled = coupling[k, i] * factor[k, k]
            shift[i] += scaled * solved[k]
            for j in range(i + 1):
                precision[i, j] -= scaled * coupling[k, j]


@inlined
def save(size: Size, matrix: Floats, vector: Floats, space: Floats, step: int) -> None:
    for i in range(len(size)):
        space[np.uint64(step), i] = vector[i]
        for j in range(i + 1):
            space[np.uint64(step), len(size) + i * (i + 1) // 2 + j] = matrix[i, j]


@inlined
def restore(size: Size, space: Floats, step: int, matrix: Floats, vector: Floats) -> None:
    for i in range(len(size)):
        vector[i] = space[np.uint64(step), i]
        for j in range(i + 1):
            matrix[i, j] = space[np.uint64(step), len(size) + i * (i + 1) // 2 + j]


@inlined
def advance(
    size: Size, links: Links, omega: Floats, z: Ints, step: int, last: bool, precision: Floats, shift: Floats,
    space: Floats,
) -> bool:  # fmt: skip
    """Save the factor of x[step], and turn its filtered potential into the prediction of x[step + 1]."""
    factor, solved, coupling = local_matrix(size), local_vector(size), local_matrix(size)
    following = step if last else step + 1
    leaf = len(links.pull) - 1 if last else z[np.uint64(following)]
    add_choice(size, links, omega, following, leaf, z[np.uint64(step)], precision, shift)
    add_end(size, links.push, links.behind, -1.0, links.drive, following, leaf, precision, shift)
    for i in range(len(size)):
        solved[i] = shift[i]
        for j in range(i + 1):
            factor[i, j] = precision[i, j]
        for j in range(len(size)):
            coupling[i, j] = links.coupling[np.uint64(leaf), i, j]
    positive = factorise(size, factor)
    solve_lower(size, factor, solved)
    save(size, factor, solved, space, step)
    pass_across(size, factor, solved, coupling, precision, shift)
    add_end(size, links.pull, links.ahead, 1.0, links.drive, following, leaf, precision, shift)
    return positive


@kernel
def filter_forward(
    size: Size, links: Links, evidence: Evidence, omega: Floats, z: Ints, offsets: Ints, space: Floats
) -> int:
    """The step at which the precision stopped being positive definite, or -1."""
    precision, shift = local_matrix(size), local_vector(size)
    for trial in range(len(offsets) - 1):
        end = offsets[trial + 1]
        set_initial(size, links, precision, shift)
        for step in range(offsets[trial], end):
            add_evidence(size, evidence, step, precision, shift)
            if not advance(size, links, omega, z, step, step == end - 1, precision, shift, space):
                return step
    return -1


@kernel
def sample_backward(size: Size, key: Key, couplings: Floats, z: Ints, offsets: Ints, space: Floats, x: Floats) -> None:
    first, stop = offsets[0], offsets[-1]
    for i in range(len(size)):
        fill_normal(key, i * x.shape[1] + first, x[i, first:stop])
    factor, solved, draw, later = local_matrix(size), local_vector(size), local_vector(size), local_vector(size)
    leaf = np.uint64(len(couplings) - 1)
    for i in range(len(size)):
        later[i] = 0.0
    for step in range(stop - 1, first - 1, -1):
        at = np.uint64(step)
        restore(size, space, step, factor, solved)
        for i in range(len(size)):
            draw[i] = 0.0
            for j in range(len(size)):
                draw[i] += couplings[leaf, i, j] * later[j]
        solve_lower(size, factor, draw)
        for i in range(len(size)):
            draw[i] = draw[i] * factor[i, i] + (solved[i] * factor[i, i] + math.sqrt(factor[i, i]) * x[i, at])
        solve_upper(size, factor, draw)
        for i in range(len(size)):
            x[i, at] = later[i] = draw[i]
        # A trial's first step names the zero leaf, which cuts it off from the trial before.
        leaf = np.uint64(z[at])


def check_filter(problem: Problem, failed_step: int) -> None:
    if failed_step >= 0:
        trial = int(np.searchsorted(problem.firsts, failed_step, "right")) - 1
        place = f"trial {trial}, step {failed_step - problem.firsts[trial]}"
        raise FloatingPointError(f"the state's precision is not positive definite at {place}")


def draw_states(rng: np.random.Generator, problem: Problem, state: State, evidence: Evidence, omega: Floats) -> State:
    key, links, space = new_key(rng), links_of(problem, state), problem.filter_space
    x = np.empty_like(state.x)

    def of_trials(offsets: Ints) -> None:
        check_filter(problem, filter_forward(problem.size, links, evidence, omega, state.z, offsets, space))
        sample_backward(problem.size, key, links.coupling, state.z, offsets, space, x)

    problem.threads.map(of_trials, problem.trial_pieces)
    return state._replace(x=x)
