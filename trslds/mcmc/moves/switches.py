"""Moving the times at which the leaf switches, with the path integrated out.

Where Q is small, x pins z and z pins x, so the paper's blocks never move a switch. This pass extends the sampler of
Gerlach, Carter and Kohn (2000) to recurrent choices. Backward messages and the running filter give the law of
x[t - 1] under each leaf at t; a Metropolis step redraws the leaf, that state and the step's Pólya-gamma variables
together; and the filter goes on. It ends as the forward pass of the state block, so x is drawn afresh.
"""

import math

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.filter import advance, backward_messages, check_filter, open_trial, sample_backward, spaces
from trslds.inference.kalman.links import Links, add_choice, lags_of, links_of, window_of
from trslds.inference.problem import Problem
from trslds.inference.residuals import white_noise
from trslds.mcmc.gibbs.states import draw_states, path_shocks
from trslds.mcmc.move import Info, Tuning
from trslds.mcmc.moves.switch_proposals import TRIES, Proposals, logit_at, open_cavity, weigh
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import inlined, lean_kernel
from trslds.numerics.elementary import one_sigmoid
from trslds.numerics.polya_gamma import draw_one
from trslds.numerics.potentials import Size, copy, eliminate, local, solve, take, unpack
from trslds.numerics.streams import Key, new_key, subkey, to_normals, uniform


@inlined
def _chance(size: Size, links: Links, step: int, leaf: int, x: Floats) -> float:
    chance = 1.0
    for gate in range(len(links.gates)):
        if links.turns[leaf, gate] != 0:
            chance *= one_sigmoid(links.turns[leaf, gate] * logit_at(size, links, gate, step, x))
    return chance


@inlined
def _fill_shocks(size: Size, key: Key, room: Floats) -> None:
    """Its first row, with standard normals for the present leaf's state, and then for each try's."""
    for draw in range(1 + TRIES):
        own, first = (subkey(key, -draw), 2) if draw else (key, 0)
        for i in range(len(size)):
            at = np.uint64(draw * len(size) + i)
            room[0, at], room[1, at] = uniform(own, first + 2 * i), uniform(own, first + 2 * i + 1)
    to_normals(room[0], room[1])


@lean_kernel
def _redraw(
    size: Size, key: Key, links: Links, step: int, last: bool, anywhere: bool, proposals: Proposals, work: Floats
) -> int:
    """Redraw z[step] and its Pólya-gamma variables, among all leaves or between its neighbours' two.

    Returns how many of its tries were accepted.
    """
    latent, z, leaves, best = len(size), links.z, len(proposals.weights), -math.inf
    for leaf in range(leaves):
        is_candidate = anywhere or leaf == z[step - 1] or leaf == z[step + 1]
        proposals.weights[leaf] = weigh(size, links, step, last, leaf, proposals, work) if is_candidate else -math.inf
        best = max(best, proposals.weights[leaf])
    total = 0.0
    for leaf in range(leaves):
        total += math.exp(proposals.weights[leaf] - best)
        proposals.weights[leaf] = total

    # The state was integrated out, so draw it back in, given the present leaf and its variables.
    current, factor, x, proposed = z[step], local(size, work[1]), local(size, work[2, 0]), local(size, work[2, 1])
    unpack(size, proposals.potentials[current], latent, latent, latent, factor)
    add_choice(size, links, step, z[step - 1], factor, 0, latent)
    eliminate(size, factor, latent, latent)
    _fill_shocks(size, key, proposals.shocks)
    copy(size, x, 0, proposals.shocks[0], 0, latent)
    solve(size, factor, latent, latent, x)
    standing, accepted = _chance(size, links, step, current, x) / proposals.guesses[current], 0

    for attempt in range(TRIES):
        own = subkey(key, -1 - attempt)
        leaf, level = 0, uniform(own, 0) * total
        for earlier in range(leaves - 1):
            leaf += proposals.weights[earlier] < level
        unpack(size, proposals.factors[leaf], latent, latent, latent, factor)
        copy(size, proposed, 0, proposals.shocks[0], (1 + attempt) * latent, latent)
        solve(size, factor, latent, latent, proposed)
        rival = _chance(size, links, step, leaf, proposed) / proposals.guesses[leaf]
        if uniform(own, 1) * standing < rival:
            current, standing, accepted = leaf, rival, accepted + 1
            copy(size, x, 0, proposed, 0, latent)

    z[step] = current
    for gate in range(len(links.gates)):
        passes, own = links.turns[current, gate] != 0, subkey(key, -1 - TRIES - gate)
        links.omega[gate, step] = draw_one(own, logit_at(size, links, gate, step, x)) if passes else 0.0
    return accepted


@lean_kernel
def _filter_and_switch(
    size: Size, key: Key, links: Links, evidence: Evidence, offsets: Ints, share_anywhere: float,
    proposals: Proposals, space: Floats, work: Floats,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns the step at which the filter failed, or -1; and the tries made and accepted."""
    z, joint, window, lags = links.z, local(size, work[0]), window_of(size, evidence), lags_of(size, evidence)
    variables, memory, tries, accepted = window + len(size), max(lags, 1), 0, 0
    for trial in range(len(offsets) - 1):
        begin, end = offsets[trial], offsets[trial + 1]
        open_trial(size, links, evidence, begin, joint)
        for step in range(begin + 1, end + memory):
            if step < end:
                # Every leaf is proposed at both ends of a trial, and at a few steps by chance.
                # Whether a step gets a proposal must not depend on what the move can change.
                anywhere = step == begin + 1 or step == end - 1 or uniform(key, -step) < share_anywhere
                if anywhere or (z[step - 1] != z[step + 1] and z[step] in (z[step - 1], z[step + 1])):
                    take(size, proposals.window, variables, joint, 0, variables, window)
                    open_cavity(size, evidence, step, space[step - offsets[0]], proposals, work)
                    accepted += _redraw(
                        size, subkey(key, step - 1), links, step, step == end - 1, anywhere, proposals, work
                    )
                    tries += TRIES
            oldest = max(step - memory, begin)
            if not advance(size, links, evidence, step, step < end, joint, space[np.uint64(oldest - offsets[0])]):
                return oldest, tries, accepted
    return -1, tries, accepted


def move_switches(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """The state block, with switches moved on the way."""
    if problem.leaves == 1:
        return draw_states(rng, problem, state, tuning)
    assert state.omega is not None
    evidence = state.evidence or problem.emission.evidence(state)
    state = state._replace(x=path_shocks(rng, problem), z=state.z.copy(), omega=state.omega.copy(), evidence=None)
    key, size = new_key(rng), problem.size
    links = links_of(problem, state, noise := white_noise(problem, state))

    def of_trials(offsets: Ints) -> tuple[int, int]:
        space, work = spaces(problem, offsets)
        backward_messages(size, links, evidence, offsets, space, work)
        room = Proposals.of(problem, noise, work), space, work
        failed, tries, accepted = _filter_and_switch(size, key, links, evidence, offsets, tuning.share_anywhere, *room)
        check_filter(problem, failed)
        sample_backward(size, links, evidence, offsets, space, work, state.x)
        return tries, accepted

    tries, accepted = map(sum, zip(*problem.threads.map(of_trials, problem.trial_pieces), strict=True))
    return state, Info({"switch": accepted / tries} if tries else {})
