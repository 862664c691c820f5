"""The likelihood of the leaves' dynamics and noise with x integrated out, given z and the Pólya-gamma variables.

The forward pass gives its value. Its gradient is the mean, over x, of the gradient with x known (Fisher's identity),
for which a smoother gives the moments.
"""

import math
from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.compiled import Size, kernel, local_matrix, local_vector
from trslds.sampler.dynamics import leaf_moments
from trslds.sampler.emissions.base import Evidence
from trslds.sampler.problem import Problem
from trslds.sampler.state import State
from trslds.sampler.states import check_filter, filter_forward, links_of, restore, solve_lower, solve_upper


class Smoothed(NamedTuple):
    log_mass: float  # of the potentials on x, up to a constant that no dynamics or Q changes
    moments: Floats  # as `leaf_moments`, averaged over x
    mean: Floats  # (latent, step)
    covariance: Floats  # (row, pair): totals over the steps of each row of the evidence, where asked for


@kernel
def _smooth(
    size: Size, couplings: Floats, z: Ints, offsets: Ints, space: Floats, row: Ints, mean: Floats, by_row: Floats
) -> tuple[float, Floats]:
    """Returns the log mass, and totals by leaf of Var x[t - 1], Cov(x[t - 1], x[t]) and Var x[t].

    Steps in row 0 of the evidence are shared among threads, so their total is returned as a further leaf's.
    """
    totals, log_mass, volume = np.zeros((len(couplings) + 1, 3, len(size), len(size))), 0.0, 1.0
    factor, solved, column, later = local_matrix(size), local_vector(size), local_vector(size), local_vector(size)
    inverse, gain, cross, variance = local_matrix(size), local_matrix(size), local_matrix(size), local_matrix(size)
    leaf = np.uint64(len(couplings) - 1)
    for i in range(len(size)):
        later[i] = 0.0
        for j in range(len(size)):
            variance[i, j] = 0.0
    for step in range(offsets[-1] - 1, offsets[0] - 1, -1):
        at = np.uint64(step)
        restore(size, space, step, factor, solved)
        for j in range(len(size)):
            log_mass += 0.5 * solved[j] * solved[j] * factor[j, j]
            solved[j] *= factor[j, j]
            volume *= factor[j, j]
            if not 1e-200 < volume < 1e200:
                log_mass, volume = log_mass + 0.5 * math.log(volume), 1.0
            for i in range(len(size)):
                column[i] = i == j
            solve_lower(size, factor, column)
            for i in range(len(size)):
                column[i] *= factor[i, i]
            solve_upper(size, factor, column)
            for i in range(len(size)):
                inverse[i, j] = column[i]
        solve_upper(size, factor, solved)
        for i in range(len(size)):
            for j in range(len(size)):
                gain[i, j] = 0.0
                for k in range(len(size)):
                    gain[i, j] += inverse[i, k] * couplings[leaf, k, j]
                solved[i] += gain[i, j] * later[j]
            for j in range(len(size)):
                cross[i, j] = 0.0
                for k in range(len(size)):
                    cross[i, j] += gain[i, k] * variance[k, j]
                totals[leaf, 1, i, j] += cross[i, j]
                totals[leaf, 2, i, j] += variance[i, j]
        own_row = np.uint64(row[at]) if len(by_row) else np.uint64(0)
        for i in range(len(size)):
            mean[i, at] = later[i] = solved[i]
            for j in range(i + 1):
                entry = inverse[i, j]
                for k in range(len(size)):
                    entry += cross[i, k] * gain[j, k]
                variance[i, j] = variance[j, i] = entry
                totals[leaf, 0, i, j] += entry
                if own_row:
                    by_row[own_row, i * (i + 1) // 2 + j] = entry
                else:
                    totals[-1, 0, i, j] += entry
        leaf = np.uint64(z[at])
    return log_mass + 0.5 * math.log(volume), totals


def smooth(problem: Problem, state: State, evidence: Evidence, omega: Floats, by_row: bool = False) -> Smoothed:
    """`by_row` is for evidence whose rows, other than the first, serve one step each."""
    links, space, mean = links_of(problem, state), problem.filter_space, np.empty_like(state.x)
    covariance = np.empty(evidence.precision.shape if by_row else (0, 0))

    def of_trials(offsets: Ints) -> tuple[float, Floats]:
        check_filter(problem, filter_forward(problem.size, links, evidence, omega, state.z, offsets, space))
        return _smooth(problem.size, links.coupling, state.z, offsets, space, evidence.row, mean, covariance)

    log_masses, pieces = zip(*problem.threads.map(of_trials, problem.trial_pieces), strict=True)
    totals, latent, known = np.asarray(sum(pieces)), problem.latent, problem.regressors
    if by_row:
        covariance[0] = totals[-1, 0][problem.emission.latent_pairs]
    before, cross, after = totals[: problem.leaves].swapaxes(0, 1)
    before = before + before.mT - before * np.eye(latent)
    moments = leaf_moments(problem, mean, state.z)
    moments[:, :latent, :latent] += before
    moments[:, :latent, known:] += cross - before
    moments[:, known:, :latent] += cross.mT - before
    moments[:, known:, known:] += after - cross - cross.mT + before

    offsets = state.dynamics[problem.tree.leaf_nodes, :, latent:]
    squares = np.sum(offsets.mT @ links.ahead[:-1] * moments[:, latent:known, latent:known])
    volume = moments[:, known - 1, known - 1] @ np.linalg.slogdet(state.noise)[1]
    return Smoothed(sum(log_masses) - float(squares + volume) / 2, moments, mean, covariance)
