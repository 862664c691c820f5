"""Passes over several trials at once must give what the passes over one trial at a time do."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.sampler.generative import draw_prior, observe, small_problem
from trslds.inference.kalman.batches import Assignment, assign_trials
from trslds.inference.kalman.marginal import log_normaliser, sample_path, smooth
from trslds.mcmc.gibbs.hyperplanes import augment_gates
from trslds.mcmc.gibbs.states import draw_states
from trslds.mcmc.gibbs.tails import with_weights
from trslds.numerics.compiled import LANES

MODELS = [
    {"latent_dim": 1},
    {"latent_dim": 5, "missing": False},
    {"latent_dim": 5, "sticky": True},
    {"latent_dim": 6, "model": "slds", "tails": "student"},
    {"latent_dim": 7, "emission": "bernoulli", "leaves": 1},
    {"latent_dim": 2, "channel_lags": 1, "tails": "student"},
    {"latent_dim": 3, "channel_lags": 3, "missing": False},
]


def setting(lengths, **options):
    rng, problem = np.random.default_rng(0), small_problem(lengths, priors={"dynamics_scale": 0.1}, **options)
    observe(rng, problem, state := draw_prior(rng, problem))
    state = with_weights(rng, problem, state)._replace(omega=augment_gates(rng, problem, state)[0])
    return problem, problem.emission.refresh(rng, state)


@pytest.mark.parametrize("options", MODELS, ids=lambda options: " ".join(map(str, options.values())))
@given(lengths=st.lists(st.integers(1, 9), max_size=7), data=st.data())
@settings(max_examples=12, deadline=None, derandomize=True)
def test_lanes_agree_with_single_trials_however_they_are_assigned(options, lengths, data):
    problem, state = setting((4, *lengths), **options)
    inner = data.draw(st.lists(st.sampled_from(problem.trials.offsets.tolist()), min_size=3, max_size=3))
    results = []
    for pieces in ([], [Assignment.of(np.array([0, *sorted(inner), problem.steps]), problem.emission.lags)]):
        problem.batches = pieces
        x = draw_states(np.random.default_rng(1), problem, state, None)[0].x
        smoothed = smooth(problem, state, evidence := problem.emission.evidence(state))
        assert log_normaliser(problem, state, evidence) == pytest.approx(smoothed.log_normaliser, rel=1e-8, abs=1e-9)
        mean = sample_path(problem, state, evidence, np.zeros_like(x))
        np.testing.assert_allclose(mean, smoothed.mean, rtol=1e-8, atol=1e-9)
        results.append(x)
    np.testing.assert_allclose(*results, rtol=1e-8, atol=1e-9)


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=40))
@settings(deadline=None, derandomize=True)
def test_each_trial_is_assigned_to_one_lane(lengths):
    offsets = np.cumsum([0, *lengths])
    if pieces := [batch.cuts for batch in assign_trials(offsets, 0, 100)]:
        assert all(len(cuts) == LANES + 1 and np.isin(cuts, offsets).all() for cuts in pieces)
        steps = np.concatenate([np.arange(*run) for cuts in pieces for run in pairwise(cuts)])
        np.testing.assert_array_equal(steps, np.arange(offsets[-1]))
    assert len(lengths) > 2 or not pieces


def test_a_failure_in_a_lane_names_its_trial_and_step():
    problem, state = setting((5, 5, 5, 5), latent_dim=5)
    assert problem.batches
    state.omega[0, 13] = -1e9
    with pytest.raises(FloatingPointError, match="trial 2, step 2"):
        draw_states(np.random.default_rng(0), problem, state, None)
