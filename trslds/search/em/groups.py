"""Grouping transitions by the linear system that they follow, with no regard for a tree."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.search.em.greedy import greedy_leaves
from trslds.search.em.transitions import Systems, Transitions

_SPARE_PATCHES = 8
_REGROUPINGS = 3


def _moments(path: Transitions, labels: Ints, count: int) -> Floats:
    return path.moments(np.eye(count)[labels])


def _regroup(path: Transitions, moments: Floats, window: int) -> Ints:
    """Give each transition to the group that best explains the window around it."""
    return np.asarray(uniform_filter1d(Systems(path, moments).fits()[0], window, axis=0).argmax(1))


def _pairs_by_likeness(path: Transitions, moments: Floats) -> Ints:
    """(pair, 2) groups, beginning with those whose union loses the least evidence."""
    first, second = np.triu_indices(len(moments), 1)
    evidence = Systems(path, np.concatenate([moments, moments[first] + moments[second]])).evidence
    order = np.argsort(evidence[first] + evidence[second] - evidence[len(moments) :])
    return np.column_stack([first[order], second[order]])


def merged(rng: np.random.Generator, path: Transitions, labels: Ints, count: int) -> Ints:
    """With two like groups as one, and the last number free."""
    pairs = _pairs_by_likeness(path, _moments(path, labels, count))
    kept, gone = pairs[min(rng.geometric(1 / np.sqrt(count)), len(pairs)) - 1]
    return np.asarray(np.where(labels == gone, kept, labels - (labels > gone)))


def clustered(rng: np.random.Generator, path: Transitions, count: int, window: int) -> Ints:
    """Start from too many patches of the space and merge them, which escapes most poor optima."""
    patches = count + _SPARE_PATCHES
    centres = path.x[rng.integers(len(path.x), size=patches)]
    for _ in range(_REGROUPINGS):
        labels = (np.sum(centres**2, 1) - 2 * path.x @ centres.T).argmin(1)
        members = np.eye(patches)[labels]
        centres = members.T @ path.x / np.maximum(members.sum(0), 1)[:, None]
    for left in range(patches, count, -1):
        kept, gone = _pairs_by_likeness(path, moments := _moments(path, labels, left))[0]
        moments[kept] += moments[gone]
        labels = _regroup(path, np.delete(moments, gone, 0), window)
    for _ in range(_REGROUPINGS):
        labels = _regroup(path, _moments(path, labels, count), window)
    return np.asarray(labels)


def split(rng: np.random.Generator, path: Transitions, labels: Ints, count: int) -> Ints:
    """With part of one group as the new group `count`. Large groups are picked more often."""
    sizes = np.sqrt(np.bincount(labels, minlength=count))
    within = np.flatnonzero(labels == rng.choice(count, p=sizes / sizes.sum()))
    if rng.random() < 1 / 3:
        leaving = greedy_leaves(rng, path, Tree.balanced(2), int(rng.choice([1, 4])), within) > 0
    else:
        part, window = path.part(within), int(rng.choice([3, 9, 21] if path.markov else [1, 3, 9]))
        leaving = _first_cut(rng, part)
        for _ in range(_REGROUPINGS):
            leaving = _regroup(part, _moments(part, leaving.astype(np.int64), 2), window) > 0
    return np.where(np.isin(np.arange(len(labels)), within[leaving]), count, labels)


def _first_cut(rng: np.random.Generator, part: Transitions) -> Bools:
    """By place in the space, by the size of the noise, or by time, as Hughes, Fox and Sudderth (2012) do."""
    kind, places = rng.integers(3), np.arange(len(part.rows))
    if kind == 0:
        heights = part.x @ rng.standard_normal(part.latent)
    elif kind == 1:
        heights = uniform_filter1d(Systems(part, part.moments(np.ones((len(places), 1)))).fits()[0][:, 0], 9)
    else:
        heights = np.abs(places - rng.integers(len(places))).astype(np.float64)
    return np.asarray(heights < np.quantile(heights, rng.uniform(0.1, 0.6)))
