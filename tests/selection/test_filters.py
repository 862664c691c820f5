"""The particle filters against likelihoods that are worked out exactly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from tests.selection import models
from trslds.errors import NumericalError
from trslds.inference.particles.gates import certain, draw_logit, log_ceiling, rough_log_probability
from trslds.posterior.scoring.evidence import average
from trslds.trials import Trials


def assert_agrees(runs, exact, most_error):
    evidence = average(runs)
    assert (evidence.block_error < most_error).all()
    assert (np.abs(evidence.log_likelihood - exact) < 4 * evidence.block_error + 1e-6).all()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 1000),
    latent_dim=st.integers(1, 4),
    channels=st.integers(1, 6),
    inputs=st.integers(0, 2),
    emission=st.sampled_from(["gaussian", "gaussian_full"]),
    missing=st.sampled_from([0.0, 0.3, 0.8]),
)
def test_one_leaf_gives_the_exact_gaussian_likelihood(seed, latent_dim, channels, inputs, emission, missing):
    spec, p = models.random_model(seed, channels, inputs, leaves=1, latent_dim=latent_dim, emission=emission)
    trials = models.sample(spec, p, [9, 1, 4], seed, missing)
    exact = [models.dense_log_likelihood(spec, p, y, u, [0] * (len(y) - 1)) for y, u in models.each_trial(trials)]
    np.testing.assert_allclose(models.filter_runs(spec, p, trials, 1)[0], exact, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("emission", ["gaussian", "gaussian_full"])
def test_markov_switching_agrees_with_enumeration(emission):
    spec, p = models.random_model(0, inputs=1, model="slds", leaves=3, emission=emission)
    trials = models.sample(spec, p, [6, 4], missing=0.2)
    exact = [models.enumerated_log_likelihood(spec, p, y, u) for y, u in models.each_trial(trials)]
    assert_agrees(models.filter_runs(spec, p, trials, 200), exact, 0.02)


@pytest.mark.parametrize("lags", [1, 3])
def test_lags_give_the_exact_likelihood_with_one_leaf(lags):
    spec, p = models.random_model(1, inputs=1, leaves=1, channel_lags=lags)
    trials = models.sample(spec, p, [9, 1, 4])
    exact = [models.dense_log_likelihood(spec, p, y, u, [0] * (len(y) - 1)) for y, u in models.each_trial(trials)]
    np.testing.assert_allclose(models.filter_runs(spec, p, trials, 1)[0], exact, rtol=1e-9)


@pytest.mark.parametrize("lags", [1, 2])
def test_lags_with_gaps_and_switching_agree_with_enumeration(lags):
    spec, p = models.random_model(0, inputs=1, model="slds", leaves=2, channel_lags=lags)
    trials = models.sample(spec, p, [7, 4], missing=0.25)
    exact = [models.enumerated_log_likelihood(spec, p, y, u) for y, u in models.each_trial(trials)]
    assert_agrees(models.filter_runs(spec, p, trials, 300), exact, 0.03)


def test_lags_of_no_weight_change_nothing_under_sharp_gates():
    spec, p = models.random_model(2, latent_dim=1, sharpness=15.0, leaves=4, sticky=True, channel_lags=2)
    p = p.replace(phi=0 * p.phi, opening_variance=p.S)
    trials = models.sample(spec, p, [8, 5], missing=0.25)
    exact = [models.grid_log_likelihood(spec, p, y, u, 500) for y, u in models.each_trial(trials)]
    assert_agrees(models.filter_runs(spec, p, trials, 300), exact, 0.03)


MODELS = [
    {"leaves": 4},
    {"leaves": 3, "model": "rslds", "sticky": True},
    {"tree": (-1, 0, 0, 1, 1, 1), "sharpness": 15.0},
    {"leaves": 2, "model": "slds"},
    {"leaves": 1},
]
FAMILIES = [
    {"emission": "gaussian"},
    {"emission": "bernoulli"},
    {"emission": "binomial", "binomial_n": 7},
    {"emission": "negative_binomial"},
    {"emission": "poisson"},
    {"emission": "gaussian", "tails": "student"},
    {"emission": "bernoulli", "tails": "student"},
]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: " ".join(map(str, family.values())))
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_model_and_family_agrees_with_a_grid(model, family):
    spec, p = models.random_model(2, channels=4, inputs=1, latent_dim=1, **model, **family)
    trials = models.sample(spec, p, [8, 5], missing=0.25)
    exact = [models.grid_log_likelihood(spec, p, y, u, 500) for y, u in models.each_trial(trials)]
    particles = 256 if spec.student else None
    assert_agrees(models.filter_runs(spec, p, trials, 300, particles), exact, 0.03)


@pytest.mark.parametrize("emission", ["gaussian", "negative_binomial"])
def test_two_dimensions_agree_with_a_grid(emission):
    spec, p = models.random_model(3, channels=2, noise=0.4, sharpness=1.5, leaves=4, sticky=True, emission=emission)
    trials = models.sample(spec, p, [5], missing=0.2)
    exact = models.grid_log_likelihood(spec, p, trials.values, trials.input_values, 45)
    assert_agrees(models.filter_runs(spec, p, trials, 400), exact, 0.02)


@pytest.mark.parametrize(
    ("channels", "noise", "sharpness", "emission"),
    [(100, 0.2, 2.0, "gaussian"), (2, 1e-10, 100.0, "gaussian"), (100, 0.2, 2.0, "negative_binomial")],
)
def test_many_channels_or_little_noise_do_not_collapse_the_filter(channels, noise, sharpness, emission):
    spec, p = models.random_model(4, channels, 0, sharpness, noise, leaves=4, emission=emission)
    assert models.filter_runs(spec, p, models.sample(spec, p, [100]), 8).std() < 1


def test_leaves_with_the_same_dynamics_give_the_kalman_value_whatever_the_gates():
    spec, p = models.random_model(5, sharpness=50.0, noise=1e-3, leaves=4)
    p = p.replace(A=0 * p.A + [[-0.05, 0.3], [-0.3, -0.05]], b=0 * p.b, Q=0 * p.Q + p.Q[0])
    trials = models.sample(spec, p, [40])
    exact = models.dense_log_likelihood(spec, p, trials.values, trials.input_values, [0] * 39)
    assert_agrees(models.filter_runs(spec, p, trials, 100, particles=128), exact, 0.1)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_change_of_units_changes_the_likelihood_by_its_jacobian_alone(scale):
    spec, p = models.random_model(6, leaves=2)
    trials = models.sample(spec, p, [20])
    scaled = p.replace(C=p.C * scale, d=p.d * scale, S=p.S * scale**2)
    runs = models.filter_runs(spec, scaled, Trials.of(trials.values * scale), 2)
    np.testing.assert_allclose(runs + trials.values.size * np.log(scale), models.filter_runs(spec, p, trials, 2))


def test_the_monte_carlo_error_matches_the_spread_of_repeats():
    spec, p = models.random_model(7, leaves=4)
    runs = models.filter_runs(spec, p, models.sample(spec, p, [20, 20]), 60 * 8, particles=8)
    repeats = [average(part) for part in np.split(runs, 60)]
    claimed = np.sqrt(np.mean([repeat.total_error**2 for repeat in repeats]))
    assert 0.7 < claimed / np.std([repeat.log_likelihood.sum() for repeat in repeats]) < 1.4


@pytest.mark.parametrize("emission", ["gaussian", "bernoulli"])
def test_overflow_in_a_gap_is_an_error(emission):
    spec, p = models.random_model(8, leaves=2, emission=emission)
    y = np.ones((600, 3))
    y[1:-1] = np.nan
    with pytest.raises(NumericalError, match="overflowed"):
        average(models.filter_runs(spec, p.replace(A=0 * p.A + 9 * np.eye(2)), Trials.of(y), 2))


@pytest.mark.parametrize("mean", [-300.0, -8.0, 0.0, 3.0, 40.0])
@pytest.mark.parametrize("spread", [0.3, 0.99, 1.01, 4.0, 30.0])
def test_a_gate_is_weighed_rightly_far_into_its_tail(mean, spread):
    logits = np.linspace(-400, 400, 80_001)
    log_density = stats.norm.logpdf(logits, mean, spread) + special.log_expit(logits)
    exact = log_density.max() + np.log(integrate.trapezoid(np.exp(log_density - log_density.max()), logits))
    rng = np.random.default_rng(0)
    weights = np.exp([draw_logit(rng, mean, spread**2)[1] - exact for _ in range(1000)])
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(weights)) + 1e-6
    assert weights.max() < 2
    assert abs(rough_log_probability(mean, spread**2) - exact) < np.log(2)
    assert not certain.__wrapped__(mean, spread**2) or exact > -1e-8
    assert log_ceiling.__wrapped__(mean, spread**2) >= exact - 1e-9
