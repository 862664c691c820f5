"""The backward pass that turns the filter's factors into the path's mean and covariances."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman.filter import kept_columns, step_back
from trslds.inference.kalman.links import FORWARD, Links, add_triangle, lags_of, tau_at, window_of
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics.compiled import lean_kernel, unrolling
from trslds.numerics.potentials import (
    Size,
    add,
    clear,
    copy,
    extend_covariance,
    local,
    solve_mean,
    unpack,
    zero,
)


@unrolling
def _restore_ties(size: Size, links: Links, leaf: int, tau: float, factor: Floats) -> None:
    """The factor's columns for the next state, which the filter does not keep where there are no lags."""
    latent, J = len(size), links.J[FORWARD, np.uint64(leaf)]
    for i in range(latent):
        shift = factor[i, 2 * latent]
        zero(size, factor[i], latent, 2 * latent)
        factor[i, 2 * latent] = shift
        add(size, factor[i], latent, tau, J[i], latent, latent)
        for k in range(i):
            add(size, factor[i], latent, -factor[k, k] * factor[k, i], factor[k], latent, latent)


@lean_kernel
def smooth_backward(
    size: Size, links: Links, evidence: Evidence, offsets: Ints, space: Floats, work: Floats, mean: Floats,
    totals: Floats, by_row: Floats, shared: Floats,
) -> None:  # fmt: skip
    """`totals` gains each leaf's covariance of (x[t - 1], x[t]), as an upper triangle."""
    first, stop, latent, window = offsets[0], offsets[-1], len(size), window_of(size, evidence)
    variables, leaf = window + latent, len(links.turns) - 1
    factor, x, covariance = local(size, work[0]), local(size, work[1, 0]), local(size, work[2])
    clear(size, covariance, variables)
    for i in range(variables):
        x[i] = 0.0
    for step in range(stop - 1, first - 1, -1):
        step_back(size, x, variables)
        for i in range(window - 1, -1, -1):
            copy(size, covariance[latent + i], latent, covariance[i], 0, window)
        unpack(size, space[np.uint64(step - first)], latent, kept_columns(size, evidence), variables, factor)
        if not lags_of(size, evidence):
            _restore_ties(size, links, leaf, tau_at(links, step + 1), factor)
        solve_mean(size, factor, variables, variables, x)
        extend_covariance(size, factor, variables, covariance)
        for i in range(latent):
            mean[i, np.uint64(step)] = x[i]
        add_triangle(size, totals[np.uint64(leaf)], 0, tau_at(links, step + 1), covariance, 2 * latent)
        if len(by_row):
            # The steps in the evidence's first row are spread over the threads, so their total goes to `shared`.
            row, at = np.uint64(evidence.row[np.uint64(step)]), 0
            out = by_row[row] if row else shared
            for i in range(latent):
                for j in range(i, latent):
                    out[at + j - i] += covariance[i, j]
                at += latent - i
        leaf = links.z[np.uint64(step)]
