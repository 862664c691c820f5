"""Short runs, which show how well a model predicts values that it was not fitted to."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from trslds import interruption
from trslds.arrays import Bools, Floats, Ints
from trslds.filtering.filters import run_filter
from trslds.model.parameters import Parameters
from trslds.model.state import State
from trslds.model.units import Units
from trslds.sampler.adaptation import Adaptation
from trslds.sampler.conversion import to_draw
from trslds.sampler.failures import check_finite
from trslds.sampler.move import Move, Tuning
from trslds.sampler.problem import Problem
from trslds.sampler.sweep import moves_of, sweep
from trslds.search.race import start
from trslds.spec import Spec
from trslds.trials import Trials

_HELD_OUT = 0.2
_ENOUGH_TRIALS = 10
_BLOCKS = 20
_SWEEPS = 120
_FILTERS, _PARTICLES = 4, 8
_MOST_STEPS = 20_000


def pilot(
    rng: np.random.Generator, trials: Trials, spec: Spec, extra: tuple[Move, ...] = ()
) -> Iterator[tuple[Problem, State]]:
    """The later half of a short run, which adapts throughout. A short warm-up asks for a quick fit, and shortens it."""
    sweeps = int(np.clip(spec.warmup // 4, 2 * _FILTERS, _SWEEPS))
    problem = Problem(trials, spec.but(warmup=sweeps // 2), Units.of(trials, spec.build_family().counts), brief=True)
    state, tuning, moves = start(rng, problem), Tuning.untuned(problem), [*moves_of(problem, "all"), *extra]
    for iteration in range(sweeps):
        interruption.check()
        state, tuning, _ = sweep(rng, problem, state, tuning, moves, Adaptation(0.3, iteration == 20))
        check_finite(state)
        if 2 * iteration >= sweeps:
            yield problem, state


def excerpt(trials: Trials) -> Trials:
    """Enough of a long recording to search on: the start of every trial, or of evenly spread ones."""
    if trials.n_steps <= _MOST_STEPS:
        return trials
    longest = max(_MOST_STEPS // trials.n_trials, 200)
    stride = math.ceil(np.minimum(trials.lengths, longest).sum() / _MOST_STEPS)
    return _part(trials, lambda trial, time: (time < longest) & (trial * 0.6180339887 % 1 < 1 / stride))


def _part(trials: Trials, keeps: Callable[[Ints, Ints], Bools]) -> Trials:
    trial = np.repeat(np.arange(trials.n_trials), trials.lengths)
    kept = keeps(trial, np.arange(trials.n_steps) - trials.offsets[trial])
    lengths = np.bincount(trial[kept])
    return replace(
        trials, values=trials.values[kept], input_values=trials.input_values[kept], lengths=lengths[lengths > 0]
    )


def held_out_score(trials: Trials, spec: Spec, seed: int) -> Floats:
    """The log predictive density of a fifth of the data, by block of steps. Every model meets the same fifth."""
    splitting, rng = np.random.default_rng([seed, 2]).spawn(2)
    by_step = (_of_scattered_values if spec.build_family().counts else _of_later_steps)(splitting, rng, trials, spec)
    return np.array([block.sum() for block in np.array_split(by_step, min(_BLOCKS, len(by_step)))])


def _of_later_steps(splitting: np.random.Generator, rng: np.random.Generator, trials: Trials, spec: Spec) -> Floats:
    """Whole trials or, where those are few, the end of each; every step given those before it."""
    kept = np.ceil(trials.lengths * (1 - _HELD_OUT))
    if trials.n_trials >= _ENOUGH_TRIALS:
        kept = trials.lengths * (splitting.permutation(trials.n_trials) >= _HELD_OUT * trials.n_trials)
    train, test = (
        _part(trials, lambda trial, time: time < kept[trial]),
        _part(trials, lambda trial, time: time >= kept[trial]),
    )
    states, runs = list(pilot(rng, train, spec)), []
    for problem, state in states[:: -(len(states) // _FILTERS)][:_FILTERS]:
        p = to_draw(problem, state, []).parameters
        # The law of a trial's first state says nothing of one that is cut from its middle.
        p = p.replace(initial_mean=np.zeros(spec.latent_dim), initial_cov=np.eye(spec.latent_dim))
        runs.append(run_filter(spec, p, test, np.empty(0, np.int64), _PARTICLES, rng).log_density)
    return np.asarray(logsumexp(runs, axis=0) - math.log(len(runs)))


def _of_scattered_values(
    splitting: np.random.Generator, rng: np.random.Generator, trials: Trials, spec: Spec
) -> Floats:
    """Single counts given all others. A filter for counts would need more particles the larger the state."""
    hidden = splitting.random(trials.values.shape) < _HELD_OUT
    family, draws, signal, noise = spec.build_family(), 0, np.zeros(hidden.shape), {}
    for draws, (problem, state) in enumerate(
        pilot(rng, replace(trials, values=np.where(hidden, np.nan, trials.values)), spec), 1
    ):
        signal += (problem.emission.signal(state).T - signal) / draws
        noise = {name: state.noise[name] for name in family.variables}
    p = Parameters(d=np.zeros(trials.n_channels), **noise)
    return family.log_density(p, np.where(hidden, trials.values, np.nan), signal)
