"""The latent size at which leaves repeat best, which can be far below the one that predicts best."""

from functools import partial
from itertools import combinations

import numpy as np

from trslds.arrays import Ints
from trslds.inference.problem import Problem
from trslds.model.agreement import agreement
from trslds.search.linear import linear_run
from trslds.search.pilot import Pilot
from trslds.search.trees import TreeSearch

_SIZES, _SEARCHES = (3, 4, 6), 4


def repeating_size(pilot: Pilot, problem: Problem) -> int | None:
    """Of a few small sizes, the one at which quick searches agree best. None if the problem's own is as small."""

    def labels(latent: int, own: Pilot, index: int) -> Ints:
        sized = problem.resized(latent)
        search = TreeSearch(own, sized, problem.spec.tree == "auto", hasty=True)
        return search.race(linear_run(own, sized, index % 2 == 1)).labels

    def alike(latent: int) -> float:
        found = pilot.repeated(partial(labels, latent), _SEARCHES)
        return float(np.mean([agreement(*pair)[0] for pair in combinations(found, 2)]))

    return max(_SIZES, key=alike) if problem.latent > _SIZES[-1] else None
