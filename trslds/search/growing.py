"""Deep trees, grown from coarse to fine. A hill climb would take time as the square of their leaves or worse."""

import math

import numpy as np

from trslds.arrays import Ints
from trslds.inference.problem import Problem
from trslds.model.tree import Tree
from trslds.search.em.fitting import fit_by_em
from trslds.search.em.greedy import greedy_leaves
from trslds.search.em.transitions import Systems, Transitions
from trslds.search.pilot import Pilot, Run
from trslds.search.trees import TreeSearch, entered, paths_of

MOST_CLIMBED = 12
# The leaves of the coarse tree that is climbed, and the share of a tree's leaves that each later stage splits.
_COARSE, _SPLIT = 4, 0.5


def grown(pilot: Pilot, problem: Problem, linear: Run) -> Run:
    """Each stage splits leaves by hyperplanes, refits the tree by EM, and lets x follow in a pilot run."""
    shape = None if problem.spec.tree == "auto" else problem.tree
    # Of a shape that is given, each stage holds one more depth. `kept` has each of its nodes' numbers in that shape.
    kept = np.arange(1) if shape is None else np.flatnonzero(shape.depths <= 2)
    coarse = problem.but(leaves=_COARSE) if shape is None else _of_size(problem, _part(shape, kept))
    search = TreeSearch(pilot, coarse, shape is None)
    run = search.any_nesting(search.race(linear))
    while (tree := run.problem.tree).n_leaves < problem.leaves:
        path = paths_of(pilot.rng, problem, run)[1]
        nodes = tree.leaf_nodes[run.labels[path.steps]]
        if shape is None:
            count = min(math.ceil(_SPLIT * tree.n_leaves), problem.leaves - tree.n_leaves)
            tree, nodes = _best_splits(pilot.rng, path, tree, nodes, count)
        else:
            nodes, kept = (
                _next_depth(pilot.rng, path, shape, kept[nodes]),
                np.flatnonzero(shape.depths <= tree.height + 1),
            )
            tree, nodes = _part(shape, kept), np.searchsorted(kept, nodes)
        labels = fit_by_em(path, tree, tree.membership.argmax(1)[nodes]).labels
        run = pilot.advance(entered(pilot.rng, _of_size(problem, tree), run, path, labels), 1)
    return run


def _of_size(problem: Problem, tree: Tree) -> Problem:
    return problem.but(leaves=tree.n_leaves, tree=tree.parents)


def _part(shape: Tree, kept: Ints) -> Tree:
    return Tree((-1, *np.searchsorted(kept, shape.parent_nodes[kept[1:]]).tolist()))


def _next_depth(rng: np.random.Generator, path: Transitions, shape: Tree, nodes: Ints) -> Ints:
    """Each transition's node, one depth further down."""
    deeper = nodes.copy()
    for node in np.unique(nodes):
        if children := shape.children[node]:
            within = np.flatnonzero(nodes == node)
            deeper[within] = np.take(children, greedy_leaves(rng, path, Tree.flat(len(children)), 1, within))
    return deeper


def _best_splits(rng: np.random.Generator, path: Transitions, tree: Tree, nodes: Ints, count: int) -> tuple[Tree, Ints]:
    """With the `count` leaves split whose halves gain the most evidence."""
    steps = [np.flatnonzero(nodes == node) for node in tree.leaf_nodes]
    sides, gains = [greedy_leaves(rng, path, Tree.flat(2), 1, own) for own in steps], []
    for own, side in zip(steps, sides, strict=True):
        halves = path.part(own).moments(np.eye(2)[side])
        gains.append(Systems(path, np.array([*halves, halves.sum(0)])).evidence @ [1, 1, -1])
    parents, nodes = [*tree.parents], nodes.copy()
    for leaf in np.argsort(gains)[-count:]:
        nodes[steps[leaf]] = len(parents) + sides[leaf]
        parents += [int(tree.leaf_nodes[leaf])] * 2
    return Tree(tuple(parents)), nodes
