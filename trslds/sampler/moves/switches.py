"""Moving the times at which the leaf switches, with the path integrated out.

Where Q is small, x pins z and z pins x, so the paper's blocks never move a switch. This pass extends the sampler of
Gerlach, Carter and Kohn (2000) to recurrent choices. Backward messages and the running filter give the law of
x[t - 1] under each leaf at t; a Metropolis step redraws the leaf, that state and the step's Pólya-gamma variables
together; and the filter goes on. It ends as the forward pass of the state block, so x is drawn afresh.
"""

import math
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import inlined, lean_kernel
from trslds.numerics.elementary import one_sigmoid
from trslds.numerics.polya_gamma import draw_one
from trslds.numerics.potentials import Size, copy, eliminate, local, solve, solve_mean, take, unpack
from trslds.numerics.streams import Key, new_key, subkey, to_normals, uniform
from trslds.sampler.links import Links, add_choice, lags_of, links_of, window_of
from trslds.sampler.move import Info, Tuning, sits_out
from trslds.sampler.moves.offers import TRIES, Offers, logit_at, open_cavity, weigh
from trslds.sampler.passes import advance, backward_messages, check_filter, open_trial, sample_backward, spaces
from trslds.sampler.problem import Problem
from trslds.sampler.residuals import white_noise
from trslds.sampler.states import draw_states

# Every leaf is offered at both ends of a trial, at a few steps by chance, and where a gate's logit is below this.
_SURE_LOGIT = 4.0


@dataclass(frozen=True, kw_only=True)
class SwitchInfo(Info):
    offered: float  # the share of the steps


@inlined
def _chance(size: Size, links: Links, step: int, leaf: int, x: Floats) -> float:
    chance = 1.0
    for gate in range(len(links.gates)):
        if links.turns[leaf, gate] != 0:
            chance *= one_sigmoid(links.turns[leaf, gate] * logit_at(size, links, gate, step, x))
    return chance


@inlined
def _in_doubt(size: Size, links: Links, step: int, leaf: int, joint: Floats, work: Floats) -> bool:
    """Whether, at the filtered mean of the state before `step`, a gate on the way to `leaf` could go either way."""
    latent, factor, mean = len(size), local(size, work[1]), local(size, work[2, 0])
    take(size, factor, latent, joint, 0, 2 * latent, latent)
    eliminate(size, factor, latent, latent)
    solve_mean(size, factor, latent, latent, mean)
    doubt = False
    for gate in range(len(links.gates)):
        turn = links.turns[leaf, gate]
        doubt |= turn != 0 and turn * logit_at(size, links, gate, step, mean) < _SURE_LOGIT
    return doubt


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
    size: Size, key: Key, links: Links, step: int, last: bool, anywhere: bool, offers: Offers, work: Floats
) -> int:
    """Redraw z[step] and its Pólya-gamma variables, among all leaves or between its neighbours' two.

    Returns how many of its tries were accepted.
    """
    latent, z, leaves, best = len(size), links.z, len(offers.weights), -math.inf
    for leaf in range(leaves):
        offered = anywhere or leaf == z[step - 1] or leaf == z[step + 1]
        offers.weights[leaf] = weigh(size, links, step, last, leaf, offers, work) if offered else -math.inf
        best = max(best, offers.weights[leaf])
    total = 0.0
    for leaf in range(leaves):
        total += math.exp(offers.weights[leaf] - best)
        offers.weights[leaf] = total

    # The state was integrated out, so draw it back in, given the present leaf and its variables.
    current, factor, x, proposed = z[step], local(size, work[1]), local(size, work[2, 0]), local(size, work[2, 1])
    unpack(size, offers.potentials[current], latent, latent, latent, factor)
    add_choice(size, links, step, z[step - 1], factor, 0, latent)
    eliminate(size, factor, latent, latent)
    _fill_shocks(size, key, offers.shocks)
    copy(size, x, 0, offers.shocks[0], 0, latent)
    solve(size, factor, latent, latent, x)
    standing, accepted = _chance(size, links, step, current, x) / offers.guesses[current], 0

    for attempt in range(TRIES):
        own = subkey(key, -1 - attempt)
        leaf, level = 0, uniform(own, 0) * total
        for earlier in range(leaves - 1):
            leaf += offers.weights[earlier] < level
        unpack(size, offers.factors[leaf], latent, latent, latent, factor)
        copy(size, proposed, 0, offers.shocks[0], (1 + attempt) * latent, latent)
        solve(size, factor, latent, latent, proposed)
        rival = _chance(size, links, step, leaf, proposed) / offers.guesses[leaf]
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
    where_in_doubt: bool, offers: Offers, space: Floats, work: Floats,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns the step at which the filter failed, or -1; and the tries made and accepted."""
    z, joint, window, lags = links.z, local(size, work[0]), window_of(size, evidence), lags_of(size, evidence)
    variables, memory, tries, accepted = window + len(size), max(lags, 1), 0, 0
    for trial in range(len(offsets) - 1):
        begin, end = offsets[trial], offsets[trial + 1]
        open_trial(size, links, evidence, begin, joint)
        for step in range(begin + 1, end + memory):
            if step < end:
                # Whether a step is offered a move must not depend on what the move can change.
                anywhere = step == begin + 1 or step == end - 1 or uniform(key, -step) < share_anywhere
                anywhere = anywhere or (where_in_doubt and _in_doubt(size, links, step, z[step - 1], joint, work))
                if anywhere or (z[step - 1] != z[step + 1] and z[step] in (z[step - 1], z[step + 1])):
                    take(size, offers.window, variables, joint, 0, variables, window)
                    open_cavity(size, evidence, step, space[step - offsets[0]], offers, work)
                    accepted += _redraw(
                        size, subkey(key, step - 1), links, step, step == end - 1, anywhere, offers, work
                    )
                    tries += TRIES
            oldest = max(step - memory, begin)
            if not advance(size, links, evidence, step, step < end, joint, space[np.uint64(oldest - offsets[0])]):
                return oldest, tries, accepted
    return -1, tries, accepted


def asks_in_doubt(problem: Problem) -> bool:
    """With lags the window's mean says nothing. In a large state, offers cost more than they are worth."""
    return not problem.emission.lags and not problem.large


def move_switches(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """The state block, with switches moved on the way."""
    if problem.leaves == 1 or sits_out(rng, problem, min(tuning.effort)):
        return draw_states(rng, problem, state, tuning)
    assert state.omega is not None
    evidence = state.evidence or problem.emission.evidence(state)
    state = state._replace(x=np.empty_like(state.x), z=state.z.copy(), omega=state.omega.copy(), evidence=None)
    switch_key, state_key, size = new_key(rng), new_key(rng), problem.size
    links = links_of(problem, state, noise := white_noise(problem, state))

    def of_trials(offsets: Ints) -> tuple[int, int]:
        space, work = spaces(problem, offsets)
        backward_messages(size, links, evidence, offsets, space, work)
        failed, tries, accepted = _filter_and_switch(
            size,
            switch_key,
            links,
            evidence,
            offsets,
            tuning.share_anywhere,
            asks_in_doubt(problem),
            Offers.of(problem, noise, work),
            space,
            work,
        )
        check_filter(problem, failed)
        sample_backward(size, state_key, links, evidence, offsets, space, work, state.x)
        return tries, accepted

    tries, accepted = map(sum, zip(*problem.threads.map(of_trials, problem.trial_pieces), strict=True))
    return state, SwitchInfo({"switch": accepted / tries} if tries else {}, offered=tries / TRIES / problem.steps)
