"""Moving the times at which the leaf switches, with the path integrated out.

Where Q is small, x pins z and z pins x, so the paper's blocks never move a switch. This pass extends the sampler of
Gerlach, Carter and Kohn (2000) to recurrent choices. Backward messages and the running filter give the law of
x[t - 1] under each leaf at t; a Metropolis step redraws the leaf, that state and the step's Pólya-gamma variables
together; and the filter goes on. It ends as the forward pass of the state block, so x is drawn afresh.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import Size, inlined, kernel, local_matrix, local_vector
from trslds.numerics.elementary import exp, log, sigmoid
from trslds.numerics.polya_gamma import draw_one
from trslds.numerics.streams import Key, new_key, normal, subkey, uniform
from trslds.sampler.emissions.base import Evidence
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import (
    Links,
    add_choice,
    add_end,
    add_evidence,
    advance,
    check_filter,
    draw_states,
    factorise,
    gate_offset,
    links_of,
    pass_across,
    restore,
    sample_backward,
    save,
    set_initial,
    solve_lower,
    solve_upper,
)

# Every leaf is offered at both ends of a trial, near a hyperplane, and at this share of the other steps.
_SHARE_ANYWHERE = 0.01
_SURE_LOGIT = 4.0
_TRIES = 3


class _Offers(NamedTuple):
    """Work space: what each leaf on offer makes of the state before it."""

    potentials: Floats  # (leaf, ·): precision and shift, without the choice
    factors: Floats  # (leaf, ·): their factor, and the mean
    guesses: Floats  # (leaf,): about how likely the gates are to pick the leaf
    weights: Floats  # (leaf,): the chance of proposing it
    point: Floats  # (latent,)


@inlined
def _look_back(size: Size, links: Links, step: int, leaf: int, precision: Floats, shift: Floats) -> float:
    """Turn a potential on x[step] into one on x[step - 1]. Returns twice the log of the factor left, less log |Q⁻¹|."""
    factor, solved, coupling = local_matrix(size), local_vector(size), local_matrix(size)
    add_end(size, links.pull, links.ahead, 1.0, links.drive, step, leaf, precision, shift)
    for i in range(len(size)):
        solved[i] = shift[i]
        for j in range(i + 1):
            factor[i, j] = precision[i, j]
        for j in range(len(size)):
            coupling[i, j] = links.coupling[np.uint64(leaf), j, i]
    factorise(size, factor)
    solve_lower(size, factor, solved)
    pass_across(size, factor, solved, coupling, precision, shift)
    add_end(size, links.push, links.behind, -1.0, links.drive, step, leaf, precision, shift)
    return _twice_log_mass(size, factor, solved)


@inlined
def _twice_log_mass(size: Size, factor: Floats, solved: Floats) -> float:
    squares, volume = 0.0, 1.0
    for i in range(len(size)):
        squares += solved[i] * solved[i] * factor[i, i]
        volume *= math.sqrt(factor[i, i])
    return squares + 2 * log(volume)


@kernel
def _backward_messages(
    size: Size, links: Links, evidence: Evidence, omega: Floats, z: Ints, offsets: Ints, space: Floats
) -> None:
    """Save, for each step, the potential on its state from that step's data and all that follows."""
    precision, shift = local_matrix(size), local_vector(size)
    for trial in range(len(offsets) - 1):
        for i in range(len(size)):
            shift[i] = 0.0
            for j in range(i + 1):
                precision[i, j] = 0.0
        for step in range(offsets[trial + 1] - 1, offsets[trial], -1):
            add_evidence(size, evidence, step, precision, shift)
            save(size, precision, shift, space, step)
            leaf = z[np.uint64(step)]
            _look_back(size, links, step, leaf, precision, shift)
            add_choice(size, links, omega, step, leaf, 0, precision, shift)


@inlined
def _logit(size: Size, links: Links, gate: int, step: int, point: Floats) -> float:
    logit = gate_offset(size, links, gate, step, 0)
    for i in range(len(size)):
        logit += links.gates[gate, i] * point[i]
    return logit


@inlined
def _weigh(size: Size, links: Links, constants: Floats, space: Floats, step: int, leaf: int, offers: _Offers) -> float:
    """Fill in a leaf's offer from the filtered potential in the last row of the potentials. Returns its log mass."""
    precision, shift, filtered, spare = local_matrix(size), local_vector(size), local_matrix(size), local_vector(size)
    restore(size, space, step, precision, shift)
    twice = _look_back(size, links, step, leaf, precision, shift) + constants[leaf, -1, 0]
    for i in range(len(links.drive)):
        for j in range(len(links.drive)):
            twice -= links.drive[i, step] * constants[leaf, i, j] * links.drive[j, step]
    restore(size, offers.potentials, len(offers.weights), filtered, spare)
    for i in range(len(size)):
        shift[i] += spare[i]
        for j in range(i + 1):
            precision[i, j] += filtered[i, j]
    save(size, precision, shift, offers.potentials, leaf)
    factorise(size, precision)
    solve_lower(size, precision, shift)
    twice += _twice_log_mass(size, precision, shift)
    for i in range(len(size)):
        shift[i] *= precision[i, i]
    solve_upper(size, precision, shift)
    save(size, precision, shift, offers.factors, leaf)

    guess = 1.0
    for gate in range(len(links.gates)):
        if links.turns[leaf, gate] != 0:
            variance = 0.0
            for i in range(len(size)):
                spare[i] = links.gates[gate, i]
            solve_lower(size, precision, spare)
            for i in range(len(size)):
                variance += spare[i] * spare[i] * precision[i, i]
            centre = _logit(size, links, gate, step, shift)
            guess *= sigmoid(links.turns[leaf, gate] * centre / math.sqrt(1 + math.pi * variance / 8))
    # Any positive guess gives a valid proposal.
    offers.guesses[leaf] = guess + 1e-200
    return float(twice / 2 + log(offers.guesses[leaf]))


@inlined
def _chance(size: Size, links: Links, step: int, leaf: int, point: Floats) -> float:
    chance = 1.0
    for gate in range(len(links.gates)):
        if links.turns[leaf, gate] != 0:
            chance *= sigmoid(links.turns[leaf, gate] * _logit(size, links, gate, step, point))
    return chance


@inlined
def _in_doubt(size: Size, links: Links, step: int, leaf: int, precision: Floats, shift: Floats) -> bool:
    """Whether, at the filtered mean of the state before `step`, a gate on the way to `leaf` could go either way."""
    factor, mean = local_matrix(size), local_vector(size)
    for i in range(len(size)):
        mean[i] = shift[i]
        for j in range(i + 1):
            factor[i, j] = precision[i, j]
    factorise(size, factor)
    solve_lower(size, factor, mean)
    for i in range(len(size)):
        mean[i] *= factor[i, i]
    solve_upper(size, factor, mean)
    doubt = False
    for gate in range(len(links.gates)):
        turn = links.turns[leaf, gate]
        doubt |= turn != 0 and turn * _logit(size, links, gate, step, mean) < _SURE_LOGIT
    return doubt


@kernel
def _redraw(
    size: Size, key: Key, links: Links, constants: Floats, omega: Floats, z: Ints, step: int, anywhere: bool,
    space: Floats, offers: _Offers,
) -> None:  # fmt: skip
    """Redraw z[step] and its Pólya-gamma variables, among all leaves or between its neighbours' two."""
    leaves, current, best = len(offers.weights), z[step], -math.inf
    for leaf in range(leaves):
        offered = anywhere or leaf == z[step - 1] or leaf == z[step + 1]
        offers.weights[leaf] = _weigh(size, links, constants, space, step, leaf, offers) if offered else -math.inf
        best = max(best, offers.weights[leaf])
    total = 0.0
    for leaf in range(leaves):
        total += exp(offers.weights[leaf] - best)
        offers.weights[leaf] = total

    # The state was integrated out, so draw it back in, given the present leaf and its variables.
    factor, mean, trial, point = local_matrix(size), local_vector(size), local_vector(size), offers.point
    restore(size, offers.potentials, current, factor, mean)
    add_choice(size, links, omega, step, current, 0, factor, mean)
    factorise(size, factor)
    solve_lower(size, factor, mean)
    for i in range(len(size)):
        point[i] = mean[i] * factor[i, i] + math.sqrt(factor[i, i]) * normal(key, 2 * i)
    solve_upper(size, factor, point)
    standing = _chance(size, links, step, current, point) / offers.guesses[current]

    for attempt in range(_TRIES):
        own = subkey(key, -1 - attempt)
        leaf, level = 0, uniform(own, 0) * total
        for earlier in range(leaves - 1):
            leaf += offers.weights[earlier] < level
        restore(size, offers.factors, leaf, factor, mean)
        for i in range(len(size)):
            trial[i] = math.sqrt(factor[i, i]) * normal(own, 2 + 2 * i)
        solve_upper(size, factor, trial)
        for i in range(len(size)):
            trial[i] += mean[i]
        rival = _chance(size, links, step, leaf, trial) / offers.guesses[leaf]
        if uniform(own, 1) * standing < rival:
            current, standing = leaf, rival
            for i in range(len(size)):
                point[i] = trial[i]

    z[step] = current
    for gate in range(len(links.gates)):
        passes = links.turns[current, gate] != 0
        own = subkey(key, -1 - _TRIES - gate)
        omega[gate, step] = draw_one(own, _logit(size, links, gate, step, point)) if passes else 0.0


@kernel
def _filter_and_switch(
    size: Size, key: Key, links: Links, constants: Floats, evidence: Evidence, omega: Floats, z: Ints, offsets: Ints,
    space: Floats, share_anywhere: float,
) -> int:  # fmt: skip
    leaves, width = len(constants), space.shape[1]
    offers = _Offers(
        np.empty((leaves + 1, width)),
        np.empty((leaves, width)),
        np.empty(leaves),
        np.empty(leaves),
        np.empty(len(size)),
    )
    precision, shift = local_matrix(size), local_vector(size)
    for trial in range(len(offsets) - 1):
        begin, end = offsets[trial], offsets[trial + 1]
        set_initial(size, links, precision, shift)
        for step in range(begin, end):
            add_evidence(size, evidence, step, precision, shift)
            if step + 1 < end:
                # Whether a step is offered a move must not depend on what the move can change.
                anywhere = step == begin or step + 2 == end or uniform(key, -1 - step) < share_anywhere
                anywhere = anywhere or _in_doubt(size, links, step + 1, z[step], precision, shift)
                if anywhere or (z[step] != z[step + 2] and z[step + 1] in (z[step], z[step + 2])):
                    save(size, precision, shift, offers.potentials, leaves)
                    _redraw(size, subkey(key, step), links, constants, omega, z, step + 1, anywhere, space, offers)
            if not advance(size, links, omega, z, step, step == end - 1, precision, shift, space):
                return step
    return -1


def draw_path(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    evidence: Evidence,
    omega: Floats,
    share_anywhere: float = _SHARE_ANYWHERE,
) -> State:
    """The state block, with switches moved on the way where the choices allow it. Changes `omega`."""
    if problem.spec.markov or problem.leaves == 1:
        return draw_states(rng, problem, state, evidence, omega)
    switch_key, state_key, links, space = new_key(rng), new_key(rng), links_of(problem, state), problem.filter_space
    x, z, known = np.empty_like(state.x), state.z.copy(), len(problem.drive)
    # For each leaf [B, b]' Q⁻¹ [B, b], above a row that starts with log |Q⁻¹|.
    constants = np.zeros((problem.leaves, known + 1, known))
    constants[:, :known] = state.dynamics[problem.tree.leaf_nodes, :, problem.latent :].mT @ links.ahead[:-1]
    constants[:, known, 0] = -np.linalg.slogdet(state.noise)[1]

    def of_trials(offsets: Ints) -> None:
        size = problem.size
        _backward_messages(size, links, evidence, omega, z, offsets, space)
        failed = _filter_and_switch(
            size, switch_key, links, constants, evidence, omega, z, offsets, space, share_anywhere
        )
        check_filter(problem, failed)
        sample_backward(size, state_key, links.coupling, z, offsets, space, x)

    problem.threads.map(of_trials, problem.trial_pieces)
    return state._replace(x=x, z=z)
