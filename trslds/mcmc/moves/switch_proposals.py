"""What each leaf would make of one step, with the whole path integrated out: the switch move's proposals."""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats
from trslds.inference.kalman.links import (
    BACKWARD,
    Links,
    add_choice,
    add_evidence,
    add_link,
    gate_offset,
    lags_of,
    tau_at,
    window_of,
)
from trslds.inference.problem import Problem
from trslds.inference.residuals import WhiteNoise
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics.compiled import inlined, lean_kernel
from trslds.numerics.elementary import one_sigmoid
from trslds.numerics.potentials import (
    Size,
    add,
    carry_down,
    copy,
    dot,
    eliminate,
    local,
    log_normaliser,
    pack,
    packed_length,
    solve_mean,
    take,
    unpack,
)

TRIES = 3


class Proposals(NamedTuple):
    """Work space for one step, and the leaves' constants."""

    squares: Floats  # (leaf, known, known): [B, b]' Q⁻¹ [B, b]
    log_determinants: Floats  # (leaf,): of Q
    switch_costs: Floats  # (leaf + 1, leaf + 1)
    window: Floats  # (·, ·): the filter's potential just before the step
    cavity: Floats  # (·, ·): on (x[t], x[t - 1]), from all but the step's link and the choices that its leaf enters
    potentials: Floats  # (leaf, packed): on x[t - 1], without the step's own choice
    factors: Floats  # (leaf, packed): the same, eliminated
    guesses: Floats  # (leaf,): about how likely the gates are to pick the leaf
    weights: Floats  # (leaf,): running totals of the chances of proposing each
    shocks: Floats  # (2, ·): a state's worth of random numbers for the present leaf, and for each try

    @classmethod
    def of(cls, problem: Problem, noise: WhiteNoise, work: Floats) -> "Proposals":
        """It takes the last two of the work space's matrices."""
        offsets, leaves = noise.maps[..., problem.latent : problem.regressors], problem.leaves
        constants = offsets.mT @ offsets, noise.log_determinants, problem.switch_costs
        packed = np.empty((2, leaves, packed_length(problem.latent, problem.latent)))
        shocks = np.empty((2, (1 + TRIES) * problem.latent))
        return cls(*constants, work[-2], work[-1], packed[0], packed[1], np.empty(leaves), np.empty(leaves), shocks)


@lean_kernel
def open_cavity(size: Size, evidence: Evidence, step: int, message: Floats, proposals: Proposals, work: Floats) -> None:
    """Join the filter's window, the step's evidence and its backward `message`; keep the step's two states."""
    latent, window, joint, later = len(size), window_of(size, evidence), proposals.window, local(size, work[1])
    variables, before, cavity = window + latent, window - latent, proposals.cavity
    add_evidence(size, evidence, step, lags_of(size, evidence), joint, window, -latent, variables)
    unpack(size, message, window, window, window, later)
    for newer in range(0, window, latent):
        for i in range(latent):
            at = window - newer + i
            joint[at, variables] += later[newer + i, window]
            add(size, joint[at], at, 1.0, later[newer + i], newer + i, latent - i)
            for older in range(newer + latent, window, latent):
                for j in range(latent):
                    joint[window - older + j, at] += later[newer + i, older + j]
    if before:
        eliminate(size, joint, before, variables)
    for i in range(latent):
        copy(size, cavity[i], i, joint[window + i], window + i, latent - i)
        copy(size, cavity[latent + i], latent + i, joint[before + i], before + i, latent - i)
        cavity[i, 2 * latent], cavity[latent + i, 2 * latent] = (
            joint[window + i, variables],
            joint[before + i, variables],
        )
        for j in range(latent):
            cavity[i, latent + j] = joint[before + j, window + i]


@inlined
def logit_at(size: Size, links: Links, gate: int, step: int, x: Floats) -> float:
    """Where `x` is the state before `step`."""
    offset = gate_offset(size, links, gate, step, links.z[np.uint64(step - 1)])
    return offset + dot(size, links.gates[gate], x, 0, len(size))


@inlined
def weigh(size: Size, links: Links, step: int, last: bool, leaf: int, proposals: Proposals, work: Floats) -> float:
    """Fill in a leaf's proposal. Returns the log of the chance to propose it, up to a constant."""
    latent, pair, mean, spare = len(size), local(size, work[1]), local(size, work[2, 0]), local(size, work[2, 1])
    total = -proposals.log_determinants[leaf] / 2 - proposals.switch_costs[links.z[step - 1], leaf]
    for i in range(len(links.known)):
        for j in range(len(links.known)):
            total -= (
                tau_at(links, step) * links.known[i, step] * proposals.squares[leaf, i, j] * links.known[j, step] / 2
            )
    take(size, pair, 2 * latent, proposals.cavity, 0, 2 * latent, 2 * latent)
    add_link(size, links, BACKWARD, step, leaf, pair, 0, 2 * latent)
    if not last:
        total += add_choice(size, links, step + 1, leaf, pair, 0, 2 * latent)
        total -= proposals.switch_costs[leaf, links.z[step + 1]]
    eliminate(size, pair, latent, 2 * latent)
    total += log_normaliser(size, pair, 2 * latent)
    take(size, pair, latent, pair, latent, 2 * latent, latent)
    pack(size, pair, latent, latent, latent, proposals.potentials[leaf])
    eliminate(size, pair, latent, latent)
    total += log_normaliser(size, pair, latent)
    pack(size, pair, latent, latent, latent, proposals.factors[leaf])

    solve_mean(size, pair, latent, latent, mean)
    guess = 1.0
    for gate in range(len(links.gates)):
        if links.turns[leaf, gate] != 0:
            copy(size, spare, 0, links.gates[gate], 0, latent)
            carry_down(size, pair, spare)
            variance = 0.0
            for i in range(latent):
                variance += spare[i] * spare[i] * pair[i, i]
            centre = logit_at(size, links, gate, step, mean)
            guess *= one_sigmoid(links.turns[leaf, gate] * centre / math.sqrt(1 + math.pi * variance / 8))
    # Any positive guess gives a valid proposal.
    proposals.guesses[leaf] = guess + 1e-200
    return float(total + math.log(proposals.guesses[leaf]))
