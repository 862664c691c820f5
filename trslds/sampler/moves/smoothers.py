"""The backward passes that turn the filter's factors into the path's mean, its covariances and its log mass."""

import math

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model.emissions.conditionals import Evidence
from trslds.numerics import lanes
from trslds.numerics.compiled import LANES, inlined, lean_kernel, unrolling
from trslds.numerics.lanes import in_lanes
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
from trslds.sampler import abreast
from trslds.sampler.abreast import Abreast
from trslds.sampler.links import FORWARD, Links, add_triangle, lags_of, tau_at, window_of
from trslds.sampler.passes import kept_columns, step_back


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
def _note_covariance(
    size: Size, evidence: Evidence, step: int, stop: int, covariance: Floats, by_row: Floats, shared: Floats
) -> None:
    """The steps in the evidence's first rows are spread over the threads, so their totals go to `shared`."""
    latent = len(size)
    for lag in range(min(lags_of(size, evidence) + 1, stop - step)):
        row, first = evidence.row[np.uint64(step + lag)], 0
        out = shared[np.uint64(row), lag] if row < len(shared) else by_row[np.uint64(row), lag]
        for i in range(latent):
            for j in range(i, latent):
                out[first + j - i] += (covariance[i, lag * latent + j] + covariance[j, lag * latent + i]) / 2
            first += latent - i


@lean_kernel
def smooth_backward(
    size: Size, links: Links, evidence: Evidence, offsets: Ints, space: Floats, work: Floats, mean: Floats,
    totals: Floats, by_row: Floats, shared: Floats,
) -> float:  # fmt: skip
    """Returns the log mass. `totals` gains each leaf's covariance of (x[t - 1], x[t]), as an upper triangle."""
    first, stop, latent, window = offsets[0], offsets[-1], len(size), window_of(size, evidence)
    variables, leaf, log_mass, volume = window + latent, len(links.turns) - 1, 0.0, 1.0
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
        for i in range(latent):
            log_mass += factor[i, variables] ** 2 * factor[i, i] / 2
            volume *= factor[i, i]
            if not 1e-200 < volume < 1e200:
                log_mass, volume = log_mass + math.log(volume) / 2, 1.0
        solve_mean(size, factor, variables, variables, x)
        extend_covariance(size, factor, variables, covariance)
        for i in range(latent):
            mean[i, np.uint64(step)] = x[i]
        add_triangle(size, totals[np.uint64(leaf)], 0, tau_at(links, step + 1), covariance, 2 * latent)
        if len(by_row):
            _note_covariance(size, evidence, step, stop, covariance, by_row, shared)
        leaf = links.z[np.uint64(step)]
    return log_mass + math.log(volume) / 2


@inlined
def _hand_in(size: Size, sums: Floats, lane: int, total: Floats) -> None:
    for i in range(2 * len(size)):
        for j in range(i, 2 * len(size)):
            total[i, np.uint64(j)] += sums[i, np.uint64(j), lane]
            sums[i, np.uint64(j), lane] = 0.0


@lean_kernel
def smooth_abreast(
    size: Size, links: Links, evidence: Evidence, space: Abreast, sums: Floats, leaves: Ints, mean: Floats,
    totals: Floats, by_row: Floats, shared: Floats,
) -> float:  # fmt: skip
    """As `smooth_backward`. A lane adds to its own `sums` for as long as it keeps to the leaf that `leaves` notes."""
    latent, window, log_mass, volume = len(size), window_of(size, evidence), 0.0, 1.0
    variables, memory = window + latent, window // latent
    factors, covariance, x = in_lanes(space.factors), in_lanes(space.matrix), in_lanes(space.spare)
    for i in range(variables):
        x[0, i] = 0.0
        for j in range(variables):
            covariance[i, j] = 0.0
    for turn in range(len(space.steps) - 1 - memory, -1, -1):
        abreast.step_back(x, latent, variables)
        for i in range(window - 1, -1, -1):
            lanes.copy(covariance, latent + i, latent, covariance, i, 0, window)
        lanes.solve(factors, turn + memory, latent, variables, x, False)
        lanes.extend_covariance(factors, turn + memory, latent, variables, covariance)
        for lane in range(LANES):
            step, following = space.steps[turn, lane], space.steps[turn + 1, lane]
            space.spare[1, 0, lane] = 0.0
            if not abreast.is_due(space, turn, lane):
                continue
            space.spare[1, 0, lane] = tau_at(links, following)
            if links.z[following] != leaves[lane]:
                _hand_in(size, sums, lane, totals[leaves[lane]])
                leaves[lane] = links.z[following]
            for i in range(latent):
                row = space.factors[turn + memory, lanes.row_start(i, variables) :]
                log_mass += row[variables, lane] ** 2 * row[i, lane] / 2
                volume *= row[i, lane]
                if not 1e-200 < volume < 1e200:
                    log_mass, volume = log_mass + math.log(volume) / 2, 1.0
                mean[i, np.uint64(step)] = space.spare[0, i, lane]
            if len(by_row):
                _note_covariance(size, evidence, step, space.cuts[lane + 1], space.matrix[:, :, lane], by_row, shared)
        for i in range(2 * latent):
            lanes.add(in_lanes(sums), i, i, x[1, 0], in_lanes(space.matrix[i:]), i, 2 * latent - i)
    for lane in range(LANES):
        _hand_in(size, sums, lane, totals[leaves[lane]])
    return log_mass + math.log(volume) / 2
