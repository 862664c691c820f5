"""The start is left out: it settles exact ties by rounding, and so differs between CPUs."""

import json

import numpy as np
import pytest

from tests.sampler.release_draws import CASES, FILE, FOLLOWING, NAMES, recording
from trslds.numerics.streams import fill_normal, new_key
from trslds.running import chain as running
from trslds.running.chain import Chain
from trslds.sampler.moves import gate_walk, hamiltonian, reframe, switches
from trslds.sampler.moves.boundary import shift_boundary
from trslds.sampler.moves.newton import newton_loadings, newton_path
from trslds.sampler.moves.sides import walk_sides
from trslds.sampler.moves.switches import move_switches
from trslds.sampler.states import draw_states
from trslds.sampler.sweep import moves_of
from trslds.spec import Spec


def subkey(key, position):
    word = (int(key) + position * 0x9E3779B97F4A7C15) % 2**64
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        word = (word ^ word >> shift) * factor % 2**64
    return np.uint64(word)


def released_walk(rng, weights, arrivals, prior, free, shape, lengths):
    """Three stretches and nine steps of a random walk, where there is now one stretch and a swing."""
    key, current, shocks = new_key(rng), gate_walk.log_target(weights, arrivals, prior), np.empty(len(weights))
    for move in range(12):
        own, walks = subkey(key, move), int(move % 4 > 0)
        share, level = (int(subkey(own, at)) / 2**64 for at in (0, 1))
        fill_normal(own, 1, shocks)
        step = lengths[walks] * np.exp(2 * share - 1) * shocks
        proposal = weights + shape @ step if walks else weights * np.exp(step[0])
        proposed = gate_walk.log_target(proposal, arrivals, prior)
        if np.log(level) < proposed - current + (not walks) * free * step[0]:
            current, weights[:] = proposed, proposal
    return [False, False]


@pytest.fixture(autouse=True)
def released_moves(monkeypatch):
    """Without later moves, and with that release's fault: its shift of the frame was charged for Q's prior."""

    def moves(problem):
        later = (walk_sides, shift_boundary, newton_loadings, newton_path)
        kept = [move for move in moves_of(problem) if move not in later]
        return [draw_states if move is move_switches and problem.spec.markov else move for move in kept]

    def terms(problem, state, right=reframe._terms):
        found = right(problem, state)
        found.precision[-problem.regressors :] = 1
        return found

    monkeypatch.setattr(running, "moves_of", moves)
    monkeypatch.setattr(gate_walk, "_metropolis", released_walk)
    monkeypatch.setattr(switches, "asks_in_doubt", lambda problem: True)
    monkeypatch.setattr(hamiltonian, "_MOST_LEAPS", 3)
    for module in (switches, hamiltonian):
        monkeypatch.setattr(module, "sits_out", lambda *_: False)
    monkeypatch.setattr(reframe, "_terms", terms)


@pytest.mark.parametrize("case", CASES)
def test_a_chain_of_the_first_release_goes_on_with_the_same_draws(case):
    with np.load(FILE) as file:
        released = {key.removeprefix(f"{case}: "): file[key] for key in file if key.startswith(f"{case}: ")}
    checkpoint = {key.removeprefix("checkpoint "): value for key, value in released.items() if " " in key}
    spec = Spec.stored(json.loads(released["options"].item()))
    chain = Chain(recording(spec.emission), spec, 0, checkpoint=checkpoint)
    for index in range(FOLLOWING):
        draw = chain.step()
        ours = draw._asdict() | draw.parameters.as_dict()
        for name in NAMES:
            np.testing.assert_allclose(ours.get(name, []), released[name][index], rtol=1e-7, atol=1e-9, err_msg=name)
