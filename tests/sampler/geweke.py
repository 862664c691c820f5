"""Geweke's (2004) joint-distribution test: a chain that alternates a sweep with fresh data must keep the prior."""

import numpy as np
from arviz_stats.base import array_stats

from tests.sampler.generative import draw_data, draw_prior, observe, signal_of
from trslds.sampler.sweep import Adaptation, Tuning, full_sweep, paper_sweep


def statistics(problem, state, y):
    """Parameters, and the ties between unknowns and data that a wrong conditional would loosen."""
    tree, latent, known = problem.tree, problem.latent, problem.regressors
    steps = np.flatnonzero(state.z < problem.leaves)
    z, previous = state.z[steps], state.z[steps - 1] == np.arange(state.gates.shape[1] - known)[:, None]
    regressors = np.vstack([state.x[:, steps - 1], problem.drive[:, steps]])
    noise = (state.x[:, steps] - state.x[:, steps - 1]).T - np.einsum(
        "tij,jt->ti", state.dynamics[tree.leaf_nodes[z]], regressors
    )
    margins = tree.turns[z].T * (state.gates @ np.vstack([regressors, previous]))
    signal = signal_of(problem, state)
    named = {
        "root": state.dynamics[0, 0, [0, -1]],
        "leaf": state.dynamics[-1, -1, [0, -2, -1]],
        "departure": np.sum((state.dynamics[-1] - state.dynamics[tree.parents[-1]]) ** 2),
        "dynamics size": np.sum(state.dynamics**2, (0, 1))[[0, -1]],
        "dynamics variance": state.dynamics_variance,
        "Q": state.noise[[0, 0, -1], [0, -1, -1], [0, 0, -1]],
        "Q volume": np.linalg.slogdet(state.noise)[1].sum(),
        "gates": state.gates[-1:, [0, known - 1, -1]],
        "gate size": np.sum(state.gates**2, 1),
        "loadings": state.loadings[0, [0, -1]],
        "loading size": np.sum(state.loadings[:, :latent] ** 2),
        "spread": state.spread.ravel()[[0, 1, -1]] if state.spread.size else [],
        "first x": np.sum(state.x[:, problem.firsts] ** 2),
        "last x": state.x[:, -1],
        "whitened noise": np.sum(noise * np.linalg.solve(state.noise[z], noise[..., None])[..., 0]),
        "choices": np.tanh(margins).sum(1),
        "occupancy": np.bincount(z, minlength=problem.leaves)[:2],
        "switches": np.sum(np.diff(z) != 0),
        "fit": [np.nansum(np.tanh(signal) * np.tanh(y - 0.5)), np.nansum(np.tanh(y - signal) ** 2)],
    }
    return {f"{name}[{index}]": value for name, values in named.items() for index, value in enumerate(np.ravel(values))}


def sweeper(rng, problem, state):
    """The problem's sweep as a function of the state, with its proposals tuned beforehand and then held."""
    if problem.spec.moves == "paper":
        return lambda state: paper_sweep(rng, problem, state)
    components, tuning = rng.normal(size=state.x.shape), Tuning.untuned(problem)
    observe(rng, problem, state)
    for iteration in range(40):
        state, tuning = full_sweep(rng, problem, state, tuning, components, Adaptation(0.2, iteration == 10))
    return lambda state: full_sweep(rng, problem, state, tuning, components, Adaptation())[0]


def z_scores(problem, iterations, seed=0):
    """For each statistic, how far the chain's location and spread lie from the prior's, in standard errors."""
    rng = np.random.default_rng(seed)
    states = [draw_prior(rng, problem) for _ in range(iterations)]
    forward = [statistics(problem, state, draw_data(rng, problem, state)) for state in states]
    sweep, state, chained = sweeper(rng, problem, states[0]), draw_prior(rng, problem), []
    for _ in range(iterations):
        y = observe(rng, problem, state)
        state = sweep(state)
        chained.append(statistics(problem, state, y))

    scores = {}
    for name in forward[0]:
        prior, chain = (np.array([row[name] for row in rows]) for rows in (forward, chained))
        if np.ptp(prior) == 0:
            scores[name] = 0.0 if (chain == prior[0]).all() else np.inf
            continue
        # Ranks within the prior sample tame the heavy tails.
        prior, chain = (np.searchsorted(np.sort(prior), values) / iterations - 0.5 for values in (prior, chain))
        for power in (1, 2):
            ours, theirs = chain**power, prior**power
            error = np.sqrt(theirs.var() / iterations + theirs.var() / array_stats.ess(ours[None], method="mean"))
            scores[f"{name}^{power}"] = (ours.mean() - theirs.mean()) / error
    return scores


def worst(scores):
    assert not np.isnan(list(scores.values())).any()
    name = max(scores, key=lambda name: abs(scores[name]))
    return abs(scores[name]), name
