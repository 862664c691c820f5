"""A Metropolis move of one hyperplane together with the dynamics on its two sides, with z summed out.

Where the true dynamics are smooth, a boundary could lie elsewhere, but only with dynamics that are fitted to the
regions that it would then cut. So the leaves' dynamics change by as much as their regressions on those regions do.
That change depends on the path and the gates alone, so the proposal keeps volume, and the opposite step undoes it.
"""

import math

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.state import State
from trslds.sampler.leaves import sample_leaves
from trslds.sampler.move import SELDOM, Info, Tuning, sits_out
from trslds.sampler.moves.gate_walk import weights_to_shared
from trslds.sampler.problem import Problem
from trslds.sampler.residuals import leaf_moments

# A step is the hyperplane walk's, made longer by up to this factor.
_LONGEST = 8.0


def _regions(problem: Problem, x: Floats, gates: Floats) -> Ints:
    """The leaf that the hyperplanes alone would give each step. The previous leaf counts by its mean weight."""
    latent, width, tree = problem.latent, problem.regressors, problem.tree
    logits = gates[:, :latent] @ x[:, :-1] + gates[:, latent:width] @ problem.known[:, 1:]
    taken = logits > -gates[:, width:].sum(1, keepdims=True) / problem.leaves
    places = np.full(problem.steps, problem.leaves)
    for gate, (if_taken, if_passed) in enumerate(tree.branches):
        np.copyto(places[1:], np.where(taken[gate], if_taken, if_passed), where=places[1:] == problem.leaves + gate)
    return problem.marked(places)


def _regressions(problem: Problem, state: State, gates: Floats) -> Floats:
    """(leaf, latent, regressor). The prior gives a ridge, which keeps an empty region's finite."""
    width, moments = problem.regressors, leaf_moments(problem, state.x, _regions(problem, state.x, gates))
    ridge = np.trace(state.Q, axis1=1, axis2=2) / (problem.latent * state.scales.dynamics_variance)
    grams = moments[:, :width, :width] + ridge[:, None, None] * np.eye(width)
    return np.asarray(np.linalg.solve(grams, moments[:, :width, width:]).mT, np.float64)


def shift_boundary(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, Info]:
    """Draws z too. It takes two passes over the leaves for one proposal, so it is made seldom."""
    if sits_out(rng, problem, SELDOM):
        return state, Info()
    gate, gates, dynamics = rng.integers(len(state.gates)), state.gates.copy(), state.dynamics.copy()
    step = tuning.walk.lengths[gate, 1] * _LONGEST ** rng.random() * rng.standard_normal(gates.shape[1])
    gates[gate] += np.linalg.solve(weights_to_shared(problem, state), tuning.walk.shapes[gate] @ step)
    dynamics[problem.tree.leaf_nodes] += _regressions(problem, state, gates) - _regressions(problem, state, state.gates)

    moved = state._replace(gates=gates, dynamics=dynamics)
    present, proposed = (sample_leaves(rng, problem, each, sums=True) for each in (state, moved))
    log_prior = problem.prior.log_density
    log_ratio = proposed.log_mass - present.log_mass + log_prior(moved) - log_prior(state)
    chance = math.exp(min(log_ratio, 0.0))
    state, z = (moved, proposed.z) if rng.random() < chance else (state, present.z)
    return state._replace(z=z, omega=None), Info({"boundary": chance})
