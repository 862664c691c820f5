"""Pilot runs with one leaf, which give every search its first path."""

from trslds.arrays import Floats
from trslds.inference.problem import Problem
from trslds.search.first_paths import first_path, widened_path
from trslds.search.first_state import linear_state
from trslds.search.pilot import Pilot, Run

LATENT_DIMS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
# A path can take many sweeps to leave a poor basin. With these, a search is as long as one for a tree.
_SEARCH_LENGTHS = 6
# Smaller sizes have kernels of their own, so their still smaller models would have to be compiled apart.
_WORTH_GROWING = 5


def with_one_leaf(problem: Problem) -> Problem:
    return problem if problem.leaves == 1 else problem.but(leaves=1, tree=None, dwell=None, sticky=False)


def _from_path(pilot: Pilot, problem: Problem, x: Floats, pilot_lengths: float) -> Run:
    return pilot.advance(Run.at(problem, linear_state(pilot.rng, problem, x)), pilot_lengths)


def linear_run(pilot: Pilot, problem: Problem, predictive: bool = False, pilot_lengths: float = 1) -> Run:
    single = with_one_leaf(problem)
    return _from_path(pilot, single, first_path(pilot.rng, single, predictive), pilot_lengths)


def widened_run(pilot: Pilot, problem: Problem, smaller: Run | None, pilot_lengths: float = 1) -> Run:
    """The better of a fresh start and of one that adds dimensions to a smaller model's path.

    The second keeps what that model took many sweeps to find, while the first is free of its mistakes."""
    runs = [linear_run(pilot, problem, pilot_lengths=pilot_lengths)]
    if smaller is not None:
        single = runs[0].problem
        runs.append(_from_path(pilot, single, widened_path(pilot.rng, single, smaller.state.x), pilot_lengths))
    return max(runs, key=lambda run: run.score)


def _grown_run(pilot: Pilot, problem: Problem) -> Run:
    """Widened through the smaller latent sizes in turn."""
    smaller = None
    for size in (size for size in LATENT_DIMS[1:] if size < problem.latent):
        smaller = pilot.advance(widened_run(pilot, problem.resized(size), smaller), 1)
    return widened_run(pilot, problem, smaller, _SEARCH_LENGTHS / 2)


def linear_search(pilot: Pilot, problem: Problem, index: int) -> Run:
    """The start of a chain with one leaf. Chains take turns at the kinds of first path."""
    grows = index % 3 == 2 and problem.latent >= _WORTH_GROWING and not problem.trials.share_no_channel
    run = _grown_run(pilot, problem) if grows else linear_run(pilot, problem, index % 2 == 1, _SEARCH_LENGTHS)
    return pilot.advance(run, 2)
