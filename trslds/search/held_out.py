"""How well a model predicts values that it was not fitted to."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from trslds.arrays import Floats
from trslds.filtering.paths import draw_paths
from trslds.model.emissions.counts import CountFamily
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.sampler.problem import Problem
from trslds.search.criterion import log_likelihood
from trslds.search.pilot import Pilot
from trslds.search.trees import TreeSearch, linear_run
from trslds.spec import Spec
from trslds.trials import Trials

_ONE_IN = 5
HELD_OUT = 1 / _ONE_IN
_BLOCKS = 8
_HIDDEN_STEPS = 50
_DRAWS = 4


def held_out_score(pilot: Pilot, trials: Trials, spec: Spec, units: Units) -> Floats:
    """The log predictive density of a fifth of the data, by block. Every model meets the same fifth."""
    return (_of_hidden_counts if spec.build_family().counts else _of_stretches)(pilot, trials, spec, units)


def _of_stretches(pilot: Pilot, trials: Trials, spec: Spec, units: Units) -> Floats:
    """Evenly spread stretches, by the search's criterion."""
    stretch = np.arange(trials.n_steps) * _BLOCKS * _ONE_IN // trials.n_steps
    block = np.where(stretch % _ONE_IN == _ONE_IN // 2, stretch // _ONE_IN, -1)
    parts = (trials.at_steps(np.flatnonzero(block == own)) for own in range(-1, _BLOCKS))
    train, *tests = (Problem(part, spec, units, brief=True) for part in parts)
    run = linear_run(pilot, train, heats=2)
    run = TreeSearch(pilot, train, False, hasty=True).race(run) if train.leaves > 1 else run

    def of_draw(state: State) -> list[float]:
        # The first states of the fitted pieces hold the frame near to their prior, so that prior suits these too.
        paths = (next(draw_paths(test, state, pilot.rng, pilot.heat // 2 * (test.leaves > 1))) for test in tests)
        return [log_likelihood(pilot.rng, test, path) for test, path in zip(tests, paths, strict=True)]

    # One draw's score scatters by more than neighbouring sizes differ.
    later = [*pilot.sweeps(run, pilot.heat)]
    scores = [of_draw(each.state) for each in later[:: -math.ceil(len(later) / _DRAWS)]]
    return np.asarray(logsumexp(scores, 0, 1 / len(scores)))


def _of_hidden_counts(pilot: Pilot, trials: Trials, spec: Spec, units: Units) -> Floats:
    """Stretches of each channel given the other channels, for one leaf. For counts that criterion is only rough."""
    stretch = np.arange(trials.n_steps) // min(_HIDDEN_STEPS, trials.n_steps // _BLOCKS)
    hidden = np.random.default_rng([spec.seed, 2]).random((stretch[-1] + 1, trials.n_channels))[stretch] < HELD_OUT
    problem = Problem(replace(trials, values=np.where(hidden, np.nan, trials.values)), spec, units, brief=True)
    family, mean, noise = problem.family, np.zeros(hidden.shape), {}
    assert isinstance(family, CountFamily)
    for draws, run in enumerate(pilot.sweeps(linear_run(pilot, problem, heats=0.5), 3 * pilot.heat), 1):
        mean += (family.mean(problem.emission.signal(run.state).T) - mean) / draws
        noise = {name: run.state.noise[name] for name in family.variables}
    p = Parameters(d=np.zeros(trials.n_channels), **noise)
    by_step = family.log_density(p, np.where(hidden, trials.values, np.nan), family.signal_for(mean))
    return np.bincount(stretch, by_step).astype(np.float64)
