"""Deep trees, grown from coarse to fine as regression trees are. A hill climb would take time as the square of their
leaves or worse.

Splits go by the squared error of the channels' next signal. The likelihood would spend them on the calmest stretches,
where little is gained for a forecast.
"""

import math
from functools import cache

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.model.tree import Tree
from trslds.search.criterion import smoothed_path
from trslds.search.em.greedy import greedy_leaves, split_gain
from trslds.search.em.transitions import Transitions
from trslds.search.first_paths import first_path
from trslds.search.first_state import linear_state
from trslds.search.linear import linear_run, with_one_leaf
from trslds.search.pilot import Pilot, Run
from trslds.search.trees import entered

MOST_CLIMBED = 12
# The share of a tree's leaves that each stage splits.
_SPLIT = 0.5
# Steps for each regressor, below which a leaf is split only if no other is left.
_FEWEST_STEPS = 8
_PILOT_LENGTHS = 3


def is_deep(problem: Problem) -> bool:
    return problem.leaves > MOST_CLIMBED and problem.spec.model == "trslds"


def grown(pilot: Pilot, problem: Problem) -> Run:
    """A tree of the problem's size, on a path that is held fixed; and then a pilot run in which x follows."""
    rng, single = pilot.rng, with_one_leaf(problem)
    if problem.latent > problem.trials.n_channels and not problem.family.counts:
        # The further dimensions stand for the channels' past. Smoothing would make them tell the future.
        run = Run.at(single, linear_state(rng, single, first_path(rng, single)))
        x = run.state.x
    else:
        run = linear_run(pilot, problem, pilot_lengths=_PILOT_LENGTHS)
        x = smoothed_path(rng, single, run.state)[1].mean
    path = _of_signal(Transitions.of(problem, x), x, run.state.loadings[:, : problem.latent])
    if problem.spec.tree == "auto":
        tree, labels = _best_splits(rng, path, problem.leaves)
    else:
        tree, labels = problem.tree, greedy_leaves(rng, path, problem.tree, 1)
    run = run._replace(state=run.state._replace(x=x))
    return pilot.advance(entered(rng, problem.with_tree(tree), run, path, labels), _PILOT_LENGTHS)


def _of_signal(path: Transitions, x: Floats, C: Floats) -> Transitions:
    """With each change in x measured by the change in the signal that it makes."""
    variances, axes = np.linalg.eigh(C.T @ C)
    change = (x[:, path.steps] - x[:, path.steps - 1]).T @ axes * np.sqrt(np.abs(variances))
    return path._replace(rows=np.hstack([path.rows[:, : -path.latent], change]))


def _best_splits(rng: np.random.Generator, path: Transitions, leaves: int) -> tuple[Tree, Ints]:
    """The tree, and each transition's leaf. Each stage splits the leaves whose halves gain most."""
    parents, nodes, least = [-1], np.zeros(len(path.rows), np.int64), _FEWEST_STEPS * (path.rows.shape[1] - path.latent)

    @cache
    def halves(node: int) -> tuple[float, Ints]:
        steps = np.flatnonzero(nodes == node)
        sides = greedy_leaves(rng, path, Tree.flat(2), 1, steps)
        return split_gain(path.part(steps), sides) * (len(steps) >= least), sides

    while (tree := Tree(tuple(parents))).n_leaves < leaves:
        count = min(math.ceil(_SPLIT * tree.n_leaves), leaves - tree.n_leaves)
        for node in sorted(tree.leaf_nodes.tolist(), key=lambda node: -halves(node)[0])[:count]:
            nodes[nodes == node] = len(parents) + halves(node)[1]
            parents += [node] * 2
    return tree, tree.membership.argmax(1)[nodes]
