"""The joint density of the data and every unknown, with the auxiliary variables summed out."""

import math

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts
from trslds.inference.transitions import choices_of
from trslds.mcmc.gibbs.tails import noise_squares
from trslds.model.hyperpriors import student_log_density
from trslds.model.state import State
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.elementary import exp, log
from trslds.numerics.factors import factored
from trslds.numerics.tiles import ROW, combine, load_regressors, total_of


@kernel
def _log_choices(x: Floats, known: Floats, z: Ints, gates: Floats, turns: Floats, first: int, stop: int) -> float:
    """Each chance is exp(min(margin, 0)) / (1 + exp(-|margin|)), so a step's gates can share one logarithm."""
    total, tile = 0.0, np.empty((gates.shape[1], ROW))
    logits, sides, terms, against = np.empty(TILE), np.empty(TILE), np.empty(TILE), np.empty(TILE)
    for at in range(first, stop, TILE):
        count, labels = min(TILE, stop - at), z[at:]
        load_regressors(x, known, z, at, count, tile)
        terms[:], against[:] = 0.0, 1.0
        for gate in range(len(gates)):
            combine(gates[gate], tile, count, logits)
            for step in range(count):
                sides[step] = turns[np.uint64(labels[step]), gate]
            # Apart from the look-up, so that it is vectorised.
            for step in range(count):
                margin = sides[step] * logits[step]
                terms[step] += 0.0 if margin > 0 else margin
                against[step] *= 1 + abs(sides[step]) * exp(-abs(margin))
        for step in range(count):
            terms[step] -= log(against[step])
        total += total_of(terms, count)
    return total


def log_initial(problem: Problem, firsts: Floats) -> float:
    """The density of the trials' (latent, trial) first states."""
    away, precision = firsts - problem.initial_mean[:, None], problem.initial_precision
    volume = factored(precision / (2 * math.pi)).log_determinant
    return float(away.shape[1] * volume - np.vdot(away, precision @ away)) / 2


def _log_transitions(problem: Problem, state: State) -> float:
    squares = noise_squares(problem, choices := choices_of(problem, state))
    of_scales = float(leaf_counts(problem, state.z) @ choices.log_norms)
    if problem.spec.student:
        return of_scales + student_log_density(squares, problem.latent, state.scales.state_freedom)
    return of_scales - (float(squares.sum()) + len(squares) * problem.latent * math.log(2 * math.pi)) / 2


def log_path(problem: Problem, state: State) -> float:
    """log p(x, z | parameters)"""
    of_choices = problem.threads.map(
        lambda piece: _log_choices(state.x, problem.known, state.z, state.gates, problem.turns, *piece),
        problem.step_pieces,
    )
    return log_initial(problem, state.x.take(problem.firsts, 1)) + _log_transitions(problem, state) + sum(of_choices)


def log_prior(problem: Problem, state: State) -> float:
    return problem.prior.log_density(state) + problem.emission.log_prior(state)


def log_joint(problem: Problem, state: State) -> float:
    """In standardised units and the chain's own frame."""
    total = problem.emission.log_likelihood(state) + log_path(problem, state) + log_prior(problem, state)
    if problem.priors.switch_cost:
        total -= problem.switch_costs[state.z[:-1], state.z[1:]].sum()
    return total
