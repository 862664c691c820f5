"""How well each leaf explains each transition of a known path, and what the gates say there."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.hmm import Hmm, fold_gates
from trslds.inference.problem import Problem
from trslds.inference.residuals import white_noise
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.elementary import log
from trslds.numerics.tiles import ROW, combine, load_transitions, whitened_squares


class Choices(NamedTuple):
    """What a kernel needs to weigh the leaves at each step."""

    x: Floats
    known: Floats
    z: Ints
    whiteners: Floats  # (leaf, latent, ·): take a transition to the leaf's noise in standard units
    log_norms: Floats  # (leaf,)
    dof: float  # of the noise, infinite where it is Gaussian
    gates: Floats
    branches: Ints


def choices_of(problem: Problem, state: State) -> Choices:
    noise, dof = white_noise(problem, state), state.scales.state_freedom if problem.spec.student else math.inf
    log_norms = noise.log_determinants / -2
    return Choices(state.x, problem.known, state.z, noise.maps, log_norms, dof, state.gates, problem.tree.branches)


def gate_offsets(problem: Problem, state: State, steps: Ints) -> Floats:
    """(gate, step): the part of each logit that does not come from x."""
    offsets = state.gates[:, problem.latent : problem.regressors] @ problem.known[:, steps]
    if problem.spec.markov:
        offsets += np.pad(state.gates[:, problem.regressors :], ((0, 0), (0, 1)))[:, state.z[steps - 1]]
    return np.asarray(offsets)


@kernel
def room_to_weigh(choices: Choices) -> tuple[Floats, Floats, Floats]:
    """The `tile`, `fits` and `logits` of `weigh_leaves`. The fits have a spare row for each gate."""
    (leaves, _, rows), gates = choices.whiteners.shape, len(choices.gates)
    return np.zeros((rows, ROW)), np.empty((leaves + gates, ROW)), np.empty((gates, ROW))


@kernel
def weigh_leaves(choices: Choices, first: int, count: int, tile: Floats, fits: Floats, logits: Floats) -> None:
    """Each leaf's log density of the transitions, and each gate's logit without the previous leaf's part."""
    load_transitions(choices.x, choices.known, choices.z, first, count, tile)
    width = len(choices.x) + len(choices.known)
    for leaf in range(len(choices.whiteners)):
        fit = fits[leaf]
        whitened_squares(choices.whiteners[leaf], tile, count, fit)
        log_norm, dof = choices.log_norms[leaf], choices.dof
        if dof < math.inf:
            for step in range(count):
                fit[step] = (dof + len(choices.x)) * log(1 + fit[step] / dof)
        for step in range(count):
            fit[step] = log_norm - fit[step] / 2
    for gate in range(len(choices.gates)):
        combine(choices.gates[gate, :width], tile, count, logits[gate])


@kernel
def _fill_hmm(choices: Choices, first: int, hmm: Hmm) -> None:
    tile, fits, logits = room_to_weigh(choices)
    for at in range(0, len(hmm.starts), TILE):
        count = min(TILE, len(hmm.starts) - at)
        weigh_leaves(choices, first + at, count, tile, fits, logits)
        fold_gates(fits, logits, at, count, hmm)


def hmm_of(problem: Problem, choices: Choices, first: int, stop: int, switch_cost: float) -> Hmm:
    """Of the steps from `first`, which is a trial's second, to `stop`. Any trial's first step stands alone."""
    opening = choices.z[first - 1 : stop] == problem.leaves
    V = choices.gates[:, problem.regressors :]
    _fill_hmm(choices, first, hmm := Hmm.blank(problem.tree, V, switch_cost, opening[:-1] | opening[1:]))
    return hmm
