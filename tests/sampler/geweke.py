"""Geweke's (2004) joint-distribution test: a chain that alternates a sweep with fresh data must keep the prior."""

import numpy as np

from tests.sampler.generative import draw_data, draw_prior, observe, signal_of, spread_of
from trslds.mcmc.adaptation import Adaptation
from trslds.mcmc.move import Tuning
from trslds.mcmc.sweep import moves_due, sweep
from trslds.plan import plan_of

# Runs start from exact draws, so they are independent, and one that strays into explosive dynamics soon ends.
RUN = 20


def statistics(problem, state, y):
    """Parameters, and the ties between unknowns and data that a wrong conditional would loosen."""
    tree, latent, known = problem.tree, problem.latent, problem.regressors
    steps = np.flatnonzero(state.z < problem.leaves)
    z, previous = state.z[steps], state.z[steps - 1] == np.arange(state.gates.shape[1] - known)[:, None]
    regressors = np.vstack([state.x[:, steps - 1], problem.known[:, steps]])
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
        "dynamics variance": state.scales.dynamics_variance,
        "Q": state.Q[[0, 0, -1], [0, -1, -1], [0, 0, -1]],
        "Q volume": np.linalg.slogdet(state.Q)[1].sum(),
        "gates": state.gates[-1:, [0, known - 1, -1]],
        "gate size": np.sum(state.gates**2, 1),
        "loadings": state.loadings[0, [0, -1]],
        "loading size": np.sum(state.loadings[:, :latent] ** 2),
        "spread": spread_of(state).ravel()[[0, 1, -1]] if spread_of(state).size else [],
        "first x": np.sum(state.x[:, problem.firsts] ** 2),
        "last x": state.x[:, -1],
        "whitened noise": np.sum(noise * np.linalg.solve(state.Q[z], noise[..., None])[..., 0]),
        "choices": np.tanh(margins).sum(1),
        "occupancy": np.bincount(z, minlength=problem.leaves)[:2],
        "switches": np.sum(np.diff(z) != 0),
        "fit": [np.nansum(np.tanh(signal) * np.tanh(y - 0.5)), np.nansum(np.tanh(y - signal) ** 2)],
    }
    prior, scales = problem.prior, state.scales
    learnt = {
        "noise centre": (problem.priors.state_noise is None, [*scales.noise_centre[0], scales.noise_weight]),
        "tie of Q": (problem.priors.state_noise is None, np.sum(np.linalg.inv(state.Q) * scales.noise_centre)),
        "hyperplane variance": (prior.learns_hyperplanes, scales.hyperplane_variance),
        "stickiness": (prior.learns_stickiness, scales.stickiness),
        "state freedom": (prior.student, scales.state_freedom),
    }
    named |= {name: values for name, (has, values) in learnt.items() if has}
    named |= {name: np.ravel(values)[:3] for name, values in state.noise.items() if name not in ("S", "dispersion")}
    return {f"{name}[{index}]": value for name, values in named.items() for index, value in enumerate(np.ravel(values))}


def every_move(problem):
    """Of an iteration in which all are due. A move that sat out would go untested."""
    return moves_due(plan_of(problem.spec, problem.trials.n_inputs, problem.trials.share_no_channel), 0)


def tuned(rng, problem, state, moves):
    tuning = Tuning.untuned(problem)
    observe(rng, problem, state)
    for iteration in range(40):
        state, tuning, _ = sweep(rng, problem, state, tuning, moves, Adaptation(0.2, iteration == 10))
    return tuning


def z_scores(problem, iterations, moves=None, seed=0, **settings):
    """For each statistic, how far the chain's location and spread lie from the prior's, in standard errors."""
    rng = np.random.default_rng(seed)
    states = [draw_prior(rng, problem) for _ in range(iterations)]
    forward = [statistics(problem, state, draw_data(rng, problem, state)) for state in states]
    moves = moves or every_move(problem)
    tuning, chained = tuned(rng, problem, states[0], moves)._replace(**settings), []
    for iteration in range(iterations):
        if iteration % RUN == 0:
            state = draw_prior(rng, problem)
        y = observe(rng, problem, state)
        state = sweep(rng, problem, state, tuning, moves, Adaptation())[0]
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
            runs, theirs = np.mean(chain.reshape(-1, RUN) ** power, 1), prior**power
            error = np.sqrt(theirs.var() / iterations + max(runs.var() / len(runs), theirs.var() / iterations))
            scores[f"{name}^{power}"] = (runs.mean() - theirs.mean()) / error
    return scores


def worst(scores):
    assert not np.isnan(list(scores.values())).any()
    name = max(scores, key=lambda name: abs(scores[name]))
    return abs(scores[name]), name
