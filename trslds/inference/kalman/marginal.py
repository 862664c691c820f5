"""The likelihood of the leaves' dynamics and noise with x integrated out, given z and the auxiliary variables.

The forward pass gives its value. Its gradient is the mean, over x, of the gradient with x known (Fisher's identity),
for which a smoother gives the moments.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.batched import Batch, filter_batched
from trslds.inference.kalman.batches import Assignment
from trslds.inference.kalman.filter import check_filter, filter_forward, spaces
from trslds.inference.kalman.links import Links, links_of
from trslds.inference.kalman.smoother import smooth_backward, smooth_batched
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
def _of_factors(factors: Floats, latent: int, columns: int) -> float:
    """The log of what eliminating each state left behind, but for its powers of 2π, from (step, packed) factors."""
    total, at = 0.0, 0
    for row in range(latent):
        variances, shifts = factors[:, at], factors[:, at + columns - row]
        for step in range(len(factors)):
            total += shifts[step] ** 2 * variances[step] + math.log(variances[step])
        at += columns - row + 1
    return total / 2


def _filtered(problem: Problem, terms: Terms, piece: Assignment | Ints, whole: bool) -> tuple[float, Any]:
    """The piece's part of the log normaliser, and the work space that holds its factors."""
    latent, lags = problem.latent, problem.emission.lags
    if not isinstance(piece, Assignment):
        check_filter(problem, filter_forward(*terms, piece, *(room := spaces(problem, piece))))
        return _of_factors(room[0], latent, latent * (lags + 1)), room
    check_filter(problem, filter_batched(*terms, space := Batch.of(*terms, piece, whole)))
    runs = (space.factors[max(lags, 1) :][:length, :, lane] for lane, length in enumerate(np.diff(piece.cuts)))
    return sum(_of_factors(run, latent, space.columns) for run in runs), space


def _of_links(problem: Problem, state: State, noise: WhiteNoise, moments: Floats) -> float:
    """The links' part of the log normaliser. It reads only the `moments` of what is known."""
    known = slice(problem.latent, problem.regressors)
    squares = np.vdot(noise.maps[..., known] @ moments[:, known, known], noise.maps[..., known])
    return -float(squares + leaf_counts(problem, state.z) @ noise.log_determinants) / 2


def log_normaliser(problem: Problem, state: State, evidence: Evidence) -> float:
    """As in `Smoothed`, by the forward pass alone."""
    terms = problem.size, links_of(problem, state, noise := white_noise(problem, state)), evidence
    pieces: list[Assignment | Ints] = [*(problem.batches or problem.trial_pieces)]
    of_pieces = problem.threads.map(lambda piece: _filtered(problem, terms, piece, False)[0], pieces)
    return sum(of_pieces) + _of_links(problem, state, noise, leaf_moments(problem, state.x, state.z, tau=state.tau))


def smooth(problem: Problem, state: State, evidence: Evidence, by_row: bool = False) -> Smoothed:
    """`by_row` is for the emissions' own evidence, and only where that has no lags."""
    latent, noise, mean = problem.latent, white_noise(problem, state), np.empty_like(state.x)
    terms = problem.size, links_of(problem, state, noise), evidence
    covariance = np.zeros((len(evidence.J) * by_row, evidence.J.shape[2]))

    def of_piece(piece: Assignment | Ints) -> tuple[float, Floats, Floats]:
        totals, shared = work_space(problem.leaves + 1, 2 * latent), np.zeros(covariance.shape[1])
        own, space = _filtered(problem, terms, piece, True)
        if isinstance(piece, Assignment):
            smooth_batched(*terms, space, mean, totals, covariance, shared)
        else:
            smooth_backward(*terms, piece, space[0], space[1], mean, totals, covariance, shared)
        return own, totals, shared

    parts = problem.threads.map(of_piece, [*(problem.batches or problem.trial_pieces)])
    moments = leaf_moments(problem, mean, state.z, tau=state.tau)
    total = _of_links(problem, state, noise, moments)
    for own, totals, shared in parts:
        total += own
        covariance[:1] += shared
        _add_covariances(totals, latent, moments)
    return Smoothed(total, moments, mean, covariance, noise)
