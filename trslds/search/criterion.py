"""The one criterion by which all models are judged: the log likelihood, with x and z integrated out.

For any path x, p(y) = p(y | x) p(x) / p(x | y). The sum over z in p(x) is exact. The Gaussian law of x given y and the
drawn z stands in for p(x | y); for counts that law is Laplace's approximation. With one leaf and Gaussian noise the
result is exact.
"""

import math
from functools import partial

import numpy as np

from trslds.arrays import Floats
from trslds.inference.hmm import hmm_filter
from trslds.inference.kalman.marginal import Smoothed, log_normaliser, sample_path, smooth
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts
from trslds.inference.transitions import Choices, choices_of, hmm_of
from trslds.mcmc.gibbs.tails import noise_squares, with_weights
from trslds.model.emissions.conditionals import Evidence
from trslds.model.emissions.counts import CountConditionals
from trslds.model.hyperpriors import student_log_density
from trslds.model.state import State
from trslds.numerics.compiled import summing_kernel

# A previous leaf less likely than this is not followed.
UNLIKELY = 1e-6


def _path_law(rng: np.random.Generator, problem: Problem, state: State) -> tuple[State, Evidence]:
    """The law of x given y and z, without what the gates say of it. The state is that about which y was expanded."""
    state, emission = with_weights(rng, problem, state), problem.emission
    state = state._replace(gates=np.zeros_like(state.gates), omega=np.zeros((problem.tree.n_gates, problem.steps)))
    if problem.family.counts:
        expanded = partial(emission.evidence_by, CountConditionals.expanded_evidence)
        mean = sample_path(problem, state, expanded(state), np.zeros_like(state.x))
        evidence = expanded(state := state._replace(x=mean))
    else:
        evidence = emission.evidence(state._replace(auxiliary=emission.augment(rng, state)))
    return state, evidence


def smoothed_path(rng: np.random.Generator, problem: Problem, state: State) -> tuple[State, Smoothed]:
    about, evidence = _path_law(rng, problem, state)
    return about, smooth(problem, about, evidence)


@summing_kernel
def _quadratic(evidence: Evidence, x: Floats) -> float:
    """x' J x, for x as (step, latent)."""
    total, latent = 0.0, x.shape[1]
    for step in range(len(x)):
        for lag in range(min(evidence.J.shape[1], step + 1)):
            pairs, at = evidence.J[evidence.row[step], lag], 0
            for i in range(latent):
                line, now, before = pairs[at : at + latent - i], x[step, i:], x[step - lag, i:]
                both = -line[0] * now[0] * before[0]
                for j in range(len(line)):
                    both += line[j] * (now[0] * before[j] + before[0] * now[j])
                total, at = total + (2 * both if lag else both), at + len(line)
    return total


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
    about, evidence = _path_law(rng, problem, state)
    log_potential = np.vdot(evidence.h, about.x) - _quadratic(evidence, about.x.T.copy()) / 2
    given_leaves = problem.emission.log_likelihood(about) - log_potential + log_normaliser(problem, about, evidence)
    given_leaves -= len(problem.firsts) * problem.latent * math.log(problem.priors.initial_scale)
    squares = noise_squares(problem, choices := choices_of(problem, state))
    squares *= 1 if about.tau is None else about.tau[state.z < problem.leaves]
    under_leaves = squares.sum() + leaf_counts(problem, state.z) @ np.linalg.slogdet(2 * math.pi * state.Q)[1]
    return float(given_leaves + _log_transitions(problem, state, choices) + under_leaves / 2)
