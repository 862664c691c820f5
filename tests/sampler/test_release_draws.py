"""The start is left out: it settles exact ties by rounding, and so differs between CPUs."""

import json

import numpy as np
import pytest

from tests.sampler.release_draws import CASES, FILE, FOLLOWING, NAMES, recording
from trslds.running import chain as running
from trslds.running.chain import Chain
from trslds.sampler.moves import hamiltonian, reframe, switches
from trslds.sampler.moves.newton import newton_loadings, newton_path
from trslds.sampler.moves.sides import walk_sides
from trslds.sampler.moves.switches import move_switches
from trslds.sampler.states import draw_states
from trslds.sampler.sweep import moves_of
from trslds.spec import Spec


@pytest.fixture(autouse=True)
def released_moves(monkeypatch):
    """Without later moves, and with that release's fault: its shift of the frame was charged for Q's prior."""

    def moves(problem):
        kept = [move for move in moves_of(problem) if move not in (walk_sides, newton_loadings, newton_path)]
        return [draw_states if move is move_switches and problem.spec.markov else move for move in kept]

    def terms(problem, state, right=reframe._terms):
        found = right(problem, state)
        found.precision[-problem.regressors :] = 1
        return found

    monkeypatch.setattr(running, "moves_of", moves)
    monkeypatch.setattr(switches, "asks_in_doubt", lambda problem: True)
    for module in (switches, hamiltonian):
        monkeypatch.setattr(module, "sits_out", lambda rng, problem: False)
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
