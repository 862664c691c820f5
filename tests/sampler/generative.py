"""The model run forwards, written from its definition and apart from the sampler's code."""

import numpy as np
from scipy.special import expit

from trslds.model.state import Scales, State
from trslds.model.units import Units
from trslds.sampler.problem import Problem
from trslds.spec import Spec
from trslds.trials import Trials

# Tight enough for a chain to cross the prior quickly, loose enough for every term to matter.
PRIORS = {
    "state_noise": 0.3,
    "state_noise_weight": 5,
    "hyperplane_scale": 1.5,
    "transition_scale": 1.2,
    "emission_scale": 0.6,
    "observation_noise": 0.5,
    "observation_noise_weight": 6,
    "dispersion": 2,
    "initial_scale": 0.8,
}


def small_problem(lengths=(6, 1, 4), channels=2, inputs=1, missing=True, priors=None, **options):
    """Its data are placeholders that fix the layout. With `missing`, one step is unseen and some are partly seen."""
    rng = np.random.default_rng(0)
    y = [np.zeros((length, channels)) for length in lengths]
    if missing:
        y[0][2], y[0][0, 0], y[-1][-1, -1] = np.nan, np.nan, np.nan
    drive = [rng.normal(size=(length, inputs)) for length in lengths] if inputs else None
    trials = Trials.of(y, lengths=lengths, inputs=drive)
    options = {"latent_dim": 2, "leaves": 3, "emission": "gaussian", "priors": PRIORS | (priors or {})} | options
    problem = Problem(trials, Spec.checked(options).resolved(trials), Units.none(trials))
    problem.components = rng.normal(size=(problem.latent, problem.steps))
    return problem


def inverse_wishart(rng, size, mean, weight):
    """For a whole-numbered weight: the inverse of a sum of outer products."""
    vectors = rng.normal(size=(size + 1 + int(weight), size)) / np.sqrt(mean * weight)
    return np.linalg.inv(vectors.T @ vectors)


def choose_leaf(rng, tree, logits):
    node = 0
    while children := tree.children[node]:
        rank = 0
        while rank < len(children) - 1 and rng.random() >= expit(logits[tree.gates.index((node, rank))]):
            rank += 1
        node = children[rank]
    return list(tree.leaf_nodes).index(node)


def draw_prior(rng, problem):
    spec, priors, tree, trials = problem.spec, problem.priors, problem.tree, problem.trials
    latent, known, leaves, channels = (
        spec.latent_dim,
        spec.latent_dim + trials.n_inputs + 1,
        spec.leaves,
        trials.n_channels,
    )
    variance = priors.dynamics_scale**2 if priors.dynamics_scale else 0.02 / rng.gamma(2)
    dynamics = rng.normal(size=(tree.n_nodes, latent, known)) * np.sqrt(variance * spec.lam**tree.depths)[:, None, None]
    for node in range(1, tree.n_nodes):
        dynamics[node] += dynamics[tree.parents[node]]
    noise = np.array(
        [inverse_wishart(rng, latent, priors.state_noise, priors.state_noise_weight) for _ in range(leaves)]
    )
    gates = rng.normal(
        0, priors.transition_scale if spec.model == "slds" else priors.hyperplane_scale, (leaves - 1, known)
    )
    gates[:, :latent] *= spec.model != "slds"
    if spec.sticky or spec.model == "slds":
        gates = np.hstack([gates, rng.normal(0, priors.transition_scale, (leaves - 1, leaves))])
    spread, observation_prior = np.empty(0), (priors.observation_noise, priors.observation_noise_weight)
    if spec.emission == "gaussian":
        spread = np.array([inverse_wishart(rng, 1, *observation_prior)[0, 0] for _ in range(channels)])
    elif spec.emission == "gaussian_full":
        spread = inverse_wishart(rng, channels, *observation_prior)
    elif spec.emission == "negative_binomial":
        spread = priors.dispersion * np.exp(rng.normal(size=channels))

    x, z, roots = np.empty((latent, trials.n_steps)), np.full(trials.n_steps, leaves), np.linalg.cholesky(noise)
    for step in range(trials.n_steps):
        if step in trials.offsets:
            x[:, step] = rng.normal(0, priors.initial_scale, latent)
            continue
        regressors = np.concatenate([x[:, step - 1], trials.input_values[step], [1.0]])
        previous = np.arange(gates.shape[1] - known) == z[step - 1]
        z[step] = leaf = choose_leaf(rng, tree, gates @ np.concatenate([regressors, previous]))
        x[:, step] = (
            x[:, step - 1] + dynamics[tree.leaf_nodes[leaf]] @ regressors + roots[leaf] @ rng.normal(size=latent)
        )
    loadings = rng.normal(0, priors.emission_scale, (channels, known))
    return State(
        x, z, dynamics, noise, gates, loadings, dict.fromkeys(problem.family.variables, spread), Scales(variance)
    )


def spread_of(state):
    """S or the dispersions, whichever the family has."""
    return state.noise.get("S", state.noise.get("dispersion", np.empty(0)))


def signal_of(problem, state):
    return np.column_stack([state.x.T, problem.trials.input_values, np.ones(problem.steps)]) @ state.loadings.T


def draw_data(rng, problem, state):
    """(step, channel), missing where the problem's placeholders are."""
    signal, family = signal_of(problem, state), problem.spec.emission
    if family == "gaussian":
        y = rng.normal(signal, np.sqrt(spread_of(state)))
    elif family == "gaussian_full":
        y = signal + rng.normal(size=signal.shape) @ np.linalg.cholesky(spread_of(state)).T
    elif family == "negative_binomial":
        y = rng.poisson(rng.gamma(spread_of(state), np.exp(signal) / spread_of(state)))
    else:
        y = rng.binomial(problem.spec.binomial_n or 1, expit(signal))
    return np.where(np.isnan(problem.trials.values), np.nan, y)


def load(problem, y):
    problem.emission = problem.family.conditionals(problem.emission.design._replace(values=y))


def observe(rng, problem, state):
    """Give the problem fresh data from the state."""
    load(problem, y := draw_data(rng, problem, state))
    return y
