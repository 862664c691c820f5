"""Which chains found the same tree, and under what names."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.posterior.relabelling import Relabelling, best_order, best_symmetry, partial, reordering
from trslds.tree import Tree

# Two chains share a mode if they label this share of all steps alike, and this share of each leaf's.
SAME_STEPS = 0.9
SAME_LEAF = 0.5
# A leaf with less than this share of the steps (or a tenth of an even share) cannot tell two modes apart.
NEAR_EMPTY = 0.02


class Labelling(NamedTuple):
    """A chain's leaf probabilities (step, leaf), and the number of draws behind them."""

    probability: Floats
    draws: int


class Matching(NamedTuple):
    groups: list[list[int]]  # the chains of each mode; the first lends the others its labels
    relabellings: dict[int, Relabelling]


def match_chains(tree: Tree, labellings: Iterable[tuple[int, Labelling]], any_order: bool) -> Matching:
    """Group the chains in turn, each with the earlier group that it agrees with most. The first keeps its labels."""
    matching = Matching([], {})
    references: list[Labelling] = []
    for chain, labelling in labellings:
        fits = [_compare(tree, reference, labelling, any_order) for reference in references]
        same = [index for index, (agreement, _) in enumerate(fits) if agreement >= SAME_STEPS]
        if same:
            group = max(same, key=lambda index: fits[index][0])
            matching.groups[group].append(chain)
            matching.relabellings[chain] = fits[group][1]
            continue
        # A new mode is named as much like the first as its tree allows, so that figures of the two compare.
        relabelling = fits[0][1] if fits else Relabelling.identity(tree)
        matching.groups.append([chain])
        matching.relabellings[chain] = relabelling
        references.append(labelling._replace(probability=labelling.probability[:, relabelling.leaves]))
    return matching


def _compare(tree: Tree, reference: Labelling, other: Labelling, any_order: bool) -> tuple[float, Relabelling]:
    """The share of steps labelled alike under the best relabelling, which is partial only if it makes a match."""
    ours, theirs = reference.probability, other.probability
    overlap = np.array([np.minimum(column[:, None], theirs).mean(0) for column in ours.T])
    order = best_order(overlap)
    exact = reordering(tree, order) if any_order else best_symmetry(tree, overlap)
    agreement = _agreement(reference, other, exact.leaves)
    if agreement < SAME_STEPS and not any_order:
        used = _used(ours, theirs[:, order])
        pruned = None if used.all() else partial(tree, order, used)
        if pruned is not None and (better := _agreement(reference, other, order)) >= SAME_STEPS:
            return better, pruned
    return agreement, exact


def _used(ours: Floats, theirs: Floats) -> Bools:
    return np.asarray(np.maximum(ours.mean(0), theirs.mean(0)) >= min(NEAR_EMPTY, 0.1 / ours.shape[1]))


def _agreement(reference: Labelling, other: Labelling, leaves: Ints) -> float:
    """Zero if some leaf in use has no counterpart."""
    ours, theirs = reference.probability, other.probability[:, leaves]
    # Give back the overlap that two chains with one posterior would lose to Monte Carlo error alone.
    spread = (ours * (1 - ours)).clip(0) / reference.draws + (theirs * (1 - theirs)).clip(0) / other.draws
    shared = np.minimum(ours, theirs).mean(0) + np.sqrt(spread / (2 * np.pi)).mean(0)
    matched = shared >= SAME_LEAF * np.maximum(ours.mean(0), theirs.mean(0))
    return float(shared.sum()) if matched[_used(ours, theirs)].all() else 0.0
