"""A whole state from a guess at x and a guess at the leaves."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.numerics.tiles import load_regressors
from trslds.sampler.dynamics import draw_dynamics
from trslds.sampler.move import Tuning
from trslds.sampler.moves.newton import climb_loadings
from trslds.sampler.problem import Problem
from trslds.search.logistic import fit_logistic

_EMISSION_DRAWS = 8


def first_path(rng: np.random.Generator, components: Floats) -> Floats:
    """Whitened components. A little noise keeps flat stretches, and dimensions that the data leave empty, alive."""
    spread = components.std(1, keepdims=True)
    alive = spread > 1e-6 * spread.max()
    noise = np.where(alive, 0.01, 1.0) * rng.standard_normal(components.shape)
    return np.asarray(components * alive / np.where(alive, spread, 1.0) + noise)


def unsplit_state(rng: np.random.Generator, problem: Problem, x: Floats) -> State:
    """Emissions fitted to x, and blanks for the tree."""
    loadings, noise = problem.emission.first_guess()
    state = State(
        x,
        problem.marked(np.zeros(problem.steps, np.int64)),
        np.zeros((problem.tree.n_nodes, problem.latent, problem.regressors)),
        np.tile(0.01 * np.eye(problem.latent), (problem.leaves, 1, 1)),
        np.zeros((problem.tree.n_gates, problem.prior.gate_width)),
        loadings,
        noise | problem.emission.first_scales(),
        problem.prior.first_scales(),
    )
    if problem.family.counts:
        state = climb_loadings(problem, state, _EMISSION_DRAWS)
    for _ in range(_EMISSION_DRAWS * problem.family.conjugate):
        state = problem.emission.draw(rng, state)[0]._replace(auxiliary=None)
    return state


def with_leaves(rng: np.random.Generator, problem: Problem, state: State, labels: Ints) -> State:
    """Gates and dynamics fitted to the given leaf of each step."""
    z = problem.marked(np.array(labels, np.int64))
    regressors = np.empty((problem.prior.gate_width, problem.steps - 1))
    load_regressors(state.x, problem.known, z, 1, problem.steps - 1, regressors)
    gates, free = np.zeros_like(state.gates), problem.prior.free_weights
    for gate, (turns, variance) in enumerate(
        zip(problem.turns.T, problem.prior.gate_variance(state.scales), strict=True)
    ):
        passing = np.flatnonzero(turns[z[1:]])
        passing = passing[:: 1 + len(passing) // 20_000]
        taken = turns[z[1:][passing]] > 0
        gates[gate, free] = fit_logistic(regressors[free, passing], taken, variance[free])[0]
    state = state._replace(z=z, gates=gates)
    for _ in range(2):
        state = draw_dynamics(rng, problem, state, Tuning.untuned(problem))[0]
    return state
