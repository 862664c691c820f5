"""The likelihood of the leaves' dynamics and noise with x integrated out, given z and the auxiliary variables.

The forward pass gives its value. Its gradient is the mean, over x, of the gradient with x known (Fisher's identity),
for which a smoother gives the moments.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.batched import Batch, filter_batched
from trslds.inference.kalman.batches import Assignment
from trslds.inference.kalman.filter import check_filter, filter_forward, spaces
from trslds.inference.kalman.links import links_of
from trslds.inference.kalman.smoother import smooth_backward, smooth_batched
from trslds.inference.problem import Problem
from trslds.inference.residuals import WhiteNoise, leaf_counts, leaf_moments, white_noise
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import kernel
from trslds.numerics.potentials import work_space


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


def smooth(problem: Problem, state: State, evidence: Evidence, by_row: bool = False) -> Smoothed:
    """`by_row` is for the emissions' own evidence, and only where that has no lags."""
    latent, width, noise, mean = problem.latent, problem.regressors, white_noise(problem, state), np.empty_like(state.x)
    terms = problem.size, links_of(problem, state, noise), evidence
    covariance = np.zeros((len(evidence.J) * by_row, evidence.J.shape[2]))

    def of_piece(piece: Assignment | Ints) -> tuple[float, Floats, Floats]:
        totals, shared = work_space(problem.leaves + 1, 2 * latent), np.zeros(covariance.shape[1])
        if isinstance(piece, Assignment):
            check_filter(problem, filter_batched(*terms, space := Batch.of(*terms, piece, whole=True)))
            return smooth_batched(*terms, space, mean, totals, covariance, shared), totals, shared
        check_filter(problem, filter_forward(*terms, piece, *(room := spaces(problem, piece))))
        return smooth_backward(*terms, piece, *room, mean, totals, covariance, shared), totals, shared

    parts = problem.threads.map(of_piece, [*(problem.batches or problem.trial_pieces)])
    moments = leaf_moments(problem, mean, state.z, tau=state.tau)
    offsets = noise.maps[..., latent:width]
    squares = np.vdot(offsets @ moments[:, latent:width, latent:width], offsets)
    log_normaliser = -float(squares + leaf_counts(problem, state.z) @ noise.log_determinants) / 2
    for own, totals, shared in parts:
        log_normaliser += own
        covariance[:1] += shared
        _add_covariances(totals, latent, moments)
    return Smoothed(log_normaliser, moments, mean, covariance, noise)
