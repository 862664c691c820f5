"""Improving a sketch by trying one change after another, and keeping those that raise its score."""

from collections.abc import Callable, Sequence

import numpy as np

from trslds.arrays import Ints
from trslds.model.tree import Tree
from trslds.search.sketching.greedy import greedy_leaves
from trslds.search.sketching.groups import clustered, merged, split
from trslds.search.sketching.nesting import nest
from trslds.search.sketching.sketch import Sketch, fit_sketch
from trslds.search.sketching.transitions import Transitions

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

    def of_groups(self, labels: Ints, rival: Sketch | None = None) -> Sketch:
        return fit_sketch(self._path, *nest(self._rng, self._path, labels, self._leaves, self._shape), rival)

    def starts(self) -> list[Sketch]:
        rng, path, tree = self._rng, self._path, self._shape or Tree.balanced(self._leaves)
        found = [self.of_groups(clustered(rng, path, self._leaves, window)) for window in _WINDOWS]
        return [*found, fit_sketch(path, tree, greedy_leaves(rng, path, tree, 1))]

    def resized(self, labels: Ints, count: int) -> Sketch:
        """From `count` groups, by splitting or merging."""
        for present in range(count, self._leaves):
            labels = split(self._rng, self._path, labels, present)
        for present in range(count, self._leaves, -1):
            labels = merged(self._rng, self._path, labels, present)
        return self.of_groups(labels)

    def climb(self, starts: Sequence[Sketch], patience: int) -> Sketch:
        """From the best start, until `patience` tries in a row bring nothing. The other starts lend their leaves."""
        best, idle = max(starts, key=lambda sketch: sketch.score), 0
        donors = [sketch.labels for sketch in starts if sketch is not best]
        for _ in range(_PERSISTENCE * patience):
            self._tick(0)
            tried = self._changed(best, donors)
            idle = 0 if tried.score > best.score + _PROGRESS else idle + 1
            best = tried if tried.score > best.score else best
            if idle >= patience:
                break
        return best

    def _changed(self, sketch: Sketch, donors: Sequence[Ints]) -> Sketch:
        rng, path, leaves, labels = self._rng, self._path, self._leaves, sketch.labels
        change = rng.choice(["go on", "renest", "regrow", "borrow", "move a leaf"], p=[0.1, 0.1, 0.1, 0.2, 0.5])
        if change == "go on":
            return fit_sketch(path, sketch.tree, labels, sketch)
        if change == "regrow":
            labels = self._regrown(sketch)
        elif change == "borrow" and donors:
            lent = donors[int(rng.integers(len(donors)))]
            labels = merged(rng, path, np.where(lent == rng.choice(lent), leaves, labels), leaves + 1)
        elif change != "renest":
            labels = split(rng, path, merged(rng, path, labels, leaves), leaves - 1)
        return self.of_groups(labels, sketch)

    def _regrown(self, sketch: Sketch) -> Ints:
        """With all that lies behind one gate divided anew."""
        behind = np.flatnonzero(sketch.tree.turns[:, self._rng.integers(sketch.tree.n_gates)])
        labels, within = sketch.labels.copy(), np.flatnonzero(np.isin(sketch.labels, behind))
        if len(within) and self._rng.random() < 0.5:
            labels[within] = behind[
                clustered(self._rng, self._path.part(within), len(behind), self._rng.choice(_WINDOWS))
            ]
        else:
            labels[within] = behind[greedy_leaves(self._rng, self._path, Tree.balanced(len(behind)), 1, within)]
        return labels
