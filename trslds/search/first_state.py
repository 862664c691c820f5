"""Whole states to start from."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.components import smooth
from trslds.inference.problem import Problem
from trslds.mcmc.gibbs.dynamics import draw_dynamics
from trslds.mcmc.move import Tuning
from trslds.mcmc.moves.newton import climb_loadings
from trslds.model.state import State
from trslds.numerics.tiles import load_regressors
from trslds.search.logistic import fit_logistic

_EMISSION_DRAWS = 6


def linear_state(rng: np.random.Generator, problem: Problem, x: Floats) -> State:
    """Emissions fitted to x, and one linear system in every leaf."""
    if problem.family.ties_channels:
        # A path that is a mixture of the channels leaves that mixture no noise, and the sampler is slow to find any.
        x = smooth(x, problem.trials.offsets.tolist(), 1.0)
    loadings, noise = problem.emission.first_guess()
    blank = np.empty(0)
    noise |= problem.emission.first_scales()
    state = State(x, np.empty(0, np.int64), blank, blank, blank, loadings, noise, problem.prior.first_scales())
    if problem.family.counts:
        state = climb_loadings(problem, state, _EMISSION_DRAWS)
    for _ in range(_EMISSION_DRAWS * problem.family.conjugate):
        state = problem.emission.draw(rng, state)[0]._replace(auxiliary=None)
    return with_leaves(rng, problem, state, np.zeros(problem.steps, np.int64))


def with_leaves(rng: np.random.Generator, problem: Problem, state: State, labels: Ints) -> State:
    """The state's path and emissions, with gates and dynamics fitted to the given leaf of each step."""
    scales = problem.prior.first_scales()
    z = problem.marked(np.array(labels, np.int64))
    regressors = np.empty((problem.prior.gate_width, problem.steps - 1))
    load_regressors(state.x, problem.known, z, 1, problem.steps - 1, regressors)
    gates, free = np.zeros((problem.tree.n_gates, problem.prior.gate_width)), problem.prior.free_weights
    for gate, (turns, variance) in enumerate(zip(problem.turns.T, problem.prior.gate_variance(scales), strict=True)):
        passing = np.flatnonzero(turns[z[1:]])
        passing = passing[:: 1 + len(passing) // 20_000]
        taken = turns[z[1:][passing]] > 0
        gates[gate, free] = fit_logistic(regressors[free, passing], taken, variance[free])[0]
    dynamics = np.zeros((problem.tree.n_nodes, problem.latent, problem.regressors))
    Q = np.tile(0.01 * np.eye(problem.latent), (problem.leaves, 1, 1))
    state = state._replace(z=z, gates=gates, dynamics=dynamics, Q=Q, scales=scales)
    for _ in range(3):
        state = draw_dynamics(rng, problem, state, Tuning.untuned(problem))[0]
    return state
