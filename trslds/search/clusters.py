"""Leaves from local dynamics: cluster the steps by the linear system they follow, then fit a tree over those."""

from itertools import combinations
from math import comb

import numpy as np
from scipy.ndimage import uniform_filter1d

from trslds.arrays import Floats, Ints
from trslds.numerics.tiles import load_transitions
from trslds.sampler.dynamics import leaf_moments
from trslds.sampler.problem import Problem
from trslds.search.greedy import squared_error
from trslds.search.logistic import fit_logistic

_SAMPLE = 2000
_MOST_GROUPINGS = 40
# Groupings that misplace a share of steps this close to the best one count as equally good.
_TIE = 0.005


def _transitions(problem: Problem, x: Floats) -> Floats:
    """(row, step): x[t - 1], the known regressors and the change. Zero at a trial's first step."""
    rows = np.zeros((problem.regressors + problem.latent, problem.steps))
    loaded = np.empty((len(rows), problem.steps - 1))
    load_transitions(x, problem.known, np.zeros(problem.steps, np.int64), 1, problem.steps - 1, loaded)
    rows[:, 1:] = loaded
    rows[:, problem.firsts] = 0
    return rows


def _linear_fits(moments: Floats, width: int) -> tuple[Floats, Floats, Floats]:
    """Each cluster's weights, noise covariance and size. A few pooled steps keep small clusters tame."""
    counts, pooled = moments[..., width - 1, width - 1], moments.reshape(-1, *moments.shape[-2:]).sum(0)
    moments = moments + 5 * pooled / pooled[width - 1, width - 1] + 1e-6 * np.eye(len(pooled))
    weights = np.linalg.solve(moments[..., :width, :width], moments[..., :width, width:]).mT
    scatter = moments[..., width:, width:] - weights @ moments[..., :width, width:]
    return weights, scatter / (counts + 5)[..., None, None], counts


def _moments(problem: Problem, x: Floats, labels: Ints, count: int) -> Floats:
    z = labels.copy()
    z[problem.firsts] = count
    return leaf_moments(problem, x, z, count)


def _reassign(rows: Floats, moments: Floats, width: int, window: int) -> Ints:
    """Give each step to the cluster that best explains the window around it."""
    weights, noise, _ = _linear_fits(moments, width)
    misfits = np.empty((len(moments), rows.shape[1]))
    for cluster, root in enumerate(np.linalg.cholesky(noise)):
        errors = np.linalg.solve(root, np.hstack([-weights[cluster], np.eye(len(root))])) @ rows
        misfits[cluster] = np.einsum("ij,ij->j", errors, errors) + 2 * np.log(root.diagonal()).sum()
    return np.asarray(uniform_filter1d(misfits, window, axis=1).argmin(0))


def _merge_closest(moments: Floats, width: int) -> Floats:
    def cost(of: Floats) -> Floats:
        _, noise, counts = _linear_fits(of, width)
        return np.asarray(counts * np.linalg.slogdet(noise)[1])

    first, second = np.triu_indices(len(moments), 1)
    costs = cost(np.concatenate([moments, moments[first] + moments[second]]))
    pair = np.argmin(costs[len(moments) :] - costs[first] - costs[second])
    merged = moments.copy()
    merged[first[pair]] += moments[second[pair]]
    return np.delete(merged, second[pair], 0)


def cluster_dynamics(rng: np.random.Generator, problem: Problem, x: Floats, window: int) -> Ints:
    """Start from too many patches of the space and merge them, which escapes most poor optima."""
    rows, width, count = _transitions(problem, x), problem.regressors, problem.leaves + 8
    centres = x[:, rng.integers(problem.steps, size=count)].T
    for _ in range(4):
        labels = (np.sum(centres**2, 1)[:, None] - 2 * centres @ x).argmin(0)
        sizes = np.maximum(np.bincount(labels, minlength=count), 1)
        centres = np.array([np.bincount(labels, row, count) for row in x]).T / sizes[:, None]
    while count > problem.leaves:
        labels = _reassign(rows, _merge_closest(_moments(problem, x, labels, count), width), width, window)
        count -= 1
    for _ in range(4):
        labels = _reassign(rows, _moments(problem, x, labels, count), width, window)
    return np.asarray(labels)


def _groupings(rng: np.random.Generator, centres: Floats, taken: int) -> list[list[int]]:
    """Ways to pick `taken` of the clusters: all of them, or those that random directions suggest."""
    if comb(len(centres), taken) <= _MOST_GROUPINGS:
        every = [list(group) for group in combinations(range(len(centres)), taken)]
        # An even split and its mirror image are one split.
        return [group for group in every if group[0] == 0] if 2 * taken == len(centres) else every
    heights = rng.standard_normal((_MOST_GROUPINGS, centres.shape[1])) @ centres.T
    return [list(group) for group in np.unique(np.sort(heights.argsort(1)[:, :taken]), axis=0)]


def nest_clusters(rng: np.random.Generator, problem: Problem, x: Floats, labels: Ints) -> Ints:
    """The leaf for each cluster, such that each gate has a hyperplane that separates its two sides.

    Where several groupings do, take the one whose two coarse systems fit best. All chains then settle a tie alike.
    """
    rows, width = _transitions(problem, x), problem.regressors
    moments, order = _moments(problem, x, labels, problem.leaves), np.arange(problem.leaves)
    centres = moments[:, width - 1, : problem.latent] / np.maximum(moments[:, width - 1, width - 1 : width], 1)
    for turns in problem.tree.turns.T:
        clusters = order[turns != 0]
        steps = np.flatnonzero(np.isin(labels, clusters) & (rows[width - 1] > 0))
        steps = steps[:: 1 + len(steps) // _SAMPLE]
        groups = [clusters[group] for group in _groupings(rng, centres[clusters], int(np.sum(turns > 0)))]
        misplaced = np.array(
            [
                fit_logistic(rows[:width, steps], np.isin(labels[steps], group), np.full(width, 1e4))[1]
                for group in groups
            ]
        )
        sides = np.array([moments[group].sum(0) for group in groups])
        coarse = squared_error(sides, width) + squared_error(moments[clusters].sum(0) - sides, width)
        best = groups[int(np.argmin(np.where(misplaced <= misplaced.min() + _TIE, coarse, np.inf)))]
        order[turns > 0], order[turns < 0] = best, np.setdiff1d(clusters, best)
    return np.argsort(order)
