"""How well a model predicts values that it was not fitted to."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.special import logsumexp

from trslds.arrays import Floats, Ints
from trslds.inference.problem import Problem
from trslds.mcmc.paths import draw_paths
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.search.criterion import log_likelihood
from trslds.search.linear import linear_run, widened_run
from trslds.search.pilot import Pilot, Run
from trslds.search.trees import TreeSearch
from trslds.spec import Spec
from trslds.trials import Trials

_ONE_IN = 5
HELD_OUT = 1 / _ONE_IN
_BLOCKS = 8
_HIDDEN_STEPS = 50
_DRAWS = 4
# The log of a mean over few draws is too low, the more so the larger the size. Below this mean count, the draws stay
# alike for about as many times longer as the counts are rarer, so their run is lengthened to match.
_AMPLE_COUNT, _MOST_LENGTHS = 0.25, 8


def held_out_blocks(trials: Trials) -> Ints:
    """(step,): which of some evenly spread stretches each lies in, or -1 for the steps that are fitted."""
    stretch = np.arange(trials.n_steps) * _BLOCKS * _ONE_IN // trials.n_steps
    return np.where(stretch % _ONE_IN == _ONE_IN // 2, stretch // _ONE_IN, -1)


def standard_error(by_block: Floats) -> float:
    """Of their sum."""
    return float(by_block.std(ddof=1) * math.sqrt(len(by_block)))


class HeldOut:
    """Scores models on a fifth of the data, which is the same for every model and every seed.

    Each pilot may build on an earlier one, so that models differ by what they can do and less by luck."""

    def __init__(self, pilot: Pilot, trials: Trials, units: Units) -> None:
        self._pilot, self._trials, self._units = pilot, trials, units
        self._linear: dict[int, Run] = {}  # by latent size
        self._tree: Run | None = None

    def score(self, spec: Spec) -> Floats:
        """The log predictive density, by block."""
        return (self._of_hidden_counts if spec.build_family().counts else self._of_stretches)(spec)

    def _widened(self, problem: Problem, pilot_lengths: float) -> Run:
        smaller = max((size for size in self._linear if size < problem.latent), default=0)
        run = widened_run(self._pilot, problem, self._linear.get(smaller), pilot_lengths)
        self._linear[problem.latent] = run = self._pilot.advance(run, 2 * pilot_lengths)
        return run

    def _raced(self, problem: Problem) -> Run:
        """On a fresh path, since one that suits a single linear system well can hide the regimes."""
        linear = linear_run(self._pilot, problem, pilot_lengths=2)
        self._tree = TreeSearch(self._pilot, problem, False).race(linear, self._tree)
        return self._tree

    def _of_stretches(self, spec: Spec) -> Floats:
        """Evenly spread stretches, by the search's criterion."""
        pilot, trials, blocks = self._pilot, self._trials, held_out_blocks(self._trials)
        parts = (trials.at_steps(np.flatnonzero(blocks == own)) for own in range(-1, _BLOCKS))
        train, *tests = (Problem(part, spec, self._units, brief=True) for part in parts)
        run = self._raced(train) if train.leaves > 1 else self._widened(train, 1)

        def of_draw(state: State) -> list[float]:
            # The fitted pieces' first states hold the frame near to their prior, so that prior suits these too.
            paths = (next(draw_paths(test, state, pilot.rng, pilot.length // 2 * (test.leaves > 1))) for test in tests)
            return [log_likelihood(pilot.rng, test, path) for test, path in zip(tests, paths, strict=True)]

        # One draw's score scatters by more than neighbouring sizes differ.
        later = [*pilot.sweeps(run, pilot.length)]
        scores = [of_draw(each.state) for each in later[:: -math.ceil(len(later) / _DRAWS)]]
        return np.asarray(logsumexp(scores, 0, 1 / len(scores)))

    def _of_hidden_counts(self, spec: Spec) -> Floats:
        """Stretches of each channel given the other channels, for one leaf. For counts that criterion is only rough."""
        trials, length = self._trials, self._pilot.length
        stretch = np.arange(trials.n_steps) // min(_HIDDEN_STEPS, trials.n_steps // _BLOCKS)
        hidden = np.random.default_rng(0).random((stretch[-1] + 1, trials.n_channels))[stretch] < HELD_OUT
        seen, tested = (np.where(which, trials.values, np.nan) for which in (~hidden, hidden))
        problem, scores = Problem(replace(trials, values=seen), spec, self._units, brief=True), []
        rarity = _AMPLE_COUNT / max(float(np.nanmean(trials.values)), _AMPLE_COUNT / _MOST_LENGTHS)
        # Two runs that begin apart are pooled, as chains are. One alone often misses what a further dimension holds.
        starts = self._widened(problem, 0.5), linear_run(self._pilot, problem, predictive=True, pilot_lengths=1.5)
        count = (1 + math.ceil(rarity / len(starts))) * length
        for run in chain(*(self._pilot.sweeps(start, count, skip=length) for start in starts)):
            noise = {name: run.state.noise[name] for name in problem.family.variables}
            p = Parameters(d=np.zeros(trials.n_channels), **noise)
            scores.append(problem.family.log_density(p, tested, problem.emission.signal(run.state).T))
        # The mean of the densities, since that of the rates is at the mercy of single draws.
        return np.bincount(stretch, logsumexp(scores, 0, 1 / len(scores))).astype(np.float64)
