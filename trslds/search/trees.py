"""The search for a tree with so many leaves: EM on a path that favours none, then pilot runs with x set free."""

import numpy as np

from trslds.arrays import Ints
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_moments
from trslds.model.agreement import agreement, fits_as_well
from trslds.model.tree import Tree
from trslds.search.criterion import smoothed_path
from trslds.search.em.climbing import Climber
from trslds.search.em.groups import split
from trslds.search.em.nesting import nest, nest_otherwise
from trslds.search.em.transitions import Transitions
from trslds.search.first_state import with_leaves
from trslds.search.pilot import Pilot, Run

# Candidates whose labels agree better than this, by Cohen's kappa, are one.
_SAME = 0.97
_TRIAL_LENGTHS = 2


def paths_of(rng: np.random.Generator, problem: Problem, run: Run) -> tuple[Transitions, Transitions]:
    """The run's mean path with all its uncertainty, under which EM misses faint regimes; and with a tenth of it,
    under which it finds some that are not there."""
    about, smoothed = smoothed_path(rng, run.problem, run.state)
    covariance = np.sum(smoothed.moments - leaf_moments(run.problem, smoothed.mean, about.z, tau=about.tau), 0)
    whole, tenth = (Transitions.of(problem, smoothed.mean, share * covariance / problem.steps) for share in (1, 0.1))
    return whole, tenth


def entered(rng: np.random.Generator, problem: Problem, run: Run, path: Transitions, labels: Ints) -> Run:
    """A run of `problem` from another's path and emissions, with these leaves at the path's transitions."""
    return Run.at(problem, with_leaves(rng, problem, run.state, path.by_step(labels, problem.steps)))


class TreeSearch:
    """For the problem's number of leaves, and with `any_shape` in other shapes than its own."""

    def __init__(self, pilot: Pilot, problem: Problem, any_shape: bool, hasty: bool = False) -> None:
        self._thorough = not hasty
        self._pilot, self._rng, self._problem = pilot, pilot.rng, problem
        self._shape = None if any_shape else problem.tree
        self._patience = pilot.length * (problem.leaves + 2) // (10 if hasty else 5) * (pilot.length > 1)

    def _paths(self, run: Run) -> tuple[Transitions, Transitions]:
        return paths_of(self._rng, self._problem, run)

    def _climber(self, path: Transitions) -> Climber:
        return Climber(self._rng, path, self._problem.leaves, self._shape, self._pilot.tick)

    def _enter(self, run: Run, path: Transitions, tree: Tree, labels: Ints) -> Run:
        return entered(self._rng, self._problem.with_tree(self._shape or tree), run, path, labels)

    def race(self, linear: Run, near: Run | None = None) -> Run:
        """The better of two hill climbs, after a pilot run each. `near` is a tree of another size to start from."""
        candidates = list[Run]()
        for path in self._paths(linear)[: 1 + self._thorough]:
            starts = (climber := self._climber(path)).starts()
            if near is not None:
                starts.append(climber.resized(near.labels[path.steps], near.problem.leaves))
            found = self._enter(linear, path, *climber.climb(starts, self._patience)[:2])
            if all(agreement(found.labels, other.labels)[0] < _SAME for other in candidates):
                candidates.append(found)
        return max((self._pilot.advance(run, _TRIAL_LENGTHS) for run in candidates), key=lambda run: run.score)

    def filled(self, run: Run) -> Run:
        """With the leaves that lie idle put to use, if that clearly pays once x has followed. EM cannot tell."""
        problem, counts = run.problem, np.bincount(run.labels, minlength=run.problem.leaves)
        busy = np.flatnonzero(counts > problem.regressors)
        if len(busy) in (0, problem.leaves):
            return run
        path = self._paths(run)[0]
        # The idle leaves' few steps go to a busy one.
        labels = np.searchsorted(busy, run.labels[path.steps]).clip(max=len(busy) - 1)
        for count in range(len(busy), problem.leaves):
            labels = split(self._rng, path, labels, count)
        fuller = self._enter(run, path, *nest(self._rng, path, labels, problem.leaves, self._shape))
        run, fuller = (self._pilot.advance(each, _TRIAL_LENGTHS) for each in (run, fuller))
        return run if fits_as_well(run.score, run.spread, fuller.score, fuller.spread) else fuller

    def nested_otherwise(self, run: Run) -> Run:
        """The same leaves in another nesting, if one does as well. Without this, chains would agree by habit."""
        path = self._paths(run)[0]
        if (other := nest_otherwise(self._rng, path, run.problem.tree, run.labels[path.steps], self._shape)) is None:
            return run
        rival = self._pilot.advance(self._enter(run, path, *other), _TRIAL_LENGTHS)
        return rival if fits_as_well(rival.score, rival.spread, run.score, run.spread) else run
