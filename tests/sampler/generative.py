"""The model run forwards, written from its definition and apart from the sampler's code."""

import numpy as np
from scipy import stats
from scipy.special import expit

from trslds.inference.problem import Problem
from trslds.model.state import Scales, State
from trslds.model.units import Units
from trslds.search.rules import resolved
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
    "stickiness": 0.7,
}
LEARNT = dict.fromkeys(PRIORS.keys() - {"dispersion", "initial_scale", "transition_scale"})
PLAIN = {"sticky": False, "channel_lags": 0, "tails": "gaussian"}


def small_problem(lengths=(6, 1, 4), channels=2, inputs=1, missing=True, priors=None, steady_input=False, **options):
    """Its data are placeholders that fix the layout. With `missing`, one step is unseen and some are partly seen."""
    rng = np.random.default_rng(0)
    y = [np.zeros((length, channels)) for length in lengths]
    if missing:
        y[0][2], y[0][0, 0], y[-1][-1, -1] = np.nan, np.nan, np.nan
    drive = [rng.normal(size=(length, inputs)) for length in lengths] if inputs else None
    for values in drive if steady_input else ():
        values[:, -1] = values[0, -1]
    trials = Trials.of(y, lengths=lengths, inputs=drive)
    options = (
        {"latent_dim": 2, "leaves": 3, "emission": "gaussian", "priors": PRIORS | (priors or {})} | PLAIN | options
    )
    problem = Problem(trials, resolved(Spec.checked(options), trials), Units.none(trials))
    problem.components = rng.normal(size=(problem.latent, problem.steps))
    return problem


def choose_leaf(rng, tree, logits):
    node = 0
    while children := tree.children[node]:
        rank = 0
        while rank < len(children) - 1 and rng.random() >= expit(logits[tree.gates.index((node, rank))]):
            rank += 1
        node = children[rank]
    return list(tree.leaf_nodes).index(node)


def inverse_gamma(rng, shape, scale, size=None):
    return scale / rng.gamma(shape, size=size)


def pooled_noise(rng, count, size, centre, weight, whole=None, steps=1):
    """(count, size, size) covariances with their centre and weight. One of side `whole` has a centre of side 1."""
    side = whole or size
    while True:
        vectors = rng.normal(size=(size, size))
        middle = centre * np.eye(size) if centre else vectors.T @ vectors / size
        worth = weight or (1.0 if centre or whole else np.exp(rng.normal(0, 2)))
        scatter = worth * (middle * np.eye(side) if whole else middle)
        noise = stats.invwishart.rvs(side + 1 + worth, scatter, count, rng).reshape(count, side, side)
        if centre or rng.exponential() > 1e-6 * steps * np.trace(np.linalg.inv(noise).sum(0)) / 2:
            return noise, middle, worth


def draw_gates(rng, problem):
    """The gates, and the scales of their prior."""
    spec, priors, known, turns = problem.spec, problem.priors, problem.regressors, problem.tree.turns.T
    gates, variances = np.empty((len(turns), known)), np.empty(len(turns))
    for gate in range(len(turns)):
        while True:
            variances[gate] = priors.hyperplane_scale**2 if priors.hyperplane_scale else inverse_gamma(rng, 0.5, 3.125)
            gates[gate] = rng.normal(0, np.sqrt(variances[gate]), known)
            if priors.hyperplane_scale or rng.exponential() > gates[gate] @ gates[gate] / 2e4:
                break
    variance = priors.transition_scale**2
    stickiness = rng.normal(0, 4) if priors.stickiness is None else priors.stickiness
    if spec.model == "slds":
        gates = rng.normal(0, np.sqrt(variance), gates.shape) * (np.arange(known) >= spec.latent_dim)
    if spec.sticky or spec.model == "slds":
        gates = np.hstack([gates, rng.normal(stickiness * turns, np.sqrt(variance))])
    return gates, (variances, stickiness)


def stationary_weights(rng, lags):
    while np.abs(np.roots([1, *-(phi := rng.normal(size=lags))])).max() >= 1:
        pass
    return phi


def draw_emission(rng, problem):
    spec, priors, channels, noise = problem.spec, problem.priors, problem.trials.n_channels, {}
    if priors.emission_scale is None:
        noise["loading_variance"] = inverse_gamma(rng, 2, 0.5, 3)
        scale = np.sqrt(np.repeat(noise["loading_variance"], [spec.latent_dim, problem.trials.n_inputs, 1]))
    pool = priors.observation_noise, priors.observation_noise_weight
    if spec.emission == "gaussian":
        S, centre, weight = pooled_noise(rng, channels, 1, *pool, steps=problem.steps)
        noise |= {"S": S.ravel(), "centre": centre, "weight": np.array(weight)}
        if spec.lags:
            noise["phi"] = np.array([stationary_weights(rng, spec.lags) for _ in range(channels)])
            noise["opening_variance"] = inverse_gamma(rng, 2, 0.5, channels)
        if spec.student:
            noise["channel_freedom"] = np.array(2 + rng.gamma(2, 10))
    elif spec.emission == "gaussian_full":
        (noise["S"],), noise["centre"], _ = pooled_noise(rng, 1, 1, *pool, whole=channels, steps=problem.emission.count)
    elif spec.emission == "negative_binomial":
        noise["dispersion"] = priors.dispersion * np.exp(rng.normal(size=channels))
    return rng.normal(0, priors.emission_scale or scale, (channels, problem.regressors)), noise


def draw_prior(rng, problem):
    spec, priors, tree, trials = problem.spec, problem.priors, problem.tree, problem.trials
    latent, known, leaves = spec.latent_dim, problem.regressors, spec.leaves
    variance = priors.dynamics_scale**2 if priors.dynamics_scale else inverse_gamma(rng, 2, 0.02)
    dynamics = rng.normal(size=(tree.n_nodes, latent, known)) * np.sqrt(variance * spec.lam**tree.depths)[:, None, None]
    for node in range(1, tree.n_nodes):
        dynamics[node] += dynamics[tree.parents[node]]
    Q, *of_noise = pooled_noise(rng, leaves, latent, priors.state_noise, priors.state_noise_weight)
    (gates, of_gates), freedom = draw_gates(rng, problem), 2 + rng.gamma(2, 10)
    tau = rng.chisquare(freedom, trials.n_steps) / freedom if spec.student else None

    x, z, roots = np.empty((latent, trials.n_steps)), np.full(trials.n_steps, leaves), np.linalg.cholesky(Q)
    for step in range(trials.n_steps):
        if step in trials.offsets:
            x[:, step] = rng.normal(0, priors.initial_scale, latent)
            continue
        regressors = np.concatenate([x[:, step - 1], trials.input_values[step], [1.0]])
        previous = np.arange(gates.shape[1] - known) == z[step - 1]
        z[step] = leaf = choose_leaf(rng, tree, gates @ np.concatenate([regressors, previous]))
        noise = roots[leaf] @ rng.normal(size=latent) / np.sqrt(1 if tau is None else tau[step])
        x[:, step] = x[:, step - 1] + dynamics[tree.leaf_nodes[leaf]] @ regressors + noise
    scales = Scales(variance, spec.lam, *of_noise, *of_gates, freedom)
    return State(x, z, dynamics, Q, gates, *draw_emission(rng, problem), scales, tau=tau)


def spread_of(state):
    """S or the dispersions, whichever the family has."""
    return state.noise.get("S", state.noise.get("dispersion", np.empty(0)))


def signal_of(problem, state):
    return np.column_stack([state.x.T, problem.trials.input_values, np.ones(problem.steps)]) @ state.loadings.T


def channel_noise(rng, problem, state):
    """(step, channel). With lags, that at the missing values is one of the state's unknowns, and is put there."""
    spec, own, shape = problem.spec, state.noise, problem.trials.values.shape
    shocks = rng.standard_t(own["channel_freedom"], shape) if spec.student else rng.normal(size=shape)
    noise = shocks * np.sqrt(own["S"])
    if spec.lags:
        for step, first in enumerate(np.repeat(problem.firsts, problem.trials.lengths)):
            if step - first < spec.lags:
                noise[step] = shocks[step] * np.sqrt(own["opening_variance"])
            else:
                noise[step] += sum(own["phi"][:, lag] * noise[step - 1 - lag] for lag in range(spec.lags))
        own["gaps"] = noise.T[np.isnan(problem.trials.values).T]
    return noise


def draw_data(rng, problem, state):
    """(step, channel), missing where the problem's placeholders are."""
    signal, family = signal_of(problem, state), problem.spec.emission
    if family == "gaussian":
        y = signal + channel_noise(rng, problem, state)
    elif family == "gaussian_full":
        y = signal + rng.normal(size=signal.shape) @ np.linalg.cholesky(spread_of(state)).T
    elif family == "negative_binomial":
        y = rng.poisson(rng.gamma(spread_of(state), np.exp(signal) / spread_of(state)))
    elif family == "poisson":
        y = rng.poisson(np.exp(signal))
    else:
        y = rng.binomial(problem.spec.binomial_n or 1, expit(signal))
    return np.where(np.isnan(problem.trials.values), np.nan, y)


def load(problem, y):
    problem.emission = problem.family.conditionals(problem.emission.design._replace(values=y))


def observe(rng, problem, state):
    """Give the problem fresh data from the state."""
    load(problem, y := draw_data(rng, problem, state))
    return y
