"""The likelihood of the leaves' dynamics and noise with x integrated out, given z and the auxiliary variables.

The forward pass gives its value. Its gradient is the mean, over x, of the gradient with x known (Fisher's identity),
for which a smoother gives the moments.
"""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Evidence
from trslds.model.state import State
from trslds.numerics.compiled import LANES
from trslds.numerics.potentials import (
    on_cache_line,
    work_space,
)
from trslds.sampler.abreast import Abreast, filter_abreast
from trslds.sampler.dynamics import leaf_counts, leaf_moments
from trslds.sampler.links import links_of
from trslds.sampler.moves.smoothers import smooth_abreast, smooth_backward
from trslds.sampler.passes import check_filter, filter_forward, spaces
from trslds.sampler.problem import Problem


class Smoothed(NamedTuple):
    log_mass: float  # of the potentials on x, up to a constant that no dynamics or Q changes
    moments: Floats  # as `leaf_moments`, averaged over x
    mean: Floats  # (latent, step)
    covariance: Floats  # laid out as the evidence's J, with totals over the steps of each row; where asked for


def smooth(problem: Problem, state: State, evidence: Evidence, by_row: bool = False) -> Smoothed:
    """`by_row` is for the emissions' own evidence."""
    links, mean = links_of(problem, state), np.empty_like(state.x)
    covariance = np.zeros(evidence.J.shape if by_row else (0, 0, 0))

    latent, width = problem.latent, problem.regressors

    def of_piece(piece: Ints) -> tuple[float, Floats, Floats]:
        totals = work_space(problem.leaves + 1, 2 * latent)
        shared = np.zeros_like(covariance[: problem.emission.shared_rows])
        terms, out = (problem.size, links, evidence), (mean, totals, covariance, shared)
        if problem.lane_pieces:
            check_filter(problem, filter_abreast(*terms, space := Abreast.of(links, evidence, piece, whole=True)))
            sums, leaves = on_cache_line(2 * latent, 2 * latent, LANES), np.zeros(LANES, np.int64)
            return smooth_abreast(*terms, space, sums, leaves, *out), totals, shared
        check_filter(problem, filter_forward(*terms, piece, *(room := spaces(problem, piece))))
        return smooth_backward(*terms, piece, *room, *out), totals, shared

    parts = problem.threads.map(of_piece, problem.lane_pieces or problem.trial_pieces)
    log_mass, totals, shared = map(sum, zip(*parts, strict=True))
    covariance[: problem.emission.shared_rows] = shared
    upper = np.asarray(totals)[:-1, : 2 * latent, : 2 * latent]
    # Takes (x[t - 1], x[t]) to what varies with them in [x[t - 1], inputs, 1, x[t] - x[t - 1]].
    to_moments = np.eye(width + latent, 2 * latent, latent - width)
    to_moments[:width], to_moments[width:, :latent] = 0, -np.eye(latent)
    to_moments[:latent, :latent] = np.eye(latent)
    blur = to_moments @ (upper + upper.mT - upper * np.eye(2 * latent)) @ to_moments.T
    moments = leaf_moments(problem, mean, state.z, tau=state.tau) + blur

    offsets = state.dynamics[problem.tree.leaf_nodes, :, latent:]
    squares = np.sum(offsets.mT @ np.linalg.solve(state.Q, offsets) * moments[:, latent:width, latent:width])
    volume = leaf_counts(problem, state.z) @ np.linalg.slogdet(state.Q)[1]
    return Smoothed(float(log_mass - (squares + volume) / 2), moments, mean, covariance)
