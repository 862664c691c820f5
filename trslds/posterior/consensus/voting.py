"""Consensus clustering by iterated voting (Dimitriadou, Weingessel and Hornik, 2002), in time linear in the chains."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.model.tree import Tree

# The votes begin from the medoid of so many chains.
_CANDIDATES = 12
_MOST_ROUNDS = 10
# A leaf that shares fewer of its steps than this with its partner is counted where most of them lie.
_LEAST_SHARED = 0.1


class Labellings(NamedTuple):
    """What some chains say of the same steps."""

    trees: tuple[Tree, ...]
    labels: NDArray[np.uint8]  # (chain, step): the most probable leaf, in the chain's own numbering
    chances: NDArray[np.uint8]  # (chain, step): its probability, in percent
    log_likelihoods: Floats  # (chain,), NaN where unknown

    def of(self, chains: Ints, steps: slice = slice(None)) -> "Labellings":
        trees = tuple(self.trees[at] for at in chains)
        return Labellings(trees, self.labels[chains, steps], self.chances[chains, steps], self.log_likelihoods[chains])

    @property
    def votes(self) -> Ints:
        """(chain,): twice its rank by likelihood. Weights by the likelihood itself would all fall to one chain, and
        equal ones leave it to chance which of two segmentations wins where the poorer is as easily found."""
        own = np.where(np.isnan(self.log_likelihoods).any(), 0, self.log_likelihoods)
        ordered = np.sort(own)
        return np.asarray(1 + ordered.searchsorted(own, "left") + ordered.searchsorted(own, "right"))


class Consensus(NamedTuple):
    central: int  # the place of the chain whose tree stands for all, and whose numbering the labels have
    labels: Ints  # (step,)


def contingency(first: NDArray[np.integer], second: NDArray[np.integer], count: int) -> Floats:
    """(count, count): the steps that have the row's label in `first` and the column's in `second`."""
    cells = np.bincount(first.astype(np.int64) * count + second, minlength=count**2)
    return cells.reshape(count, count).astype(np.float64)


def partners(table: Floats) -> Ints:
    """For each row of a contingency table, its column in the one-to-one matching that shares most steps."""
    return np.asarray(linear_sum_assignment(table, maximize=True)[1], np.int64)


def share_alike(table: Floats) -> float:
    return float(table[np.arange(len(table)), partners(table)].sum() / table.sum())


def destinations(table: Floats) -> Ints:
    """For each row, the column that its steps count towards. Free of the matching, small leaves would be swallowed."""
    partner = partners(table)
    shared = table[np.arange(len(table)), partner]
    return np.where(shared >= _LEAST_SHARED * table.sum(1), partner, table.argmax(1))


def consensus(chains: Labellings) -> Consensus:
    leaves, places = chains.trees[0].n_leaves, np.arange(chains.labels.shape[1])
    votes, alike = chains.votes, np.eye(min(len(chains.trees), _CANDIDATES))
    for pair in combinations(range(len(alike)), 2):
        table = contingency(chains.labels[pair[0]], chains.labels[pair[1]], leaves)
        alike[pair] = alike[pair[::-1]] = share_alike(table)
    labels = chains.labels[np.argmax(alike @ votes[: len(alike)])].astype(np.int64)
    for _ in range(_MOST_ROUNDS):
        interruption.check()
        tally = np.zeros(len(places) * leaves, np.int64)
        for own, chances, vote in zip(chains.labels, chains.chances, votes, strict=True):
            tally[places * leaves + destinations(contingency(own, labels, leaves))[own]] += vote * chances
        before, labels = labels, tally.reshape(-1, leaves).argmax(1)
        if (before == labels).all():
            break
    tables = [contingency(labels, own, leaves) for own in chains.labels]
    central = _most_central(chains.trees, tables)
    return Consensus(central, partners(tables[central])[labels])


def _most_central(trees: tuple[Tree, ...], tables: list[Floats]) -> int:
    """By the share of its labels that are the consensus's, plus the mean frequency of its clades among the chains."""
    clades = [
        {row.tobytes() for row in tree.membership[:, partners(table)] if 1 < row.sum() < tree.n_leaves}
        for tree, table in zip(trees, tables, strict=True)
    ]
    frequency = {clade: sum(clade in own for own in clades) / len(clades) for clade in set[bytes]().union(*clades)}
    nesting = [math.fsum(frequency[clade] for clade in own) / max(len(own), 1) for own in clades]
    return int(np.argmax(np.add([share_alike(table) for table in tables], nesting)))
