"""The whole sampler against its prior. Every problem has ragged trials, missing values and inputs."""

import pytest

from tests.sampler.generative import LEARNT, small_problem
from tests.sampler.geweke import every_move, worst, z_scores
from trslds.inference.kalman import marginal
from trslds.mcmc.gibbs import dynamics, hyperplanes
from trslds.mcmc.moves.switches import move_switches
from trslds.model.emissions import counts

# Each case has about 60 scores, so a right sampler passes this limit all but one time in a thousand.
LIMIT = 4.3
ITERATIONS = 1200
FIXED_SCALE = {"dynamics_scale": 0.2}
TAME = {"dynamics_scale": 0.05, "emission_scale": 0.3, "state_noise": 0.1}

CASES = {
    "gaussian": {"leaves": 4},
    "gaussian, paper": {"moves": "paper", "priors": FIXED_SCALE},
    "full covariance": {"emission": "gaussian_full", "channels": 3},
    "bernoulli": {"emission": "bernoulli"},
    "bernoulli, paper": {"emission": "bernoulli", "moves": "paper"},
    "binomial, rslds": {"emission": "binomial", "binomial_n": 5, "model": "rslds"},
    "negative binomial": {"emission": "negative_binomial", "leaves": 2, "priors": {"dynamics_scale": 0.1}},
    "lds": {"model": "lds", "leaves": 1},
    "slds": {"model": "slds"},
    "sticky": {"sticky": True, "priors": FIXED_SCALE},
    "three children, unbalanced": {"tree": (-1, 0, 0, 0, 2, 2), "leaves": 4, "priors": FIXED_SCALE},
    "every default": {"sticky": True, "channel_lags": 2, "tails": "student", "priors": LEARNT | FIXED_SCALE},
    "learnt hyperplanes": {"leaves": 4, "priors": {"hyperplane_scale": None} | FIXED_SCALE},
    "an input for each trial": {"inputs": 2, "steady_input": True, "priors": FIXED_SCALE},
    "student, paper": {"tails": "student", "moves": "paper", "priors": FIXED_SCALE},
    "poisson, student": {"emission": "poisson", "tails": "student", "sticky": True, "priors": TAME},
}


@pytest.mark.parametrize("options", CASES.values(), ids=CASES)
def test_the_chain_keeps_the_prior(options):
    score, name = worst(z_scores(small_problem(**options), ITERATIONS))
    assert score < LIMIT, name


def test_the_switch_move_keeps_the_prior_when_it_alone_moves_the_leaves():
    moves = [*every_move(problem := small_problem(moves="paper", priors=FIXED_SCALE))[1:-1], move_switches]
    score, name = worst(z_scores(problem, 2 * ITERATIONS, moves, share_anywhere=0.5))
    assert score < LIMIT, name


def test_the_hamiltonian_move_keeps_the_prior_when_it_alone_moves_the_noise(monkeypatch):
    monkeypatch.setattr(dynamics, "draw_noise", lambda rng, problem, state, moments: state.Q)
    score, name = worst(z_scores(small_problem(leaves=2, priors=FIXED_SCALE), ITERATIONS))
    assert score < LIMIT, name


def states_ignore_the_choices(patch):
    right = marginal.links_of
    patch.setattr(marginal, "links_of", lambda problem, state: right(problem, state)._replace(recurrent=False))


def noise_has_too_much_freedom(patch):
    right = dynamics.draw_inverse_wishart
    patch.setattr(dynamics, "draw_inverse_wishart", lambda rng, freedom, scatter: right(rng, freedom + 1, scatter))


def hyperplanes_are_too_sure(patch):
    right = hyperplanes.draw_gaussian
    patch.setattr(hyperplanes, "draw_gaussian", lambda rng, precision, shift: right(rng, 1.3 * precision, 1.3 * shift))


def spike_weights_lack_their_tilt(patch):
    right = counts._augment
    patch.setattr(counts, "_augment", lambda key, y, signal, *rest: right(key, y, 0 * signal, *rest))


@pytest.mark.parametrize(
    ("spoil", "options"),
    [
        (states_ignore_the_choices, {"moves": "paper"}),
        (noise_has_too_much_freedom, {"moves": "paper"}),
        (hyperplanes_are_too_sure, {"moves": "paper"}),
        (spike_weights_lack_their_tilt, {"moves": "paper", "emission": "bernoulli"}),
    ],
)
def test_a_wrong_conditional_fails(monkeypatch, spoil, options):
    spoil(monkeypatch)
    assert worst(z_scores(small_problem(**options), ITERATIONS))[0] > LIMIT
