"""The passes over a run of whole trials: the forward filter, backward sampling, and the backward messages.

Each keeps what it must in `space`, with a row for each step of the run.
"""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.links import (
    BACKWARD,
    FORWARD,
    Links,
    add_choice,
    add_evidence,
    add_link,
    lags_of,
    tau_at,
    window_of,
)
from trslds.inference.problem import Problem
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics.compiled import inlined, lean_kernel
from trslds.numerics.potentials import (
    Size,
    carry_down,
    clear,
    dot,
    eliminate,
    local,
    pack,
    packed_length,
    solve,
    take,
    unpack,
    work_space,
)

# How many matrices a pass may use.
_MATRICES = 6


def spaces(problem: Problem, offsets: Ints) -> tuple[Floats, Floats]:
    """`space` and `work` for one run of trials."""
    latent, lags = problem.latent, problem.emission.lags
    window = latent * max(lags, 1)
    width = max(packed_length(latent, latent * (lags + 1)), packed_length(window, window))
    return problem.factor_memory.empty(offsets[-1] - offsets[0], width), work_space(_MATRICES, window + latent)


def check_filter(problem: Problem, failed_step: int) -> None:
    if failed_step >= 0:
        trial = int(np.searchsorted(problem.firsts, failed_step, "right")) - 1
        place = f"trial {trial}, step {failed_step - problem.firsts[trial]}"
        raise FloatingPointError(f"the state's precision is not positive definite at {place}")


@inlined
def kept_columns(size: Size, evidence: Evidence) -> int:
    """Without lags a state's ties to the next are its link's own, so only its factor needs keeping."""
    return len(size) * (lags_of(size, evidence) + 1)


@inlined
def open_trial(size: Size, links: Links, evidence: Evidence, begin: int, joint: Floats) -> None:
    """The potential on a trial's first state. The window's earlier places hold stand-ins, tied to nothing."""
    latent, window = len(size), window_of(size, evidence)
    at, variables = window - latent, window + latent
    clear(size, joint, variables)
    for i in range(at):
        joint[i, i] = 1.0
    for i in range(latent):
        joint[at + i, variables] = links.initial_h[i]
        for j in range(i, latent):
            joint[at + i, at + j] = links.initial_J[i, j]
    add_evidence(size, evidence, begin, 0, joint, at, -latent, variables)


@inlined
def advance(size: Size, links: Links, evidence: Evidence, step: int, inside: bool, joint: Floats, out: Floats) -> bool:
    """Join x[step] to the window, if it is `inside` the trial. Eliminate the oldest state, and keep its factor."""
    latent, window = len(size), window_of(size, evidence)
    variables = window + latent
    if inside:
        if links.recurrent:
            add_choice(size, links, step, links.z[np.uint64(step - 1)], joint, window - latent, variables)
        add_link(size, links, FORWARD, step, links.z[np.uint64(step)], joint, window - latent, variables)
        add_evidence(size, evidence, step, lags_of(size, evidence), joint, window, -latent, variables)
    positive = eliminate(size, joint, latent, variables)
    pack(size, joint, latent, kept_columns(size, evidence), variables, out)
    take(size, joint, variables, joint, latent, variables, window)
    return positive


@lean_kernel
def filter_forward(size: Size, links: Links, evidence: Evidence, offsets: Ints, space: Floats, work: Floats) -> int:
    """The step at which the precision stopped being positive definite, or -1."""
    joint, memory = local(size, work[0]), max(lags_of(size, evidence), 1)
    for trial in range(len(offsets) - 1):
        begin, end = offsets[trial], offsets[trial + 1]
        open_trial(size, links, evidence, begin, joint)
        for step in range(begin + 1, end + memory):
            # A stand-in's factor goes where the first state's will replace it.
            oldest = max(step - memory, begin)
            if not advance(size, links, evidence, step, step < end, joint, space[np.uint64(oldest - offsets[0])]):
                return int(oldest)
    return -1


@inlined
def load_factor(
    size: Size,
    links: Links,
    evidence: Evidence,
    kept: Floats,
    leaf: int,
    tau: float,
    x: Floats,
    factor: Floats,
    spare: Floats,
) -> None:
    """Unpack a state's factor, ready for `solve` given the later states x[latent:], to which `leaf` leads."""
    latent, variables = len(size), window_of(size, evidence) + len(size)
    unpack(size, kept, latent, kept_columns(size, evidence), variables, factor)
    if not lags_of(size, evidence):
        J = links.J[FORWARD, np.uint64(leaf)]
        for i in range(latent):
            spare[i] = tau * dot(size, J[i], x, latent, 2 * latent)
        carry_down(size, factor, spare)
        for i in range(latent):
            factor[i, variables] -= spare[i]


@inlined
def step_back(size: Size, x: Floats, variables: int) -> None:
    """Make room for an earlier state in x[:latent]."""
    for i in range(variables - 1, len(size) - 1, -1):
        x[np.uint64(i)] = x[np.uint64(i - len(size))]


@lean_kernel
def sample_backward(
    size: Size, links: Links, evidence: Evidence, offsets: Ints, space: Floats, work: Floats, out: Floats
) -> None:
    """Turn the standard normals at the run's steps of `out` (latent, step) into a draw."""
    first, stop, latent = offsets[0], offsets[-1], len(size)
    factor, x, spare = local(size, work[0]), local(size, work[1, 0]), local(size, work[1, 1])
    variables, leaf = window_of(size, evidence) + latent, len(links.turns) - 1
    for i in range(variables):
        x[i] = 0.0
    for step in range(stop - 1, first - 1, -1):
        at = np.uint64(step)
        step_back(size, x, variables)
        load_factor(
            size, links, evidence, space[np.uint64(step - first)], leaf, tau_at(links, step + 1), x, factor, spare
        )
        for i in range(latent):
            x[i] = out[i, at]
        solve(size, factor, kept_columns(size, evidence), variables, x)
        for i in range(latent):
            out[i, at] = x[i]
        # A trial's first step names the zero leaf, which cuts it off from the trial before.
        leaf = links.z[at]


@lean_kernel
def backward_messages(size: Size, links: Links, evidence: Evidence, offsets: Ints, space: Floats, work: Floats) -> None:
    """Keep, for each step, what the later steps' terms put on the window that ends there, newest state first.

    The next step's choice is left out, since it may depend on this step's leaf.
    """
    latent, window, joint = len(size), window_of(size, evidence), local(size, work[0])
    variables = window + latent
    for trial in range(len(offsets) - 1):
        end = offsets[trial + 1]
        clear(size, joint, variables)
        for step in range(end - 1, offsets[trial], -1):
            leaf = links.z[np.uint64(step)]
            pack(size, joint, window, window, variables, space[np.uint64(step - offsets[0])])
            if links.recurrent and step + 1 < end:
                add_choice(size, links, step + 1, leaf, joint, 0, variables)
            add_evidence(size, evidence, step, lags_of(size, evidence), joint, 0, latent, variables)
            add_link(size, links, BACKWARD, step, leaf, joint, 0, variables)
            eliminate(size, joint, latent, variables)
            take(size, joint, variables, joint, latent, variables, window)
