"""Cross-validated scores: balanced accuracy for labels, and R² for values.

Each is set up once and then called with one pairing of nodes and annotation after another.
"""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.posterior.estimates import standardised

FOLDS = 10


class StepDecoder:
    """Tells each step's entry from its node, by a table that is learnt from the other folds."""

    def __init__(self, numbers: Floats, labelled: bool, folds: Ints, n_nodes: int) -> None:
        self._n_nodes = n_nodes
        if labelled:
            labels = np.unique(numbers, return_inverse=True)[1]
            self._n_labels, self._values = int(labels.max()) + 1, None
            self._cells = (folds * self._n_labels + labels) * n_nodes
        else:
            self._n_labels, self._values = 1, standardised(numbers)
            self._cells = folds * n_nodes

    def score(self, nodes: Ints) -> float:
        cells, shape = self._cells + nodes, (FOLDS, self._n_labels, self._n_nodes)
        counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
        learnt = counts.sum(0) - counts
        if self._values is None:
            # A node stands for the label that spends most of its own time there, so rare labels count in full.
            guess = (learnt / learnt.sum(2, keepdims=True).clip(1)).argmax(1, keepdims=True)
            right = (counts * (guess == np.arange(self._n_labels)[:, None])).sum((0, 2))
            return float((right / counts.sum((0, 2))).mean())
        sums = np.bincount(cells, self._values, counts.size).reshape(shape)
        others = sums.sum(0) - sums
        overall = others.sum(2, keepdims=True) / learnt.sum(2, keepdims=True).clip(1)
        by_node = np.where(learnt > 0, others / learnt.clip(1), overall)
        miss, blind = (len(nodes) + (counts * guess**2 - 2 * sums * guess).sum() for guess in (by_node, overall))
        return float(1 - miss / blind)


class TrialDecoder:
    """Tells each trial's entry from its (trial, feature) features, by ridge regression on all other trials."""

    def __init__(self, numbers: Floats, labelled: bool, features: Floats) -> None:
        self.targets, self._labelled = design(numbers, labelled), labelled
        self._basis, sizes, _ = np.linalg.svd(features - features.mean(0), full_matrices=False)
        # A fixed penalty makes the fit linear in the targets, and so leaving each trial out costs nothing.
        penalty = max(float((sizes**2).mean()), 1e-6)
        self._shrunk = self._basis * sizes**2 / (sizes**2 + penalty)
        self._leverage = (self._shrunk * self._basis).sum(1, keepdims=True)

    def score(self, order: Ints) -> float:
        """With the entry of trial `order[i]` given to trial i."""
        targets = self.targets[order]
        centred, count = targets - targets.mean(0), len(targets)
        fitted = self._shrunk @ (self._basis.T @ centred)
        # (trial, target): how far from the other trials' mean the fit to those trials puts this one.
        departure = centred * count / (count - 1) - (centred - fitted) / (1 - self._leverage - 1 / count)
        if not self._labelled:
            actual = centred * count / (count - 1)
            return float(1 - ((actual - departure) ** 2).sum() / (actual**2).sum())
        labels = targets.argmax(1)
        right = np.round(departure / targets.mean(0), 9).argmax(1) == labels
        return float((np.bincount(labels, right) / np.bincount(labels)).mean())


def design(numbers: Floats, labelled: bool) -> Floats:
    """(entry, column): a column of ones and zeros for each label, or else the values."""
    return (numbers[:, None] == np.unique(numbers)).astype(np.float64) if labelled else standardised(numbers)[:, None]
