"""The one criterion by which all models are judged: the log likelihood, with x and z integrated out.

For any path x, p(y) = p(y | x) p(x) / p(x | y). The sum over z in p(x) is exact. The Gaussian law of x given y and the
drawn z stands in for p(x | y); for counts that law is Laplace's approximation. With one leaf and Gaussian noise the
result is exact.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.inference.hmm import hmm_filter
from trslds.inference.kalman.marginal import Smoothed, smooth
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts
from trslds.inference.transitions import Choices, choices_of, hmm_of
from trslds.mcmc.gibbs.tails import noise_squares, with_weights
from trslds.model.emissions.conditionals import Evidence
from trslds.model.emissions.counts import Augmented, CountConditionals
from trslds.model.hyperpriors import student_log_density
from trslds.model.state import State

# A previous leaf less likely than this is not followed.
UNLIKELY = 1e-10


def smoothed_path(rng: np.random.Generator, problem: Problem, state: State) -> tuple[State, Evidence, Smoothed]:
    """The law of x given y and z, without what the gates say of it. The state is that about which y was expanded."""
    state, emission = with_weights(rng, problem, state), problem.emission
    state = state._replace(gates=np.zeros_like(state.gates), omega=np.zeros((problem.tree.n_gates, problem.steps)))
    if problem.family.counts:
        state = state._replace(x=smooth(problem, state, emission.evidence_by(_expanded, state)).mean)
        evidence = emission.evidence_by(_expanded, state)
    else:
        evidence = emission.evidence(state._replace(auxiliary=emission.augment(rng, state)))
    return state, evidence, smooth(problem, state, evidence)


def _expanded(emission: CountConditionals, state: State) -> Evidence:
    blocks = []
    for block in emission.blocks:
        (_, slope, curvature), regressors = emission.expansion(state, block), emission.regressors(state.x, block)
        blocks.append(Augmented(curvature, slope + curvature * (state.loadings @ regressors)))
    return emission.evidence(state._replace(auxiliary=blocks))


def _log_potential(evidence: Evidence, x: Floats) -> float:
    (rows, columns), total = np.triu_indices(len(x)), np.sum(evidence.h * x)
    for lag in range(min(evidence.J.shape[1], x.shape[1])):
        now, before, J = x[:, lag:], x[:, : x.shape[1] - lag], evidence.J[evidence.row[lag:], lag]
        pairs = np.vecdot(now[rows] * before[columns] + now[columns] * before[rows], J.T)
        total -= pairs @ np.where(rows == columns, 0.5, 1) / (1 if lag else 2)
    return float(total)


def switch_charge(transitions: int) -> float:
    """Where the previous leaf matters, the time of a switch is the path's own choice and not the hyperplanes'. So each
    pays Schwarz's charge for a parameter, as in the search for change points. Without that, the best trees are often
    those whose leaves take turns at every step."""
    return math.log(max(transitions, 1)) / 2


def _log_transitions(problem: Problem, state: State, choices: Choices) -> float:
    """Of the whole path after its first states, with z summed out."""
    inside, constant = state.z[1:] < problem.leaves, -problem.latent * math.log(2 * math.pi) / 2
    if problem.spec.student:
        constant = student_log_density(np.zeros(1), problem.latent, state.scales.state_freedom)
    hmm = hmm_of(problem, choices, 1, problem.steps, switch_charge(int(inside.sum())))
    return float(np.sum(hmm.log_scales + np.log(hmm_filter(hmm, UNLIKELY).normalisers) + constant, where=inside))


def log_likelihood(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """Of the standardised data under the state's parameters. Its x and z must be a draw from their posterior."""
    about, evidence, smoothed = smoothed_path(rng, problem, state)
    given_leaves = problem.emission.log_likelihood(about) - _log_potential(evidence, about.x) + smoothed.log_normaliser
    given_leaves -= len(problem.firsts) * problem.latent * math.log(problem.priors.initial_scale)
    squares = noise_squares(problem, choices := choices_of(problem, state))
    squares *= 1 if about.tau is None else about.tau[state.z < problem.leaves]
    under_leaves = squares.sum() + leaf_counts(problem, state.z) @ np.linalg.slogdet(2 * math.pi * state.Q)[1]
    return float(given_leaves + _log_transitions(problem, state, choices) + under_leaves / 2)
