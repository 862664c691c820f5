"""Each block against a dense or brute-force computation from the model's densities."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

from tests.sampler import densities as plain
from tests.sampler.generative import draw_prior, load, observe, signal_of, small_problem, spread_of
from trslds.inference.hmm import hmm_filter
from trslds.inference.transitions import choices_of, hmm_of
from trslds.mcmc import log_prob
from trslds.mcmc.gibbs import dynamics, hyperplanes
from trslds.mcmc.gibbs.leaves import draw_leaves
from trslds.mcmc.gibbs.states import draw_states
from trslds.mcmc.move import GateWalk, Tuning
from trslds.mcmc.moves.coordinates import Coordinates
from trslds.mcmc.moves.gate_walk import walk_gates
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.emissions.steady_channels import SteadyChannels
from trslds.model.hyperpriors import PooledNoise

DRAWS = 4000
TOLLED = {"sticky": True, "priors": {"switch_cost": 1}}


def setting(**options):
    rng, problem = np.random.default_rng(1), small_problem(**options)
    state = draw_prior(rng, problem)
    return rng, problem, state, observe(rng, problem, state)


def path_given(problem, state, y, omega):
    def log_density(flat):
        moved = state._replace(x=flat.reshape(state.x.shape))
        of_path = plain.log_transitions(problem, moved) + plain.log_augmented_choices(problem, moved, omega)
        return of_path + plain.log_observations(problem, moved, y)

    return plain.gaussian_of(log_density, state.x.size)


@pytest.mark.parametrize(
    "options",
    [{}, {"sticky": True}, {"model": "slds"}, {"latent_dim": 8}, {"emission": "gaussian_full", "missing": False}],
)
def test_states_match_a_dense_gaussian_solve(options):
    rng, problem, state, y = setting(lengths=(4, 1, 2), **options)
    omega = hyperplanes.augment_gates(rng, problem, state)[0]
    state = state._replace(omega=omega, auxiliary=problem.emission.augment(rng, state))
    sample = [draw_states(rng, problem, state, None)[0].x for _ in range(DRAWS)]
    mean, covariance, _ = path_given(problem, state, y, omega)
    plain.assert_gaussian(sample, mean, covariance)


@pytest.mark.parametrize("options", [{"leaves": 2}, {"leaves": 4, "tree": (-1, 0, 0, 0, 1, 1), "inputs": 0}])
def test_the_tree_of_dynamics_matches_a_dense_gaussian_solve(options):
    rng, problem, state, _ = setting(lengths=(4,), **options)
    state = state._replace(scales=state.scales._replace(dynamics_variance=0.5))

    def log_density(flat):
        moved = state._replace(dynamics=flat.reshape(state.dynamics.shape))
        return plain.log_transitions(problem, moved) + plain.log_dynamics_prior(problem, moved)

    moments = dynamics.leaf_moments(problem, state.x, state.z)
    sample = [dynamics.draw_tree_dynamics(rng, problem, state, moments) for _ in range(DRAWS)]
    plain.assert_gaussian(sample, *plain.gaussian_of(log_density, state.dynamics.size)[:2])


def test_noise_is_inverse_wishart_in_the_residuals():
    rng, problem, state, _ = setting(lengths=(30,), leaves=1)
    residuals = np.diff(state.x).T - [state.dynamics[0] @ plain.regressors_at(problem, state, t) for t in range(1, 30)]
    theirs = stats.invwishart(3 + 5 + 29, 1.5 * np.eye(2) + residuals.T @ residuals).rvs(DRAWS, random_state=0)
    moments = dynamics.leaf_moments(problem, state.x, state.z)
    ours = np.array([dynamics.draw_noise(rng, problem, state, moments)[0] for _ in range(DRAWS)])
    assert stats.ks_2samp(ours.reshape(DRAWS, 4), theirs.reshape(DRAWS, 4)).pvalue.min() > 1e-3


def test_the_dynamics_variance_matches_quadrature():
    rng, problem, state, _ = setting()
    grid = np.geomspace(1e-4, 1, 400)
    weights = softmax(
        [
            plain.log_priors(problem, state._replace(scales=state.scales._replace(dynamics_variance=value)))
            + np.log(value)
            for value in grid
        ]
    )
    sample = [
        dynamics.draw_dynamics_variance(rng, problem, state.scales, state.dynamics).dynamics_variance
        for _ in range(DRAWS)
    ]
    assert stats.kstest(sample, lambda value: np.interp(value, grid, weights.cumsum() - weights / 2)).pvalue > 1e-3


@pytest.mark.parametrize(
    "options", [{}, {"sticky": True}, TOLLED, {"model": "slds"}, {"leaves": 4, "tree": (-1, 0, 0, 0, 1, 1)}]
)
def test_leaves_match_enumeration(options):
    rng, problem, state, _ = setting(lengths=(4,), **options)
    paths = [np.array([problem.leaves, *path]) for path in product(range(problem.leaves), repeat=3)]
    trials = [state._replace(z=path) for path in paths]
    expected = DRAWS * softmax(
        [plain.log_transitions(problem, one) + plain.log_choices(problem, one) for one in trials]
    )
    sample = [
        draw_leaves(rng, problem, state, None)[0].z[1:] @ problem.leaves ** np.array([2, 1, 0]) for _ in range(DRAWS)
    ]
    assert stats.binom.cdf(seen := np.bincount(sample, minlength=len(paths)), DRAWS, expected / DRAWS).min() > 1e-5
    assert stats.binom.sf(seen - 1, DRAWS, expected / DRAWS).min() > 1e-5


@pytest.mark.parametrize("options", [{}, TOLLED, {"leaves": 4, "tree": (-1, 0, 0, 0, 1, 1)}])
def test_the_mass_with_leaves_summed_out_matches_enumeration(options):
    rng, problem, state, _ = setting(lengths=(3, 1, 2), **options)
    other = state._replace(gates=rng.normal(size=state.gates.shape), dynamics=state.dynamics / 2)
    paths = [problem.marked(np.array([0, a, b, 0, 0, c])) for a, b, c in product(range(problem.leaves), repeat=3)]
    errors = []
    for one in (state, other):
        trials = [one._replace(z=path) for path in paths]
        summed = logsumexp([plain.log_transitions(problem, at) + plain.log_choices(problem, at) for at in trials])
        hmm = hmm_of(problem, choices_of(problem, one), 1, problem.steps, problem.priors.switch_cost)
        by_step = hmm.log_scales + np.log(hmm_filter(hmm, 0.0).normalisers)
        errors.append(by_step[one.z[1:] < problem.leaves].sum() - summed)
    assert errors[0] == pytest.approx(errors[1], abs=1e-8)


def assert_matches_importance_sample(chain, proposals, log_weights):
    weights = softmax(log_weights)
    mean = weights @ proposals
    spread = np.sqrt(weights @ (proposals - mean) ** 2)
    np.testing.assert_allclose((np.mean(chain, 0) - mean) / spread, 0, atol=0.1)
    np.testing.assert_allclose(np.std(chain, 0) / spread, 1, atol=0.07)


@pytest.mark.parametrize("summed_out", [False, True])
def test_hyperplanes_match_importance_sampling(summed_out):
    rng, problem, state, _ = setting(lengths=(12,), leaves=2, inputs=0)
    regressors = np.array([plain.regressors_at(problem, state, step) for step in range(1, 12)])
    proposals = rng.normal(0, 1.5, (200_000, 3))
    chances = np.exp(problem.tree.leaf_log_probability((proposals @ regressors.T)[..., None]))
    fits = state.z[1:, None] == np.arange(2)
    if summed_out:
        errors = [np.diff(state.x).T - regressors @ state.dynamics[1 + leaf].T for leaf in range(2)]
        fits = np.transpose([stats.multivariate_normal.pdf(errors[leaf], cov=state.Q[leaf]) for leaf in range(2)])
    tuning, chain = Tuning.untuned(problem)._replace(walk=GateWalk(np.eye(3)[None], np.array([[0.5, 1.0]]))), []
    for _ in range(3 * DRAWS):
        state = (walk_gates if summed_out else hyperplanes.draw_hyperplanes)(rng, problem, state, tuning)[0]
        chain.append(state.gates[0])
    assert_matches_importance_sample(chain, proposals, np.log(np.sum(chances * fits, -1)).sum(1))


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "binomial", "negative_binomial"])
def test_emissions_match_importance_sampling(family):
    tries = {"binomial_n": 4} if family == "binomial" else {}
    rng, problem, state, y = setting(lengths=(10,), inputs=0, emission=family, **tries)
    seen, count = np.isfinite(y[:, 0]), 200_000
    loadings, values = rng.normal(0, 0.6, (count, 3)), y[seen, 0]
    signal, spread = loadings @ np.vstack([state.x, np.ones(10)])[:, seen], np.empty((count, 0))
    if family == "gaussian":
        spread = 1.5 / rng.gamma(4, size=(count, 1))
        log_weights = stats.norm.logpdf(values, signal, np.sqrt(spread))
    elif family == "negative_binomial":
        spread = 2 * np.exp(rng.normal(size=(count, 1)))
        log_weights = stats.nbinom.logpmf(values, spread, spread / (spread + np.exp(signal)))
    else:
        log_weights = stats.binom.logpmf(values, problem.spec.binomial_n or 1, 1 / (1 + np.exp(-signal)))
    chain = []
    for _ in range(2 * DRAWS):
        state = problem.emission.draw(rng, state)[0]
        chain.append([*state.loadings[0], *np.log(spread_of(state)[:1])])
    assert_matches_importance_sample(chain, np.hstack([loadings, np.log(spread)]), log_weights.sum(1))


def test_gaps_under_a_full_covariance_follow_the_conditional_gaussian():
    rng, problem, state, y = setting(emission="gaussian_full", channels=3)
    y[1, :2] = np.nan
    load(problem, y)
    sample = [problem.emission.augment(rng, state)[0][:2, 1] for _ in range(DRAWS)]
    signal, gain = signal_of(problem, state)[1], spread_of(state)[:2, 2] / spread_of(state)[2, 2]
    mean, covariance = (
        signal[:2] + gain * (y[1, 2] - signal[2]),
        spread_of(state)[:2, :2] - np.outer(gain, spread_of(state)[2, :2]),
    )
    plain.assert_gaussian(sample, mean, covariance)


@pytest.mark.parametrize(
    "options",
    [
        {},
        TOLLED,
        {"lengths": (700, 1, 30), "priors": {"dynamics_scale": 0.001}},
        {"emission": "gaussian_full", "channels": 3, "sticky": True},
        {"emission": "bernoulli", "model": "slds"},
        {"emission": "binomial", "binomial_n": 9, "model": "rslds"},
        {"emission": "negative_binomial", "leaves": 1},
    ],
)
def test_the_log_joint_matches_scipy(options):
    _, problem, state, y = setting(**options)
    of_path = plain.log_transitions(problem, state) + plain.log_choices(problem, state)
    expected = of_path + plain.log_observations(problem, state, y) + plain.log_priors(problem, state)
    assert log_prob.log_joint(problem, state) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("missing", [False, True])
def test_the_target_with_x_integrated_out_matches_a_dense_integral(missing):
    rng, problem, state, y = setting(lengths=(4, 1, 2), leaves=2, missing=missing)
    omega = hyperplanes.augment_gates(rng, problem, state)[0]
    space = Coordinates(
        problem, state._replace(omega=omega), np.eye(2) + 0.3 * rng.normal(size=(2, 2, 2)), rng.normal(size=(4, 4))
    )

    def dense(position):
        moved, triangles = space.state_at(position)
        jacobian = np.sum(np.log(np.diagonal(triangles, 0, 1, 2)) * [3, 2]) + np.log(spread_of(moved)).sum()
        return path_given(problem, moved, y, omega)[2] + plain.log_priors(problem, moved) + jacobian

    here, there = space.origin, space.origin + 0.1 * rng.normal(size=len(space.origin))
    np.testing.assert_allclose(space.state_at(here)[0].Q, state.Q)
    value, gradient = space.log_target(there)
    assert value - space.log_target(here)[0] == pytest.approx(dense(there) - dense(here), rel=1e-7)
    differences = [
        space.log_target(there + step)[0] - space.log_target(there - step)[0] for step in 1e-5 * np.eye(len(here))
    ]
    np.testing.assert_allclose(gradient, np.array(differences) / 2e-5, rtol=1e-5, atol=1e-6)


def test_theorem_1_the_residual_model_is_the_same_model():
    rng, problem, state, _ = setting(leaves=5)
    tree, residual = problem.tree, problem.tree.departures(state.dynamics)
    summed = np.einsum("nk,nij->kij", tree.membership, residual)
    np.testing.assert_allclose(summed, state.dynamics[tree.leaf_nodes])

    variances = state.scales.dynamics_variance * problem.spec.lam**tree.depths
    independent = stats.norm.logpdf(residual, scale=np.sqrt(variances)[:, None, None]).sum()
    assert independent == pytest.approx(plain.log_dynamics_prior(problem, state))

    # With no data, the sampler's hierarchical draw has the covariance of independent residuals summed down the paths.
    no_data = np.zeros_like(dynamics.leaf_moments(problem, state.x, state.z))
    sample = [dynamics.draw_tree_dynamics(rng, problem, state, no_data)[tree.leaf_nodes, 0, 0] for _ in range(DRAWS)]
    plain.assert_gaussian(sample, np.zeros(5), tree.membership.T * variances @ tree.membership)


@pytest.mark.parametrize("gaps", [[], [(0, 1)], [(3, 0), (4, 0), (4, 1), (9, 3), (16, 4)]], ids=len)
@pytest.mark.parametrize("lags", [1, 3])
def test_steady_channels_take_a_shortcut_to_the_same_conditionals(lags, gaps):
    rng, problem, state, y = setting(lengths=(9, 1, 2, 5), channels=5, missing=False, channel_lags=lags)
    for place in gaps:
        y[place] = np.nan
    load(problem, y)
    state = state._replace(noise={**state.noise, "gaps": rng.normal(size=len(gaps))})
    steady, general = problem.emission, ColouredChannels(problem.emission.design, lags, False)
    assert isinstance(steady, SteadyChannels)

    def results(each):
        J, row, h = each.evidence(state)
        return J[row], h, *each.regression(state), each.noise_moments(state)

    (J, *rest), (general_J, *general_rest) = results(steady), results(general)
    np.testing.assert_allclose(J, general_J, atol=1e-12)
    for ours, theirs in zip(rest, general_rest, strict=True):
        np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize(("size", "count", "weight"), [(1, 4, 0.5), (2, 1, 3.0), (2, 3, 1.0)])
def test_a_noise_prior_without_its_centre_matches_the_mean_over_centres(size, count, weight):
    rng, prior, freedom = np.random.default_rng(0), PooledNoise(size, None, weight), size + 1 + weight
    vectors = rng.normal(size=(400_000, size, size))
    scatters = weight * vectors.mT @ vectors / size
    first, second = (scale * np.eye(size) + 0.2 for scale in (count, 3 * count))

    def averaged(precision):
        return logsumexp((count * freedom * np.linalg.slogdet(scatters)[1] - np.sum(scatters * precision, (1, 2))) / 2)

    def value(precision):
        return prior.without_centre(precision, count, weight)[0]

    assert value(second) - value(first) == pytest.approx(averaged(second) - averaged(first), abs=0.05)
    slope = (value(first + 1e-6 * second) - value(first - 1e-6 * second)) / 2e-6
    assert slope == pytest.approx(-np.sum(prior.without_centre(first, count, weight)[1] * second) / 2)


def test_the_weight_of_a_noise_prior_visits_both_of_its_peaks():
    """Small covariances may be alike because they are pooled, or by chance about a centre that is far larger."""
    rng, prior, logs = np.random.default_rng(0), PooledNoise(2, None, None), np.linspace(-16, 12, 141)
    noise = stats.invwishart.rvs(100, 1e-3 * np.eye(2), 4, rng)

    def log_density(weight):
        # Bayes's rule holds at any centre, so the centre's own law divides it out.
        given = stats.wishart(2 + 4 * (3 + weight), np.linalg.inv(2 * np.eye(2) + weight * np.linalg.inv(noise).sum(0)))
        centre = given.mean()
        of_noise = sum(stats.invwishart.logpdf(each, 3 + weight, weight * centre) for each in noise)
        return of_noise + stats.wishart.logpdf(centre, 2, np.eye(2) / 2) - given.logpdf(centre)

    densities = np.array([log_density(weight) for weight in np.exp(logs)]) + stats.norm.logpdf(logs, 0, 2)
    pooled = np.exp(logsumexp(densities[logs > 0]) - logsumexp(densities))
    centre, weight, visits = *prior.first(1e-5), []
    for _ in range(4000):
        centre, weight = prior.draw(rng, noise, centre, weight, jumps=True)
        visits.append(weight > 1)
    assert 0.2 < pooled < 0.8
    assert np.count_nonzero(np.diff(visits)) > 100
    assert np.mean(visits) == pytest.approx(pooled, abs=0.1)
