"""The backward passes that turn the filter's factors into the path's mean and covariances."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.kalman import batched
from trslds.inference.kalman.batched import Batch
from trslds.inference.kalman.filter import kept_columns, step_back
from trslds.inference.kalman.links import FORWARD, Links, add_triangle, lags_of, tau_at, window_of
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics import lanes
from trslds.numerics.compiled import LANES, inlined, lean_kernel, unrolling
from trslds.numerics.lanes import Matrix, in_lanes
from trslds.numerics.potentials import (
    Size,
    add,
    clear,
    copy,
    extend_covariance,
    local,
    solve_mean,
    unpack,
    unrolled,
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


@inlined
def _note_covariance(size: Size, row: int, covariance: Floats, by_row: Floats, shared: Floats) -> None:
    """The steps in the evidence's first row are spread over the threads, so their total goes to `shared`."""
    out, first = by_row[np.uint64(row)] if row else shared, 0
    for i in range(len(size)):
        for j in range(i, len(size)):
            out[first + j - i] += covariance[i, j]
        first += len(size) - i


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
            _note_covariance(size, evidence.row[np.uint64(step)], covariance, by_row, shared)
        leaf = links.z[np.uint64(step)]


@unrolling
def _shift_covariance(size: Size, covariance: Matrix, window: int) -> None:
    for i in range(window - 1, -1, -1):
        lanes.copy(size, covariance, len(size) + i, len(size), covariance, i, 0, window)


@unrolling
def _spill(size: Size, covariance: Matrix, out: Matrix) -> None:
    """The earliest state's own block, from the registers."""
    for i in range(len(size)):
        lanes.copy(size, out, i, 0, covariance, i, 0, len(size))


@lean_kernel
def smooth_batched(
    size: Size, links: Links, evidence: Evidence, space: Batch, mean: Floats, totals: Floats, by_row: Floats,
    shared: Floats,
) -> None:  # fmt: skip
    """As `smooth_backward`."""
    latent, window, factors = len(size), window_of(size, evidence), in_lanes(space.factors)
    variables, memory = window + latent, window // latent
    covariance, x = lanes.local(size, space.matrix), lanes.local(size, space.spare)
    lanes.blank(size, x, 0, variables)
    lanes.reset(size, covariance, variables, 0)
    for turn in range(len(space.steps) - 1 - memory, -1, -1):
        following, due = lanes.places_of(space.steps[turn + 1]), batched.due_at(space, turn)
        counted = lanes.joined(1.0 * due[0], 1.0 * due[1], 1.0 * due[2], 1.0 * due[3])
        batched.step_back(size, x, variables)
        _shift_covariance(size, covariance, window)
        lanes.solve(size, factors, turn + memory, variables, x, False)
        lanes.extend_covariance(size, factors, turn + memory, variables, covariance)
        batched.hand_out(size, x, lanes.places_of(space.steps[turn]), due, mean)
        weight = counted * batched.taus_at(links, following)
        lanes.collect(size, covariance, 2 * latent, weight, totals, lanes.look_up(links.z, following))
        if len(by_row):
            if unrolled(size):
                _spill(size, covariance, in_lanes(space.matrix))
            for lane in range(LANES):
                if space.cuts[lane] + turn < space.cuts[lane + 1]:
                    row = evidence.row[space.steps[turn, lane]]
                    _note_covariance(size, row, space.matrix[:, :, lane], by_row, shared)
