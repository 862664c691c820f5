"""The model's densities written out plainly with SciPy, as the independent side of each test."""

import numpy as np
from scipy import stats
from scipy.special import expit

from tests.sampler.generative import signal_of, spread_of


def regressors_at(problem, state, step):
    return np.concatenate([state.x[:, step - 1], problem.trials.input_values[step], [1.0]])


def gate_regressors_at(problem, state, step):
    previous = np.arange(state.gates.shape[1] - problem.regressors) == state.z[step - 1]
    return np.concatenate([regressors_at(problem, state, step), previous])


def transitions(problem):
    return [step for step in range(problem.steps) if step not in problem.firsts]


def log_transitions(problem, state):
    total = stats.norm.logpdf(state.x[:, problem.firsts], scale=problem.priors.initial_scale).sum()
    for step in transitions(problem):
        leaf = state.z[step]
        mean = state.x[:, step - 1] + state.dynamics[problem.tree.leaf_nodes[leaf]] @ regressors_at(
            problem, state, step
        )
        total += stats.multivariate_normal.logpdf(state.x[:, step], mean, state.Q[leaf])
    return total


def log_choices(problem, state):
    logits = [state.gates @ gate_regressors_at(problem, state, step) for step in transitions(problem)]
    chances = problem.tree.leaf_log_probability(np.array(logits))
    switches = sum(state.z[step - 1] not in (state.z[step], problem.leaves) for step in transitions(problem))
    return chances[np.arange(len(chances)), state.z[transitions(problem)]].sum() - problem.priors.switch_cost * switches


def log_augmented_choices(problem, state, omega):
    total = 0.0
    for step in transitions(problem):
        logits = state.gates @ gate_regressors_at(problem, state, step)
        total += problem.tree.turns[state.z[step]] @ logits / 2 - omega[:, step] @ logits**2 / 2
    return total


def log_observations(problem, state, y):
    signal, seen, family = signal_of(problem, state), np.isfinite(y), problem.spec.emission
    if family == "gaussian_full":
        return sum(
            stats.multivariate_normal.logpdf(values[kept], mean[kept], spread_of(state)[np.ix_(kept, kept)])
            for values, mean, kept in zip(y, signal, seen, strict=True)
            if kept.any()
        )
    if family == "gaussian":
        return stats.norm.logpdf(y, signal, np.sqrt(spread_of(state)))[seen].sum()
    if family == "negative_binomial":
        return stats.nbinom.logpmf(y, spread_of(state), spread_of(state) / (spread_of(state) + np.exp(signal)))[
            seen
        ].sum()
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(signal))[seen].sum()
    return stats.binom.logpmf(y, problem.spec.binomial_n or 1, expit(signal))[seen].sum()


def log_dynamics_prior(problem, state):
    tree, total = problem.tree, 0.0
    for node, parent in enumerate(tree.parents):
        spread = np.sqrt(state.scales.dynamics_variance * problem.spec.lam ** tree.depths[node])
        total += stats.norm.logpdf(state.dynamics[node], state.dynamics[parent] if node else 0, spread).sum()
    return total


def log_inverse_wishart(matrix, mean, weight):
    size = len(matrix)
    return stats.invwishart.logpdf(matrix, size + 1 + weight, mean * weight * np.eye(size))


def log_priors(problem, state):
    priors, spec, known = problem.priors, problem.spec, problem.regressors
    total = log_dynamics_prior(problem, state) + stats.norm.logpdf(state.loadings, scale=priors.emission_scale).sum()
    total += sum(log_inverse_wishart(noise, priors.state_noise, priors.state_noise_weight) for noise in state.Q)
    if priors.dynamics_scale is None:
        total += stats.invgamma.logpdf(state.scales.dynamics_variance, 2, scale=0.02)
    centred = state.gates.copy()
    if spec.markov:
        centred[:, known:] -= priors.stickiness * problem.tree.turns.T
    if spec.model == "slds":
        total += stats.norm.logpdf(centred[:, spec.latent_dim :], scale=priors.transition_scale).sum()
    else:
        total += stats.norm.logpdf(state.gates[:, :known], scale=priors.hyperplane_scale).sum()
        total += stats.norm.logpdf(centred[:, known:], scale=priors.transition_scale).sum()
    if spec.emission == "negative_binomial":
        return total + stats.lognorm.logpdf(spread_of(state), 1, scale=priors.dispersion).sum()
    blocks = [spread_of(state)] if spec.emission == "gaussian_full" else spread_of(state).reshape(-1, 1, 1)
    return total + sum(
        log_inverse_wishart(S, priors.observation_noise, priors.observation_noise_weight) for S in blocks
    )


def gaussian_of(log_density, size):
    """The mean, covariance and log mass of exp(a quadratic), read off its values by exact differences."""
    units, at_zero = np.eye(size), log_density(np.zeros(size))
    ahead, behind = (np.array([log_density(sign * unit) for unit in units]) for sign in (1, -1))
    precision = np.empty((size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        precision[i, j] = precision[j, i] = ahead[i] + ahead[j] - at_zero - log_density(units[i] + units[j])
    shift, covariance = (ahead - behind) / 2, np.linalg.inv(precision)
    return covariance @ shift, covariance, at_zero + (shift @ covariance @ shift + np.linalg.slogdet(covariance)[1]) / 2


def assert_gaussian(sample, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (np.reshape(sample, (len(sample), -1)) - mean).T)
    count = len(sample)
    assert np.abs(white.mean(1)).max() < 4.5 / np.sqrt(count)
    assert np.abs((white @ white.T / count - np.eye(len(mean))) / np.sqrt(1 + np.eye(len(mean)))).max() < 5 / np.sqrt(
        count
    )
