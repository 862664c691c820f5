"""Where a chain begins. It finds its own path and its own tree, and takes nothing from any other chain."""

from collections.abc import Callable

import numpy as np

from trslds.inference.problem import Problem
from trslds.mcmc.paths import find_path
from trslds.model.state import State
from trslds.model.tree import Tree
from trslds.search.growing import grown, is_deep
from trslds.search.linear import linear_run, linear_search
from trslds.search.pilot import PILOT_LENGTH, Pilot, excerpt
from trslds.search.trees import TreeSearch


def find_start(
    rng: np.random.Generator, problem: Problem, chain: int, tick: Callable[[int], None]
) -> tuple[Tree, State]:
    """Chains take turns at the kinds of first path, and each searches another excerpt of a long recording.

    A short warm-up asks for a quick fit, so the pilot runs shrink with it."""
    pilot = Pilot(rng, int(np.clip(problem.spec.warmup // 3, 1, PILOT_LENGTH)), tick)
    data, _ = excerpt(problem.trials, rng)
    part = problem if data is problem.trials else Problem(data, problem.spec, problem.units, problem.threads)
    if problem.leaves == 1:
        run = linear_search(pilot, part, chain)
    elif is_deep(problem):
        run = grown(pilot, part)
    else:
        search = TreeSearch(pilot, part, problem.spec.tree == "auto")
        run = search.filled(search.race(linear_run(pilot, part, predictive=chain % 2 == 1)))
        # Half of the chains with each kind of path. Tossing coins would leave one fit in 25 with ten of twelve alike.
        run = search.nested_otherwise(run) if chain % 4 in (1, 2) else run
    tree = run.problem.tree
    return tree, run.state if part is problem else find_path(rng, problem.with_tree(tree), run.state)
