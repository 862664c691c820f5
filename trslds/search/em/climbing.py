"""Stochastic hill climbing over trees: one random change after another, each refitted by EM and kept if it gains."""

from collections.abc import Callable, Sequence

import numpy as np

from trslds.arrays import Ints
from trslds.model.tree import Tree
from trslds.search.em.fitting import EmFit, fit_by_em
from trslds.search.em.greedy import greedy_leaves
from trslds.search.em.groups import clustered, merged, split
from trslds.search.em.nesting import nest
from trslds.search.em.transitions import Transitions

_WINDOWS = (3, 9)  # steps over which the first clusterings pool
# A climb makes at most this many times as many tries as may fail in a row.
_PERSISTENCE = 4
# In nats. A smaller gain is kept, but is no reason to go on.
_PROGRESS = 5.0


class Climber:
    """Over trees with so many leaves, which have any shape unless one is given."""

    def __init__(
        self, rng: np.random.Generator, path: Transitions, leaves: int, shape: Tree | None, tick: Callable[[int], None]
    ) -> None:
        self._rng, self._path, self._leaves, self._shape, self._tick = rng, path, leaves, shape, tick

    def of_groups(self, labels: Ints, rival: EmFit | None = None) -> EmFit:
        return fit_by_em(self._path, *nest(self._rng, self._path, labels, self._leaves, self._shape), rival)

    def starts(self) -> list[EmFit]:
        rng, path, tree = self._rng, self._path, self._shape or Tree.balanced(self._leaves)
        found = [self.of_groups(clustered(rng, path, self._leaves, window)) for window in _WINDOWS]
        return [*found, fit_by_em(path, tree, greedy_leaves(rng, path, tree, 1))]

    def resized(self, labels: Ints, count: int) -> EmFit:
        """From `count` groups, by splitting or merging."""
        for present in range(count, self._leaves):
            labels = split(self._rng, self._path, labels, present)
        for present in range(count, self._leaves, -1):
            labels = merged(self._rng, self._path, labels, present)
        return self.of_groups(labels)

    def climb(self, starts: Sequence[EmFit], patience: int) -> EmFit:
        """From the best start, until `patience` tries in a row bring nothing. The other starts lend their leaves."""
        best, idle = max(starts, key=lambda fitted: fitted.score), 0
        donors = [fitted.labels for fitted in starts if fitted is not best]
        for _ in range(_PERSISTENCE * patience):
            self._tick(0)
            tried = self._changed(best, donors)
            idle = 0 if tried.score > best.score + _PROGRESS else idle + 1
            best = tried if tried.score > best.score else best
            if idle >= patience:
                break
        return best

    def _changed(self, fitted: EmFit, donors: Sequence[Ints]) -> EmFit:
        rng, path, leaves, labels = self._rng, self._path, self._leaves, fitted.labels
        change = rng.choice(["go on", "renest", "regrow", "borrow", "move a leaf"], p=[0.1, 0.1, 0.1, 0.2, 0.5])
        if change == "go on":
            return fit_by_em(path, fitted.tree, labels, fitted)
        if change == "regrow":
            labels = self._regrown(fitted)
        elif change == "borrow" and donors:
            lent = donors[int(rng.integers(len(donors)))]
            labels = merged(rng, path, np.where(lent == rng.choice(lent), leaves, labels), leaves + 1)
        elif change != "renest":
            labels = split(rng, path, merged(rng, path, labels, leaves), leaves - 1)
        return self.of_groups(labels, fitted)

    def _regrown(self, fitted: EmFit) -> Ints:
        """With all that lies behind one gate divided anew."""
        behind = np.flatnonzero(fitted.tree.turns[:, self._rng.integers(fitted.tree.n_gates)])
        labels, within = fitted.labels.copy(), np.flatnonzero(np.isin(fitted.labels, behind))
        if len(within) and self._rng.random() < 0.5:
            labels[within] = behind[
                clustered(self._rng, self._path.part(within), len(behind), self._rng.choice(_WINDOWS))
            ]
        else:
            labels[within] = behind[greedy_leaves(self._rng, self._path, Tree.balanced(len(behind)), 1, within)]
        return labels
