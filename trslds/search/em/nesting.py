"""Fitting a tree over groups of transitions, such that each gate can tell its two sides apart."""

from collections import deque
from typing import TypeAlias

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.search.em.transitions import Transitions
from trslds.search.logistic import fit_logistic

Nest: TypeAlias = "int | tuple[Nest, Nest]"

_MOST_GROUPINGS, _FINALISTS, _SAMPLE = 2048, 4, 600
# A share of misplaced transitions that is as good as none.
_TIE = 0.01
_TRIES = 8


def nest(
    rng: np.random.Generator, path: Transitions, labels: Ints, count: int, shape: Tree | None
) -> tuple[Tree, Ints]:
    """The tree, of any shape unless one is given, and each transition's leaf in it."""
    divider = _Divider(rng, path, labels, count)

    def below(groups: Ints, place: int) -> Nest:
        if len(groups) == 1:
            return int(groups[0])
        taken = divider.best(groups, None if shape is None else int(np.sum(shape.turns[:, place - count] > 0)))
        first, second = (0, 0) if shape is None else shape.branches[place - count]
        sides = below(groups[taken], first), below(groups[~taken], second)
        # One shape is written in one way, so that trees from different searches compare.
        return sides[::-1] if shape is None and _size(sides[0]) < _size(sides[1]) else sides

    whole = below(np.arange(count), count)
    return shape or _as_tree(whole), np.argsort(_groups(whole))[labels]


def nest_otherwise(
    rng: np.random.Generator, path: Transitions, tree: Tree, labels: Ints, shape: Tree | None
) -> tuple[Tree, Ints] | None:
    """The same leaves in another tree, if one comes up in a few tries."""

    def parts(tree: Tree, leaves: Ints) -> set[bytes]:
        return {under[leaves].tobytes() for under in tree.turns.T != 0}

    others = (nest(rng, path, labels, tree.n_leaves, shape) for _ in range(_TRIES))
    return next((other for other in others if parts(*other) != parts(tree, labels)), None)


def _groups(part: Nest) -> list[int]:
    return [part] if isinstance(part, int) else _groups(part[0]) + _groups(part[1])


def _size(part: Nest) -> list[int]:
    return [1] if isinstance(part, int) else [len(_groups(part)), *_size(part[0]), *_size(part[1])]


def _as_tree(whole: Nest) -> Tree:
    parents, pending = [-1], deque([(0, whole)])
    while pending:
        node, part = pending.popleft()
        for side in () if isinstance(part, int) else part:
            pending.append((len(parents), side))
            parents.append(node)
    return Tree(tuple(parents))


class _Divider:
    def __init__(self, rng: np.random.Generator, path: Transitions, labels: Ints, count: int) -> None:
        self._rng, self._path, self._labels = rng, path, labels
        self._moments = path.moments(np.eye(count)[labels])[:, : path.gate_width, : path.gate_width]
        self._moments += np.eye(path.gate_width)
        follows = np.bincount(labels[:-1] * count + labels[1:], ~path.starts[1:], count**2).reshape(count, count)
        self._follows = follows + follows.T

    def _groupings(self, sums: Floats, size: int | None) -> Bools:
        """(grouping, group): all that take `size` of them, or those that random directions suggest."""
        count = len(sums)
        if 2 ** (count - 1) <= _MOST_GROUPINGS:
            sides = np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count) & 1 > 0
            # A grouping and its mirror image are one, unless the gate's sides differ in size.
            sides = sides if size is None or 2 * size == count else np.vstack([sides, ~sides])
            return sides if size is None else sides[sides.sum(1) == size]
        heights = self._rng.standard_normal((_MOST_GROUPINGS, sums.shape[1])) @ (sums / sums[:, :1]).T
        ranks = (heights + 1e-6 * self._rng.random(heights.shape)).argsort(1).argsort(1)
        return np.asarray(ranks < (size or self._rng.integers(1, count, (_MOST_GROUPINGS, 1))))

    def _shaken(self, values: Floats) -> Floats:
        return values * np.exp(0.2 * self._rng.standard_normal(len(values)))

    def best(self, groups: Ints, size: int | None) -> Bools:
        """Which of the groups take the gate. Near ties fall by chance, so that repeated calls try other trees."""
        path, sums = self._path, self._moments[groups, 0]
        sides = self._groupings(sums, size)
        totals, whole = sides @ sums, sums[:, 0].sum()
        explained = np.vecdot(totals, np.linalg.solve(self._moments[groups].sum(0), totals.T).T)
        spread = totals[:, 0] * (1 - totals[:, 0] / whole)
        doubt = (totals[:, 0] - explained) / spread
        if path.markov:
            doubt *= (np.vecdot(sides @ self._follows[np.ix_(groups, groups)], ~sides) + 1) / spread
        order = np.argsort(self._shaken(doubt))[:_FINALISTS]
        if path.markov or len(order) == 1:
            return np.asarray(sides[order[0]])
        # A linear fit misjudges groups that a hyperplane separates but that lie far from their side's middle.
        chosen = self._rng.permutation(np.flatnonzero(np.isin(self._labels, groups)))[:_SAMPLE]
        regressors, vague = path.rows[chosen, : path.gate_width].T, np.full(path.gate_width, 1e4)
        wrong = [
            fit_logistic(regressors, np.isin(self._labels[chosen], groups[side]), vague)[1] for side in sides[order]
        ]
        return np.asarray(sides[order[np.argmin(self._shaken((np.array(wrong) + _TIE) / spread[order]))]])
