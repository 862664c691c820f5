"""The leaf block: z given x. Steps are independent, unless choices depend on the previous leaf."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.hmm import hmm_filter, hmm_sample
from trslds.inference.problem import Problem
from trslds.inference.transitions import Choices, choices_of, hmm_of, room_to_weigh, weigh_leaves
from trslds.mcmc.move import Info, Tuning
from trslds.model.state import State
from trslds.numerics.compiled import TILE, inlined, kernel
from trslds.numerics.elementary import exp, log, sigmoid
from trslds.numerics.streams import Key, new_key, subkey, uniform
from trslds.numerics.tiles import ROW, combine, load_regressors


@inlined
def likelier_side(logit: float, odds: float) -> float:
    """The mixture σ(logit) a + σ(-logit) b, where log(a / b) = odds, which may be infinite, and max(a, b) = 1, is the
    exponential of this, times (1 + exp(-|logit + odds|)) / (1 + exp(-|logit|))."""
    taken = (0.0 if logit > 0 else logit) + (0.0 if odds > 0 else odds)
    passed = (0.0 if logit < 0 else -logit) + (0.0 if odds < 0 else -odds)
    return taken if taken > passed else passed


@kernel
def _sum_upwards(choices: Choices, first: int, stop: int, odds: Floats) -> None:
    """Sum each subtree's leaves into the odds that the transition gives each gate."""
    leaves, gates = len(choices.whiteners), len(choices.gates)
    tile, fits, logits = room_to_weigh(choices)
    for at in range(first, stop, TILE):
        count = min(TILE, stop - at)
        weigh_leaves(choices, at, count, tile, fits, logits)
        for gate in range(gates - 1, -1, -1):
            taken, passed = fits[choices.branches[gate, 0]], fits[choices.branches[gate, 1]]
            own, logit, gate_odds = fits[leaves + gate], logits[gate], odds[gate, at:]
            for step in range(count):
                gate_odds[step] = taken[step] - passed[step]
            if gate:
                # Each loop holds one series. Longer loops would wait on their own results.
                for step in range(count):
                    own[step] = 1 + exp(-abs(logit[step] + gate_odds[step]))
                for step in range(count):
                    own[step] /= 1 + exp(-abs(logit[step]))
                for step in range(count):
                    own[step] = log(own[step])
                for step in range(count):
                    own[step] += max(taken[step], passed[step]) + likelier_side(logit[step], gate_odds[step])


@kernel
def _walk_down(key: Key, choices: Choices, first: int, stop: int, odds: Floats, z: Ints) -> None:
    leaves, tile, chances = len(choices.whiteners), np.empty((choices.gates.shape[1], ROW)), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, places = min(TILE, stop - at), z[at:]
        load_regressors(choices.x, choices.known, choices.z, at, count, tile)
        places[:count] = leaves
        for gate in range(len(choices.gates)):
            gate_odds, gate_key = odds[gate, at:], subkey(key, gate)
            if_taken, if_passed = choices.branches[gate, 0], choices.branches[gate, 1]
            combine(choices.gates[gate], tile, count, chances)
            for step in range(count):
                chances[step] = sigmoid(chances[step] + gate_odds[step])
            for step in range(count):
                onward = if_taken if uniform(gate_key, at + step) < chances[step] else if_passed
                places[step] = onward if places[step] == leaves + gate else places[step]


def gate_odds(problem: Problem, state: State) -> Floats:
    """(gate, step): the log odds that x[t] gives each gate, where choices do not depend on the previous leaf."""
    odds, choices = np.empty((problem.tree.n_gates, problem.steps)), choices_of(problem, state)
    problem.threads.map(lambda span: _sum_upwards(choices, *span, odds), problem.step_pieces)
    return odds


def sample_leaves(rng: np.random.Generator, problem: Problem, state: State) -> Ints:
    key, choices, z = new_key(rng), choices_of(problem, state), np.empty_like(state.z)

    def of_trials(offsets: Ints) -> None:
        first, stop = int(offsets[0]) + 1, int(offsets[-1])
        hmm = hmm_of(problem, choices, first, stop, problem.priors.switch_cost)
        hmm_sample(key, first, hmm, hmm_filter(hmm, hmm.exact_floor()), z[first:stop])

    if problem.spec.markov:
        problem.threads.map(of_trials, problem.trial_pieces)
    else:
        odds = gate_odds(problem, state)
        problem.threads.map(lambda span: _walk_down(key, choices, *span, odds, z), problem.step_pieces)
    return problem.marked(z)


def draw_leaves(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    if problem.leaves == 1:
        return state, Info()
    return state._replace(z=sample_leaves(rng, problem, state), omega=None), Info()
