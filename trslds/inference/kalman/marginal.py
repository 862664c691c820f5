"""The path's Gaussian law, given z and the auxiliary variables: a draw, the log normaliser, and the moments.

The log normaliser gives the likelihood with x integrated out. Its gradient is the mean, over x, of the gradient with x
known (Fisher's identity), which takes the moments.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.batched import Batch, filter_batched, sample_batched
from trslds.inference.kalman.batches import Assignment
from trslds.inference.kalman.filter import check_filter, filter_forward, sample_backward, spaces
from trslds.inference.kalman.links import Links, links_of
from trslds.inference.kalman.smoother import smooth_backward
from trslds.inference.problem import Problem
from trslds.inference.residuals import WhiteNoise, leaf_counts, leaf_moments, white_noise
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import kernel, summing_kernel
from trslds.numerics.potentials import Size, work_space

Terms = tuple[Size, Links, Evidence]


class Smoothed(NamedTuple):
    log_normaliser: float  # of the potentials on x, up to a constant that no dynamics or Q changes
    moments: Floats  # as `leaf_moments`, averaged over x
    mean: Floats  # (latent, step)
    covariance: Floats  # (row, pair): x's, totalled over the steps of each row of the evidence; where asked for
    noise: WhiteNoise  # that it was found under


@kernel
def _add_covariances(totals: Floats, latent: int, moments: Floats) -> None:
    """From each leaf's upper triangle of the covariance of (x[t - 1], x[t]), to `leaf_moments`."""
    width = moments.shape[1] - latent
    for leaf in range(len(moments)):
        own, out = totals[leaf], moments[leaf]
        for i in range(latent):
            for j in range(latent):
                before, after = own[min(i, j), max(i, j)], own[latent + min(i, j), latent + max(i, j)]
                out[i, j] += before
                out[i, width + j] += own[i, latent + j] - before
                out[width + j, i] += own[i, latent + j] - before
                out[width + i, width + j] += (after - own[j, latent + i]) - (own[i, latent + j] - before)


@summing_kernel
def _of_factors(factors: Floats, latent: int, lags: int) -> float:
    """The log of what eliminating each state left behind, but for its powers of 2π, from (step, packed) factors."""
    total, at, columns = 0.0, 0, latent * (lags + 1)
    for row in range(latent):
        variances, shifts = factors[:, at], factors[:, at + columns - row]
        for step in range(len(factors)):
            total += shifts[step] ** 2 * variances[step] + math.log(variances[step])
        at += columns - row + 1
    return total / 2


def _filtered(problem: Problem, terms: Terms, offsets: Ints) -> tuple[Floats, Floats]:
    check_filter(problem, filter_forward(*terms, offsets, *(room := spaces(problem, offsets))))
    return room


def _filtered_batch(problem: Problem, terms: Terms, assignment: Assignment) -> Batch:
    check_filter(problem, filter_batched(*terms, batch := Batch.of(*terms[1:], assignment)))
    return batch


def sample_path(problem: Problem, state: State, evidence: Evidence, x: Floats) -> Floats:
    """In place, from (latent, step) standard normals. Zeros give the mean."""
    terms, each = (problem.size, links_of(problem, state), evidence), problem.threads.map
    if problem.batches:
        each(lambda own: sample_batched(*terms, _filtered_batch(problem, terms, own), x), problem.batches)
    else:
        each(lambda own: sample_backward(*terms, own, *_filtered(problem, terms, own), x), problem.trial_pieces)
    return x


def _of_links(problem: Problem, state: State, noise: WhiteNoise, moments: Floats) -> float:
    """The links' part of the log normaliser. It reads only the `moments` of what is known."""
    known = slice(problem.latent, problem.regressors)
    squares = np.vdot(noise.maps[..., known] @ moments[:, known, known], noise.maps[..., known])
    return -float(squares + leaf_counts(problem, state.z) @ noise.log_determinants) / 2


def log_normaliser(problem: Problem, state: State, evidence: Evidence) -> float:
    """As in `Smoothed`, by the forward pass alone."""
    terms = problem.size, links_of(problem, state, noise := white_noise(problem, state)), evidence
    latent, lags = problem.latent, problem.emission.lags

    def of_piece(piece: Assignment | Ints) -> float:
        if not isinstance(piece, Assignment):
            return _of_factors(_filtered(problem, terms, piece)[0], latent, lags)
        factors, lengths = _filtered_batch(problem, terms, piece).factors[max(lags, 1) :], np.diff(piece.cuts)
        return sum(_of_factors(factors[:length, :, lane], latent, lags) for lane, length in enumerate(lengths))

    of_pieces = problem.threads.map(of_piece, [*(problem.batches or problem.trial_pieces)])
    return sum(of_pieces) + _of_links(problem, state, noise, leaf_moments(problem, state.x, state.z, tau=state.tau))


def smooth(problem: Problem, state: State, evidence: Evidence, by_row: bool = False) -> Smoothed:
    """`by_row` is for the emissions' own evidence, and only where that has no lags."""
    latent, noise, mean = problem.latent, white_noise(problem, state), np.empty_like(state.x)
    terms = problem.size, links_of(problem, state, noise), evidence
    covariance = np.zeros((len(evidence.J) * by_row, evidence.J.shape[2]))

    def of_trials(offsets: Ints) -> tuple[float, Floats, Floats]:
        totals, shared = work_space(problem.leaves + 1, 2 * latent), np.zeros(covariance.shape[1])
        factors, work = _filtered(problem, terms, offsets)
        smooth_backward(*terms, offsets, factors, work, mean, totals, covariance, shared)
        return _of_factors(factors, latent, problem.emission.lags), totals, shared

    parts = problem.threads.map(of_trials, problem.trial_pieces)
    moments = leaf_moments(problem, mean, state.z, tau=state.tau)
    total = _of_links(problem, state, noise, moments)
    for own, totals, shared in parts:
        total += own
        covariance[:1] += shared
        _add_covariances(totals, latent, moments)
    return Smoothed(total, moments, mean, covariance, noise)
