"""Which chains found the same tree, and under what names."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.tree import Tree
from trslds.posterior.alignment.relabelling import Relabelling, best_order, best_symmetry, partial, reordering

# Two chains share a mode if, for each leaf, they dispute at most this share of its steps plus this share of all.
OF_LEAF, OF_ALL = 0.1, 0.003
# A leaf with less than this share of the steps (or a tenth of an even share) cannot tell two modes apart.
NEAR_EMPTY = 0.02
# Labels are taken to be renewed once in this many draws, when allowing for Monte Carlo error.
_MEMORY = 20


class Labelling(NamedTuple):
    """A chain's leaf probabilities (step, leaf), and the number of draws behind them."""

    probability: Floats
    draws: int

    def variance(self) -> Floats:
        """(leaf,): of each probability's Monte Carlo error, averaged over the steps."""
        return np.asarray((self.probability * (1 - self.probability)).mean(0) * min(1, _MEMORY / self.draws))


class Matching(NamedTuple):
    groups: list[list[int]]  # the chains of each mode; the first lends the others its labels
    relabellings: dict[int, Relabelling]


def match_chains(tree: Tree, labellings: Iterable[tuple[int, Labelling]], any_order: bool) -> Matching:
    """Group the chains in turn, each with the nearest earlier group that is near enough. The first keeps its labels."""
    matching = Matching([], {})
    references: list[Labelling] = []
    for chain, labelling in labellings:
        matches = [_compare(tree, reference, labelling, any_order) for reference in references]
        distances = [distance for distance, _ in matches]
        if min(distances, default=np.inf) <= 1:
            group = int(np.argmin(distances))
            matching.groups[group].append(chain)
            matching.relabellings[chain] = matches[group][1]
            continue
        # A new mode is named as much like the first as its tree allows, so that figures of the two compare.
        relabelling = matches[0][1] if matches else Relabelling.identity(tree)
        matching.groups.append([chain])
        matching.relabellings[chain] = relabelling
        references.append(labelling._replace(probability=labelling.probability[:, relabelling.leaves]))
    return matching


def _compare(tree: Tree, reference: Labelling, other: Labelling, any_order: bool) -> tuple[float, Relabelling]:
    """The distance under the best relabelling, which is partial only if that brings the chains into one mode."""
    overlap = reference.probability.T @ other.probability
    order = best_order(overlap)
    exact = reordering(tree, order) if any_order else best_symmetry(tree, overlap)
    distance = _distance(reference, other, exact.leaves)
    if distance > 1 and not any_order:
        used = _used(reference.probability, other.probability[:, order])
        pruned = None if used.all() else partial(tree, order, used)
        if pruned is not None and (nearer := _distance(reference, other, order)) <= 1:
            return nearer, pruned
    return distance, exact


def _used(ours: Floats, theirs: Floats) -> Bools:
    return np.asarray(np.maximum(ours.mean(0), theirs.mean(0)) >= min(NEAR_EMPTY, 0.1 / ours.shape[1]))


def _distance(reference: Labelling, other: Labelling, leaves: Ints) -> float:
    """The dispute over the most disputed leaf in use, where 1 is the most that one mode allows."""
    ours, theirs = reference.probability, other.probability[:, leaves]
    used = _used(ours, theirs)
    # Steps that either chain gives to a near-empty leaf are in no dispute.
    counted = ours[:, used].sum(1) * theirs[:, used].sum(1) / len(ours)
    # For sure labels this is the share of steps that just one chain gives the leaf. Squares play down noise.
    dispute = counted @ (ours - theirs) ** 2 - reference.variance() - other.variance()[leaves]
    allowed = OF_LEAF * np.maximum(ours.mean(0), theirs.mean(0)) + OF_ALL
    return float((dispute / allowed)[used].max())
