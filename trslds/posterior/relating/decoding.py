"""Cross-validated scores: balanced accuracy for labels, and R² for values.

Each is set up once and then called with one pairing of nodes and annotation after another.
"""

from itertools import pairwise

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.posterior.estimates import standardised

FOLDS = 10
_RIDGE = 1e-6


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


class LinearDecoder:
    """Tells each step's entry from its state: by least squares, or for labels by linear discriminant analysis."""

    def __init__(self, numbers: Floats, labelled: bool, folds: Ints) -> None:
        self._order, self._labelled = np.argsort(folds, kind="stable"), labelled
        self._folds = [slice(*ends) for ends in pairwise(np.searchsorted(folds[self._order], np.arange(FOLDS + 1)))]
        self._targets = design(numbers, labelled)[self._order]
        self._labels = self._targets.argmax(1)
        # (fold, target): the sums over all other folds.
        self._totals = _of_others(np.array([self._targets[fold].sum(0) for fold in self._folds]))

    def score(self, states: Floats) -> float:
        """Of standardised (step, latent) states."""
        x, y = np.column_stack([states[self._order], np.ones(len(states))]), self._targets
        squares, products = (_of_others(np.array([x[fold].T @ each[fold] for fold in self._folds])) for each in (x, y))
        ridge = _RIDGE * np.eye(x.shape[1])
        if not self._labelled:
            weights, blind = np.linalg.solve(squares + ridge, products), self._totals / squares[:, -1, -1:].clip(1)
            misses = [
                [np.sum((y[fold] - guess) ** 2) for guess in (x[fold] @ weights[at], blind[at])]
                for at, fold in enumerate(self._folds)
            ]
            return float(1 - np.divide(*np.sum(misses, 0)))
        means = products / self._totals[:, None].clip(1)
        weights = np.linalg.solve((squares - means @ products.mT + ridge)[:, :-1, :-1], means[:, :-1])
        # All labels are taken to be as likely, so rare ones count in full. One that was never seen is never guessed.
        offsets = np.where(self._totals > 0, -np.sum(weights * means[:, :-1], 1) / 2, -np.inf)
        guesses = [(x[fold, :-1] @ weights[at] + offsets[at]).argmax(1) for at, fold in enumerate(self._folds)]
        return _balanced_accuracy(self._labels, np.concatenate(guesses))


def _of_others(by_fold: Floats) -> Floats:
    return np.asarray(by_fold.sum(0) - by_fold)


def _balanced_accuracy(labels: Ints, guesses: Ints) -> float:
    return float((np.bincount(labels, guesses == labels) / np.bincount(labels)).mean())


class TrialDecoder:
    """Tells each trial's entry from its (trial, feature) features, by ridge regression on all other trials."""

    def __init__(self, numbers: Floats, labelled: bool, features: Floats, shrinkage: float = 1.0) -> None:
        """`shrinkage` is the penalty, as a share of the features' mean sum of squares."""
        self.targets, self._labelled = design(numbers, labelled), labelled
        self._basis, sizes, _ = np.linalg.svd(features - features.mean(0), full_matrices=False)
        # A fixed penalty makes the fit linear in the targets, and so leaving each trial out costs nothing.
        penalty = max(shrinkage * float((sizes**2).mean()), _RIDGE)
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
        return _balanced_accuracy(targets.argmax(1), np.round(departure / targets.mean(0), 9).argmax(1))


def design(numbers: Floats, labelled: bool) -> Floats:
    """(entry, column): a column of ones and zeros for each label, or else the values."""
    return (numbers[:, None] == np.unique(numbers)).astype(np.float64) if labelled else standardised(numbers)[:, None]
